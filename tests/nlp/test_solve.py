from dataclasses import replace

import casadi
import numpy as np
import pytest
from casadi import exp, sin, sumsqr, tanh

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.problems import INF, link, optimum, problem


def mixed(independent):
    """A constant, an active bound on an input and on an output, an equality and an inequality."""
    return problem(
        lambda x: (
            (x[0] - 3) ** 2 + (x[1] - 3) ** 2 + (x[2] - 3) ** 2 + x[4] * x[5] + (x[6] - 4) ** 2
        ),
        [0.5, 0.5, 0.5, 0, 0, 0.7, 0],
        lambda x: [(1, x[4] + x[4] ** 3 + x[0], 1), (-INF, x[6] + x[4], 1)],
        links=[link(lambda x: [x[0] ** 2 + x[1] * x[2]], [0, 1, 5], [3])],
        lower=[-INF, -INF, -INF, -INF, -INF, 0.7, -INF],
        upper=[INF, INF, 1, 2, INF, 0.7, INF],
        independent=independent,
    )


@pytest.mark.parametrize("independent", [None, [4, 1, 2, 6]])
def test_every_multiplier_is_minus_the_slope_of_the_optimum_in_its_bound(independent):
    whole = mixed(independent)
    solution = optimum(whole)

    def slope(prefix, number):
        def moved(shift):
            names = (f"{prefix}lower", f"{prefix}upper")
            unit = np.arange(getattr(whole, names[0]).size) == number
            bounds = {name: getattr(whole, name) + shift * unit for name in names}
            return optimum(replace(whole, start=solution.x, **bounds), tol=1e-11).objective

        return (moved(1e-5) - moved(-1e-5)) / 2e-5

    of_rows = [-slope("constraint_", row) for row in range(2)]
    assert solution.multipliers == pytest.approx(of_rows, abs=1e-5)
    assert solution.bound_multipliers == pytest.approx([-slope("", k) for k in range(7)], abs=1e-5)
    assert np.count_nonzero(np.abs(solution.bound_multipliers) > 0.1) == 3


def test_a_warm_start_at_the_solution_takes_no_step():
    first = optimum(mixed([0, 1, 2, 6]))
    again = solve(
        replace(mixed([0, 1, 2, 6]), start=first.x),
        Settings(),
        previous=first,
    )
    assert (again.status, again.iterations) == (Status.OPTIMAL, 0)
    partly = solve(replace(mixed(None), start=first.x), Settings(), multipliers=first.multipliers)
    assert partly.objective == pytest.approx(first.objective)
    assert partly.iterations <= 1


def test_names_are_not_read_when_all_goes_well():
    assert optimum(
        replace(mixed([0, 1, 2, 6]), variable_names=None, constraint_names=None)
    ).feasible


def test_a_recycle_with_a_gain_above_one_is_converged():
    links = [link(lambda x: [x[0] - 3 * x[1]], [0, 2], [1]), link(lambda x: [tanh(x[0])], [1], [2])]
    solution = optimum(problem(lambda x: (x[2] - 0.5) ** 2, [0, 0, 0], links=links))
    assert solution.x == pytest.approx([np.arctanh(0.5) + 1.5, np.arctanh(0.5), 0.5])


def test_a_singular_loop_leaves_its_freedom_to_the_outer_problem():
    links = [link(lambda x: [x[0] + x[1]], [0, 1], [1])]
    solution = optimum(problem(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [1, 0], links=links))
    assert solution.x == pytest.approx([0, 2], abs=1e-8)


@pytest.mark.parametrize("as_link", [True, False])
def test_a_start_where_the_inner_equations_have_no_solution(as_link):
    kind = {"links": [link(lambda x: [x[0] + x[1] ** 2], [0, 1], [1])]}
    if not as_link:
        kind = {"constraints": lambda x: [x[0] + x[1] ** 2 - x[1]], "independent": [0]}
    solution = optimum(problem(lambda x: (x[0] + 2) ** 2, [3, 0], **kind))
    assert solution.x[0] == pytest.approx(-2)
    assert solution.x[1] ** 2 - solution.x[1] == pytest.approx(2)


def test_an_optimum_beyond_a_fold_is_reached():
    whole = problem(
        lambda x: (x[1] + 1) ** 2, [4, 2], lambda x: [x[1] ** 2 - x[0]], independent=[0]
    )
    assert optimum(whole).x == pytest.approx([1, -1])


def test_a_long_step_stays_on_its_branch():
    whole = problem(
        lambda x: x[0], [0, 0], lambda x: [sin(x[1]) - x[0]], lower=[-0.999, -INF], independent=[0]
    )
    assert optimum(replace(whole, start=np.array([0.999, 1.5]))).x[1] == pytest.approx(
        np.arcsin(-0.999)
    )


def test_an_infeasible_result_names_what_is_violated():
    links = [link(lambda x: [x[0] ** 2 + 1], [0], [1])]
    whole = problem(lambda x: x[0], [1, 0], links=links, upper=[INF, 0.5])
    solution = solve(whole, Settings())
    assert solution.status is Status.INFEASIBLE
    assert "the upper bound of x1 (by 0.5)" in solution.message


def test_inner_equations_that_never_hold_are_named():
    whole = problem(lambda x: x[0], [1, 1], lambda x: [sumsqr(x) + 1], independent=[0])
    solution = solve(whole, Settings())
    assert solution.status is Status.INFEASIBLE
    assert "c0 (by 1)" in solution.message


def test_a_model_without_a_value_names_the_culprit():
    links = [link(lambda x: [casadi.log(-1 - x[0] ** 2)], [0], [1])]
    solution = solve(problem(lambda x: x[1], [1, 0], links=links), Settings())
    assert solution.status is Status.EVALUATION_FAILED
    assert "the equation of x1" in solution.message


@pytest.mark.parametrize("independent", [None, [1]])
def test_a_bug_in_a_link_is_raised(independent):
    faulty = link(lambda x: [x[0]], [0], [1])
    faulty.predictor.at = lambda points: {}["missing"]
    with pytest.raises(KeyError):
        solve(problem(sumsqr, [1, 1], links=[faulty], independent=independent), Settings())


def test_the_time_limit_holds_for_the_first_simulation():
    whole = problem(sumsqr, [1, 5], lambda x: [exp(x[1]) - x[0]], independent=[0])
    assert solve(whole, Settings(time_limit=0.0)).status is Status.TIME_LIMIT


def test_the_noise_in_a_trace_component_is_no_active_bound():
    def equations(x):
        return [
            x[1] + x[2] - 1,
            x[1] - (1 - 1e-30 * x[0]) * (1 - 0.5 * x[2]),
            x[3] - 1e-30 * (1 - x[0]),
        ]

    whole = problem(lambda x: (x[0] - 3) ** 2, [0, 1, 0, 0], equations, lower=0, independent=[0])
    solution = optimum(whole)
    assert solution.x[0] == pytest.approx(3)
    assert solution.x.min() >= 0
