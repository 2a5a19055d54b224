"""Every way in which a run can end."""

import numpy as np
import pytest
from casadi import log, sin, sqrt, sumsqr
from numpy import inf

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve as solve_whole
from tests.nlp.problems import problem
from tests.nlp.sqp.programs import Formulas, hs71, rosenbrock, solve

INFEASIBLE = {
    "linear": (lambda x: [(2, x[0] + x[1], inf), (-inf, x[0] + x[1], 1)], 0.5),
    "beyond the bounds": (lambda x: [(30, x[0] + x[1], inf)], 10),
    "negative square": (lambda x: [(-inf, sumsqr(x), -1)], 1),
    "constant": (lambda x: [(1, 0, 1)], 1),
    "by a hair": (lambda x: [(1e-4, x[0], inf), (-inf, x[0], 0)], 5e-5),
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible_ends_at_the_least_violation(name, sparse):
    rows, least = INFEASIBLE[name]
    solution = solve(Formulas(lambda x: x[0] - x[1], [3, 1], rows, -10, 10, sparse=sparse))
    assert solution.status is Status.INFEASIBLE
    assert not solution.feasible
    assert solution.violation == pytest.approx(least, rel=1e-5)
    assert solution.iterations <= 60


def test_a_second_start_gets_past_a_local_infeasibility():
    # At the bound, the row falls before it rises.
    rows = lambda x: [(1, x[0] ** 2 - 1e-3 * x[0], inf)]  # noqa: E731
    solution = solve(Formulas(lambda x: x[0], [0], rows, lower=0))
    assert solution.status is Status.OPTIMAL
    assert solution.x[0] == pytest.approx(5e-4 + (1 + 25e-8) ** 0.5)


@pytest.mark.parametrize(
    "arguments",
    [
        (lambda x: x[0], [0]),
        (lambda x: -(x[0] ** 2), [0]),
        (lambda x: -log(x[0]), [1]),
        (lambda x: -x[0] - x[1], [0, 0], lambda x: [(1, x[0] - 3 * x[1], 1)]),
        (lambda x: x[1] - x[0], [0, 0], lambda x: [(2, x[1], inf)]),
    ],
)
def test_unbounded(arguments, sparse):
    solution = solve(Formulas(*arguments, sparse=sparse))
    assert solution.status is Status.UNBOUNDED
    assert solution.iterations <= 100


def test_infeasible_is_not_taken_for_unbounded(sparse):
    rows = lambda x: [(1, x[1], inf), (-inf, x[1], 0)]  # noqa: E731
    assert solve(Formulas(lambda x: x[0], [0, 0], rows, sparse=sparse)).status is Status.INFEASIBLE


def test_crossed_bounds():
    solution = solve(Formulas(sumsqr, [0], lower=1, upper=0))
    assert solution.status is Status.INFEASIBLE
    assert "lower bound lies above" in solution.message


@pytest.mark.parametrize(("value", "status"), [(1, Status.OPTIMAL), (2, Status.INFEASIBLE)])
@pytest.mark.parametrize("start", [[], [3.0]], ids=["none", "fixed"])
def test_no_free_variable(start, value, status):
    solution = solve(Formulas(lambda x: 7, start, lambda x: [(0, value, 1)], start, start))
    assert (solution.status, solution.objective, solution.iterations) == (status, 7, 0)


@pytest.mark.parametrize(
    ("size", "error", "status"), [(1e-9, 0.5, Status.INFEASIBLE), (1e12, 1e-12, Status.OPTIMAL)]
)
def test_without_a_free_variable_a_row_is_judged_by_its_terms(size, error, status):
    fixed = [size * (1 + error), size]
    whole = problem(lambda x: x[0], fixed, lambda x: [x[0] - x[1]], lower=fixed, upper=fixed)
    assert solve_whole(whole, Settings()).status is status


def test_wrong_derivatives_stall():
    program = Formulas(rosenbrock, [-1.2, 1])
    program.gradient = Formulas(lambda x: -rosenbrock(x), [0, 0]).gradient
    solution = solve(program)
    assert solution.status is Status.STALLED
    assert "wrong derivatives" in solution.message
    assert solution.objective <= rosenbrock([-1.2, 1]) + 1e-6


@pytest.mark.parametrize("noise", [1e-13, 1e-9, 1e-7])
def test_noise_in_the_values_does_not_hide_the_solution(noise):
    program = Formulas(lambda x: 1 + rosenbrock(x), [-1.2, 1])
    program.values = Formulas(lambda x: 1 + rosenbrock(x) + noise * sin(1e13 * x[0]), [0, 0]).values
    solution = solve(program)
    assert solution.status is Status.OPTIMAL
    np.testing.assert_allclose(solution.x, 1, atol=1e-5)


def test_the_edge_of_a_domain_is_named():
    solution = solve(Formulas(lambda x: x[0] + 1e-30 * sqrt(x[0] - 1), [3]))
    assert solution.status is Status.STALLED
    assert "region where the model has values" in solution.message
    assert solution.x[0] == pytest.approx(1)


def test_a_start_without_values():
    solution = solve(Formulas(lambda x: log(x[0] - 100), [0]))
    assert solution.status is Status.EVALUATION_FAILED
    assert "a formula is not finite" in solution.message
    assert not solution.feasible


@pytest.mark.parametrize("limit", [0, 2])
def test_iteration_limit(limit):
    solution = solve(hs71(), max_iter=limit)
    assert (solution.status, solution.iterations) == (Status.ITERATION_LIMIT, limit)
    assert limit or solution.x.tolist() == [1, 5, 5, 1]


def test_time_limit():
    assert solve(hs71(), time_limit=0).status is Status.TIME_LIMIT


def failing_at(program, call, error):
    evaluate = program.at

    def at(x, near=None):
        if len(program.visited) == call:
            raise error
        return evaluate(x, near)

    program.at = at
    return program


def test_an_interrupt_returns_the_last_accepted_iterate():
    solution = solve(failing_at(hs71(), 3, KeyboardInterrupt))
    assert solution.status is Status.INTERRUPTED
    assert solution.iterations > 0
    np.testing.assert_array_equal(solution.x, solve(hs71(), max_iter=solution.iterations).x)


def test_a_bug_in_the_users_code_is_raised():
    with pytest.raises(ZeroDivisionError):
        solve(failing_at(hs71(), 2, ZeroDivisionError))


def test_the_table_has_a_line_for_each_iterate():
    lines = []
    solution = solve(hs71(), log=lines.append)
    assert lines[0].split()[:3] == ["iter", "objective", "violation"]
    assert [int(line.split()[0]) for line in lines[1:]] == list(range(solution.iterations + 1))
    assert float(lines[-1].split()[1]) == pytest.approx(solution.objective)
