from dataclasses import replace

import casadi
import numpy as np
import pytest
from casadi import exp, sin, sumsqr, tanh
from scipy.optimize import minimize

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.problems import INF, link, problem


def optimum(whole, **settings):
    solution = solve(whole, Settings(**settings))
    assert solution.status is Status.OPTIMAL, solution.message
    return solution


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
        multipliers=first.multipliers,
        bound_multipliers=first.bound_multipliers,
    )
    assert (again.status, again.iterations) == (Status.OPTIMAL, 0)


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


def regulator(length, gain, form):
    """Minimise the squares of states and controls, with `x' = gain x + u` from `x = 1`."""
    states, controls = np.arange(length + 1), length + 1 + np.arange(length)
    size = (2 if form == "chain" else 3) * length + 1
    outputs = states[1:] if form == "chain" else controls + length
    lower, upper = np.full(size, -INF), np.full(size, INF)
    lower[0] = upper[0] = 1
    return problem(
        lambda x: sumsqr(x[: 2 * length + 1]),
        np.zeros(size),
        lambda x: [x[int(k) + 1] - x[int(out)] for k, out in enumerate(outputs) if form != "chain"],
        links=[
            link(lambda x: [gain * x[0] + x[1]], np.c_[states[:-1], controls], outputs[:, None])
        ],
        lower=lower,
        upper=upper,
        independent=controls if form == "chosen" else None,
    )


@pytest.mark.parametrize("form", ["chain", "tied", "chosen"])
@pytest.mark.parametrize("gain", [0.9, 1.0, 1.05, 30.0])
@pytest.mark.parametrize("length", [20, 300])
def test_control_matches_riccatis_recursion_whether_stable_or_not(length, gain, form):
    cost = 1.0
    for _ in range(length):
        cost = 1 + gain**2 * cost / (1 + cost)
    solution = optimum(regulator(length, gain, form))
    assert solution.objective == pytest.approx(cost)
    assert solution.bound_multipliers[0] == pytest.approx(-2 * cost)
    assert solution.iterations <= 6


def test_few_independent_variables_with_very_many_bounded_dependent_ones():
    size = 1200

    def conduction(x):
        padded = casadi.vertcat(0, x[2:], x[1])
        heat = (x[0] - x[2:] ** 3) / (size + 1) ** 2
        return casadi.vertsplit(padded[:-2] - 2 * x[2:] + padded[2:] + heat)

    whole = problem(
        lambda x: -x[0] + 100 * (x[1] - 0.05) ** 2,
        np.r_[5, 0, np.zeros(size)],
        conduction,
        upper=np.r_[INF, INF, np.full(size, 0.1)],
        independent=[0, 1],
    )
    solution = optimum(whole)
    assert solution.x[2:].max() == pytest.approx(0.1, abs=1e-8)
    assert np.abs(solution.constraints).max() < 1e-14
    assert solution.iterations <= 15


def test_a_large_model_without_links_passes_straight_through():
    target = np.linspace(-1, 1, 10_000)
    solution = optimum(problem(lambda x: sumsqr(x - target), np.ones(10_000), lower=0))
    assert solution.x == pytest.approx(np.maximum(target, 0), abs=1e-6)


def rosenbrock(x):
    return 100 * sumsqr(x[1:] - x[:-1] ** 2) + sumsqr(1 - x[:-1])


@pytest.mark.parametrize("sparse", [False, True])
def test_a_link_without_a_hessian_keeps_the_exact_curvature_of_the_rest(sparse):
    def box(x):
        return [exp(x[0]) + x[1] ** 4 - x[0] * x[1], x[0] ** 2 + x[1] ** 2]

    def whole(curvature):
        return problem(
            lambda x: rosenbrock(x[:12]) + x[12],
            np.zeros(14),
            links=[link(box, [0, 11], [12, 13], curvature=curvature, sparse=sparse)],
            upper=[INF] * 13 + [1],
        )

    exact, estimated = optimum(whole(True)), optimum(whole(False))
    assert estimated.x == pytest.approx(exact.x, abs=1e-6)
    assert estimated.iterations <= exact.iterations + 8
    assert estimated.iterations < optimum(whole(False), hessian="bfgs").iterations


@pytest.mark.parametrize(("size", "sparse"), [(6, False), (400, True), (320, False)])
def test_wide_links_without_a_hessian(size, sparse):
    weights = np.linspace(1, 5, size)

    def cost(x):
        return casadi.dot(weights, exp(x)) - 3 * casadi.sum1(x)

    links = [link(lambda x: [cost(x)], np.arange(size), [size], curvature=False, sparse=sparse)]
    solution = optimum(problem(lambda x: x[size], np.zeros(size + 1), links=links))
    assert solution.x[:size] == pytest.approx(np.log(3 / weights), abs=1e-6)
    assert solution.iterations <= 40


def test_a_relu_link_ends_at_its_kink_beside_a_smooth_one():
    def kinked(x):
        return [3 * casadi.fmax(x[0] + x[1] - 1, 0) + 3 * casadi.fmax(1 - x[0] - x[1], 0)]

    def smooth(x):
        return [exp(x[0]) + (x[1] - 1) ** 2]

    links = [link(kinked, [0, 1], [2], curvature=False, smooth=False), link(smooth, [0, 1], [3])]
    solution = optimum(problem(lambda x: x[2] + x[3], [2, 2, 0, 0], links=links))
    along = minimize(lambda t: np.exp(t[0]) + t[0] ** 2, [0.0], tol=1e-10).x[0]
    assert solution.x[:2] == pytest.approx([along, 1 - along], abs=1e-5)
    assert solution.iterations <= 30
