"""What follows from the user's choice of independent variables."""

import numpy as np
import pytest
from casadi import exp

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.problems import INF, link, problem


def solved(equations, independent, start=(1, 2, 3, 4), **more):
    def distance(x):
        return sum((x[k] - 1) ** 2 for k in range(len(start)))

    return solve(problem(distance, start, equations, independent=independent, **more), Settings())


def two_units(x):
    return [x[0] ** 3 - x[1], x[2] + x[3] - 2]


@pytest.mark.parametrize(
    ("independent", "message"),
    [
        ([0], r"lists 1, but the equalities leave 2.*determine x2, x3: add 1 of"),
        ([0, 2, 3], None),
        ([0, 1], r"lists 2, but the equalities leave 3.*determine x2, x3"),
    ],
)
def test_the_count_of_degrees_of_freedom(independent, message):
    if message is None:
        # An equality among independent variables alone stays in the outer problem.
        assert solved(two_units, independent).x == pytest.approx(np.ones(4))
    else:
        with pytest.raises(ValueError, match=message):
            solved(two_units, independent)


def test_too_many_independent_variables_are_named():
    with pytest.raises(ValueError, match=r"lists 2, but the equalities leave 1.*1 of x0, x1 from"):
        solved(lambda x: [x[0] - x[2], x[1] + x[2] - 2, x[3] - x[2]], [0, 1])


def test_a_structurally_singular_choice_names_both_parts():
    with pytest.raises(ValueError, match=r"structurally singular.*x2, x3.*c0, c1.*x0"):
        solved(lambda x: [x[0] - x[1], x[0] * x[1] - 1, x[2] + x[3] - 2], [0])


@pytest.mark.parametrize(
    "equations",
    [
        lambda x: [x[1] + x[2] - x[0], 2 * x[1] + 2 * x[2] - 2, x[3] - x[1]],
        lambda x: [x[1] + x[2] - x[0], 0.3 * x[1] + 0.3 * x[2] - 0.3 * x[0], x[3] - x[1]],
        lambda x: [x[1] * x[2] - x[0], exp(x[1] * x[2]) - 3, x[3] - x[1]],
        # Redundant only where it holds.
        lambda x: [x[1] + x[2] - x[0], x[1] ** 2 - (x[0] - x[2]) ** 2, x[3] - x[1]],
    ],
)
def test_a_numerically_singular_choice_is_named(equations):
    with pytest.raises(ValueError, match=r"numerically singular: with x0 given.*x1, x2.*c0, c1"):
        solved(equations, [0])


def test_a_start_that_alone_is_singular_is_no_error():
    solution = solved(lambda x: [x[0] * x[1] - x[0] ** 2], [0], start=(0, 3), lower=0)
    assert solution.status is Status.OPTIMAL
    assert solution.x == pytest.approx([1, 1])


def test_a_fixed_output_is_an_outer_constraint_or_a_specification_as_the_count_needs():
    links = [link(lambda x: [x[0] + x[1] ** 3], [0, 1], [2])]
    bounds = {"lower": [-INF, -INF, 2], "upper": [INF, INF, 2]}
    for independent in ([0, 1], [0]):
        solution = solved(lambda x: [], independent, start=(0.5, 2, 2), links=links, **bounds)
        assert solution.x == pytest.approx([1, 1, 2])


def test_an_output_may_be_independent():
    links = [link(lambda x: [x[0] ** 3], [0], [1])]
    assert solved(lambda x: [], [1], start=(2, 5), links=links).x == pytest.approx([1, 1])


def test_no_independent_variable_is_a_simulation():
    solution = solved(lambda x: [x[0] ** 3 - 8, x[1] - x[0]], [], start=(1, 1))
    assert solution.status is Status.OPTIMAL
    assert solution.x == pytest.approx([2, 2])
    assert solution.multipliers == pytest.approx([-1 / 3, -2])
