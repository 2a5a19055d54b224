"""The verdicts of the equation solvers, in any units."""

import numpy as np
import pytest
from casadi import exp
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.problems import INF, optimum, problem

BOTH_WAYS = pytest.mark.parametrize("independent", [None, []])


def square(equations, start, **more):
    return problem(lambda x: 0, start, equations, **more)


@BOTH_WAYS
@pytest.mark.parametrize("product", [1e-14, 1e-22, 1e-36])
@pytest.mark.parametrize("start", [0, 1])
def test_the_ph_of_a_strong_base(product, start, independent):
    def water(x):
        return [x[0] * x[1] - product, x[0] + 0.01 - x[1]]

    solution = optimum(square(water, [start] * 2, lower=0, independent=independent))
    assert solution.x[0] == pytest.approx(100 * product, rel=1e-7, abs=0)


@BOTH_WAYS
@pytest.mark.parametrize("size", [1e-3, 1e-12, 1e-20])
def test_a_weak_acid_at_any_dilution(size, independent):
    def acid(x):
        return [x[0] ** 2 - size * x[1], x[0] + x[1] - 2 * size]

    solution = optimum(square(acid, [1, 1], lower=0, independent=independent))
    assert solution.x == pytest.approx([size, size], rel=1e-7, abs=0)


@settings(max_examples=25)
@given(st.lists(st.integers(-12, 12), min_size=6, max_size=6))
def test_a_root_does_not_depend_on_the_units(powers):
    units, factors = np.split(10.0 ** np.array(powers), 2)

    def equations(x):
        a, b, c = (x[k] / units[k] for k in range(3))
        rows = a * b - 2, exp(a - 1) + c - 4, b**3 + c * a - 11
        return [factor * row for factor, row in zip(factors, rows, strict=True)]

    solution = optimum(square(equations, units * [1.4, 1.5, 2], lower=0))
    assert solution.x / units == pytest.approx([1, 2, 3], rel=1e-9)


@pytest.mark.parametrize(
    ("equations", "bounds"),
    [
        (lambda x: [x[0] ** 2 + 1e-24], {}),
        (lambda x: [x[0] + 1e-12], {"lower": 0}),
        (lambda x: [x[0] - 1e-12], {"lower": 1e-10, "upper": 1}),
        (lambda x: [x[0] - 2e-12, (-INF, x[0], 1e-12)], {}),
    ],
)
def test_a_small_contradiction_is_no_solution(equations, bounds):
    assert solve(square(equations, [0.5], **bounds), Settings()).status is not Status.OPTIMAL


@pytest.mark.parametrize(
    ("equations", "root"),
    [
        (lambda x: [x[0] + x[1] - 1, x[0] * x[1]], [0, 1]),
        (lambda x: [x[0] ** 2, x[1] - 1 - x[0]], [0, 1]),
        # The large constants leave noise that the slopes do not show.
        (lambda x: [exp(x[0] + 20) - np.exp(20) - 0.5, x[1] - 1], [0.5 / np.exp(20), 1]),
    ],
)
def test_vanishing_terms_and_noise_converge_without_the_fallback(equations, root):
    solution = optimum(square(equations, [0.1, 0.8]))
    assert solution.iterations == 0
    assert solution.x == pytest.approx(root, abs=1e-12)


@pytest.mark.parametrize("independent", [None, [2]])
def test_a_tiny_bound_on_a_dependent_variable_is_active(independent):
    whole = problem(
        lambda x: x[2],
        [1e-13, 0.1, 0.1],
        lambda x: [x[0] * x[1] - 1e-14, x[0] + x[2] - x[1]],
        lower=0,
        upper=[1e-12, INF, INF],
        independent=independent,
    )
    assert optimum(whole).x[2] == pytest.approx(0.01, rel=1e-6)
