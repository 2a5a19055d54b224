"""The feasible path with independent variables of the solver's own choice."""

from dataclasses import replace

import numpy as np
import pytest
from casadi import exp, sqrt, sumsqr
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.problems import INF, link, optimum, problem


def logged(whole, **options):
    lines = []
    solution = optimum(whole, log=lines.append, **options)
    return solution, [line for line in lines if line[0].isupper()]


def circle(angle):
    start = [np.cos(angle), np.sin(angle)]
    return problem(lambda x: x[0] + 2 * x[1], start, lambda x: [sumsqr(x) - 1])


def test_the_choice_changes_on_the_way_around_a_circle():
    solution, lines = logged(circle(1.0))
    assert solution.x == pytest.approx(-np.array([1, 2]) / np.sqrt(5))
    assert lines[:2] == [
        "Following the feasible path, with these independent variables: x0.",
        "Hessian: exact.",
    ]
    assert "Following the feasible path, with these independent variables: x1." in lines
    assert not any("full space" in line for line in lines)


@settings(max_examples=15)
@given(st.floats(0, 2 * np.pi), st.integers(1, 4))
def test_every_iterate_meets_the_equations(angle, max_iter):
    whole = circle(angle)
    solution = solve(replace(whole, start=1.3 * whole.start), Settings(max_iter=max_iter))
    assert solution.x @ solution.x == pytest.approx(1, abs=1e-12)
    assert solution.iterations <= max_iter


def test_a_fold_of_the_users_choice_is_not_taken_for_the_optimum():
    whole = replace(circle(1.0), independent=np.array([0]))
    assert optimum(whole).x == pytest.approx(-np.array([1, 2]) / np.sqrt(5))


def test_a_duty_of_zero_is_not_chosen_for_being_small():
    def heater(x):
        duty, temperature, conversion = x[0], x[1], x[2]
        rate = exp(20 - 7000 / temperature)
        return [duty - 1e5 * (temperature - 340), conversion - rate * (1 - conversion)]

    whole = problem(lambda x: 1e-7 * x[0] - 2 * x[2], [0, 340, 0.35], heater, lower=[-INF, 0, 0])
    solution, lines = logged(whole)
    _, temperature, conversion = solution.x
    assert 2 * conversion * (1 - conversion) * 7000 / temperature**2 == pytest.approx(0.01)
    assert "x0" not in lines[0]
    assert solution.iterations <= 10


def test_redundant_equations_go_to_the_full_space():
    def twice(x):
        return [sumsqr(x) - 3, 2 * sumsqr(x) - 6]

    solution, lines = logged(problem(lambda x: x[0] + x[1] + x[2], [1, -2, 0.5], twice))
    assert solution.x == pytest.approx([-1, -1, -1])
    assert lines[0].startswith("Falling back on the SQP method in the full space")


def test_many_degrees_of_freedom_stay_in_the_full_space():
    whole = problem(sumsqr, [1, 2, 3], lambda x: [x[0] + x[1] + x[2] - 3])
    assert logged(whole, hessian="bfgs")[1] == [
        "Solving in the full space, where all variables move at once.",
        "Hessian: a BFGS estimate.",
    ]


def test_a_link_keeps_to_the_bound_of_its_input_where_that_is_active():
    root = link(lambda x: [sqrt(x[0])], [0], [1], curvature=False)
    at, seen = root.predictor.at, []
    root.predictor.at = lambda points: seen.append(points.min()) or at(points)
    whole = problem(
        lambda x: x[1] + x[2],
        [3, 0, 0],
        lambda x: [x[2] - exp(2 * x[0])],
        links=[root],
        lower=[1, -INF, -INF],
    )
    solution, lines = logged(whole)
    assert solution.x == pytest.approx([1, 1, np.exp(2)])
    assert min(seen) >= 1
    assert "Hessian: exact, but for quasi-Newton estimates of link." in lines


def test_an_infeasible_bound_is_reported_as_such():
    whole = replace(circle(1.0), lower=np.array([2, -INF]))
    assert solve(whole, Settings()).status is Status.INFEASIBLE


def test_an_unbounded_path():
    whole = problem(lambda x: -x[1], [1, 1], lambda x: [x[1] - x[0] ** 2], lower=0)
    assert solve(whole, Settings()).status is Status.UNBOUNDED


def test_the_start_of_a_links_input_decides_the_basin():
    whole = problem(
        lambda x: (x[0] ** 2 - 4) ** 2,
        [1.5, -500, 0],
        lambda x: [x[2] - 2 * x[0]],
        links=[link(lambda x: [100 * x[0]], [0], [1])],
        lower=[-9, -1000, -INF],
    )
    assert optimum(whole).x == pytest.approx([2, 200, 4])


def test_crossed_bounds_of_a_constant_are_infeasible():
    whole = problem(sumsqr, [1, 1], lambda x: [x[0] - x[1]], lower=[0, 2], upper=[9, 1])
    assert solve(whole, Settings()).status is Status.INFEASIBLE
