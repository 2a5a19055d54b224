"""A square model is simulated, with the SQP method as the fallback."""

from dataclasses import replace

import numpy as np
import pytest
from casadi import log, sqrt

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.equations.test_initialization import ignited_temperature, reactor
from tests.nlp.problems import INF, link, optimum, problem


def test_a_reactor_is_ignited_without_an_outer_iteration():
    lines = []
    solution = optimum(problem(lambda x: 0, [1, 300], reactor, lower=0), log=lines.append)
    assert solution.x[1] == pytest.approx(ignited_temperature(), rel=1e-12)
    assert solution.iterations == 0
    assert lines[0] == "The model is square: simulating its 2 equations."


def test_the_multipliers_of_rows_and_of_constants():
    whole = problem(
        lambda x: x[1] ** 2,
        [1, 1, 8],
        lambda x: [x[0] ** 3 - x[2], x[1] - x[0]],
        lower=[-INF, -INF, 8],
        upper=[INF, INF, 8],
    )
    solution = optimum(whole)
    assert solution.multipliers == pytest.approx([-1 / 3, -4])
    assert solution.bound_multipliers == pytest.approx([0, 0, -1 / 3])


def test_a_root_that_breaks_an_inequality_is_no_solution():
    lines = []
    whole = problem(lambda x: 0, [1], lambda x: [x[0] ** 3 - 8, (3, x[0], INF)])
    assert solve(whole, Settings(log=lines.append)).status is Status.INFEASIBLE
    assert "Falling back on the SQP method" in lines[1]


def test_a_singular_square_model_is_optimised():
    def twice(x):
        return [x[0] + x[1] - 2, 2 * x[0] + 2 * x[1] - 4]

    assert optimum(problem(lambda x: (x[0] - 5) ** 2, [1, 1], twice)).x == pytest.approx([5, -3])


def test_the_solution_in_which_no_heat_flows_is_passed_over():
    def exchanger(x):
        hot, cold, duty, mean, first, second = (x[k] for k in range(6))
        return [
            first - (100 - cold),
            second - (hot - 30),
            mean * log(second / first) - (second - first),
            duty - 200 * mean,
            duty - 213.1 * (100 - hot),
            duty - 835.6 * (cold - 30),
        ]

    solution = optimum(problem(lambda x: 0, [50, 50, 1e4, 20, 20, 20], exchanger, lower=0))
    # The effectiveness of a counter-current exchanger.
    decay = np.exp(-200 / 213.1 * (1 - 213.1 / 835.6))
    assert solution.x[2] == pytest.approx(213.1 * 70 * (1 - decay) / (1 - 213.1 / 835.6 * decay))


def test_a_trace_just_below_its_bound():
    def flows(x):
        return [x[0] - 0.97e-12 * x[1], x[1] - 1]

    solution = optimum(problem(lambda x: 0, [1, 2], flows, lower=1e-12, upper=100))
    assert "Bounds are missed by up to 3.0e-14" in solution.message


def test_bound_relax_factor_admits_a_small_miss():
    whole = problem(lambda x: 0, [1], lambda x: [x[0] + 6e-10], lower=0)
    assert solve(whole, Settings()).status is not Status.OPTIMAL
    assert optimum(replace(whole, bound_relax_factor=1e-8)).x == pytest.approx([-6e-10], abs=1e-20)


@pytest.mark.parametrize("target", [0.05, -1.0])
def test_a_link_is_never_evaluated_outside_the_bounds_of_its_inputs(target):
    root = link(lambda x: [sqrt(x[0] + 4) - 2], [0], [1])
    at, seen = root.predictor.at, []
    root.predictor.at = lambda points: seen.append(points.min()) or at(points)
    whole = problem(lambda x: 0, [90, 0], lambda x: [x[1] - target], links=[root], lower=[0, -INF])
    assert (solve(whole, Settings()).status is Status.OPTIMAL) == (target > 0)
    assert min(seen) >= 0


def test_a_hopeless_model_is_given_up_soon():
    def chain(x):
        return [x[k] ** 2 + x[k - 1] + 1 for k in range(30)]

    whole = problem(lambda x: 0, np.ones(30), chain, lower=0)
    assert solve(whole, Settings()).status is Status.INFEASIBLE
    assert whole.algebra.n_evaluations < 2000


def test_limits_and_ctrl_c():
    whole = problem(lambda x: 0, [1], lambda x: [x[0] ** 2 - 4])
    assert solve(whole, Settings(time_limit=0.0)).status is Status.TIME_LIMIT
    assert solve(whole, Settings(max_iter=0)).status is Status.ITERATION_LIMIT

    def interrupt(x):
        raise KeyboardInterrupt

    whole.algebra.derivatives = interrupt
    assert solve(whole, Settings()).status is Status.INTERRUPTED
