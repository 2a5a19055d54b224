"""Hard functions, through `optimize`. Each budget is also the cap on the calls."""

import itertools

import numpy as np
import pytest

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import hartmann, hs71, rosenbrock
from tests.optimization.refine.helpers import answer, refine

SQUARE = [(0, 1)] * 2


def bowl(x):
    return [np.sum((x - [0.8, 0.7]) ** 2)]


def two_wells(x):
    """A wide well at 0.2, and a narrower and deeper one at 0.85."""
    return [-np.exp(-8 * np.sum((x - 0.2) ** 2)) - 2 * np.exp(-25 * np.sum((x - 0.85) ** 2))]


def test_it_stops_when_converged_and_says_so():
    result = refine(bowl, SQUARE, budget=200, restarts=None)
    assert result.n_evaluations < 50
    assert result.message.startswith("Converged")
    assert "3 searches from elsewhere" in result.message
    np.testing.assert_allclose(answer(result), [0.8, 0.7], atol=1e-4)


@pytest.mark.parametrize("budget", [1, 3, 4, 5, 9])
def test_a_small_budget_is_spent_and_named(budget):
    result = refine(rosenbrock, [(-2, 2)] * 2, budget=budget)
    assert result.n_evaluations == budget
    assert "budget ended" in result.message


def test_restarts_find_the_deeper_basin():
    points = 0.2 + 0.1 * np.random.default_rng(0).normal(size=(5, 2))
    data = mlfp.Dataset(points, [two_wells(x) for x in points])
    assert refine(two_wells, SQUARE, data=data).objective > -1.01
    assert refine(two_wells, SQUARE, data=data, restarts=None).objective < -2


def test_many_restarts_spend_the_budget_on_distinct_points():
    result = refine(bowl, SQUARE, budget=50, restarts=1000)
    assert len({tuple(record.inputs.values()) for record in result.history}) == 50


def test_a_seed_repeats_the_search_and_a_larger_budget_continues_it():
    short, long = (refine(hartmann, [(0, 1)] * 3, budget=budget) for budget in (12, 16))
    assert [r.inputs for r in short.history] == [r.inputs for r in long.history[:12]]


@pytest.mark.parametrize(("factor", "constant"), [(1e-12, 0.0), (1e12, 0.0), (1.0, 1e7)])
def test_the_objective_may_have_any_scale(factor, constant):
    result = refine(lambda x: [factor * rosenbrock(x)[0] + constant], [(-2, 2)] * 2, budget=45)
    assert rosenbrock(answer(result))[0] < 1e-4


def test_huge_values_far_away_do_not_end_the_search_early():
    result = refine(lambda x: [np.exp(15 * np.sum((x - 0.3) ** 2))], [(-1, 1)] * 2, budget=45)
    assert result.objective == pytest.approx(1.0, abs=1e-4)


def test_an_equality_and_an_inequality_hold_in_badly_scaled_units():
    units = np.array([1e6, 1e-6, 1.0, 1e3])
    result = refine(
        lambda x: np.multiply(hs71(x / units), [1e9, 1e7, 1e4]),
        [(unit, 5 * unit) for unit in units],
        inequalities=1,
        equalities=1,
        budget=40,
    )
    assert result.feasible
    assert result.objective == pytest.approx(17.0140173e9, rel=1e-5)


def test_a_feasible_region_that_the_first_design_misses_is_found():
    result = refine(
        lambda x: [x.sum(), np.sum((x - 0.3) ** 2) - 3e-4], [(-1, 1)] * 3, inequalities=1, budget=40
    )
    assert not any(record.feasible for record in result.history[:5])
    assert result.feasible
    assert result.objective == pytest.approx(0.87, abs=1e-4)


def test_an_infeasible_problem_ends_at_the_least_violation():
    result = refine(lambda x: [x.sum(), 1 + bowl(x)[0]], SQUARE, inequalities=1)
    assert not result.feasible
    assert "no step reduces the violation" in result.message
    assert result.violation == pytest.approx(1.0, abs=1e-4)


def test_a_constant_function_ends_at_once():
    result = refine(lambda x: [3.0], SQUARE)
    assert result.message.startswith("Converged")
    assert result.n_evaluations < 10


@pytest.mark.parametrize("failure", [np.nan, 1e6, 1e300])
def test_an_optimum_on_the_edge_of_the_failures_is_reached(failure):
    result = refine(lambda x: [failure] if x.sum() > 1 else bowl(x), SQUARE, budget=40)
    assert result.objective == pytest.approx(0.125, abs=2e-4)


def test_a_curved_edge_is_followed():
    result = refine(lambda x: [np.nan if x @ x > 1 else x @ [1, 2, 2]], [(-1, 1)] * 3, budget=55)
    assert result.objective == pytest.approx(-3, abs=3e-3)


def test_failures_at_random_do_not_stop_the_search():
    calls = itertools.count(1)

    def flaky(x):
        return [np.nan if next(calls) % 5 == 0 else np.cosh([x[0] - 1, 2 * (x[1] - x[0])]).sum()]

    result = refine(flaky, [(-2, 2)] * 2, budget=50)
    assert any(record.failed for record in result.history)
    assert result.objective == pytest.approx(2.0, abs=1e-4)


def test_noise_is_averaged_and_named():
    rng = np.random.default_rng(0)
    result = refine(lambda x: [bowl(x)[0] + 1e-3 * rng.normal()], SQUARE)
    assert "noise" in result.message
    assert bowl(answer(result))[0] < 2e-3


def test_a_kink_is_not_called_noise():
    result = refine(lambda x: [abs(x[0] - 0.3) + (x[1] - 0.4) ** 2], SQUARE, budget=60)
    assert "noise" not in result.message
    assert result.objective < 1e-3


def test_batches_save_rounds():
    result = refine(rosenbrock, [(-2, 2)] * 2, budget=60, batch_size=4)
    assert result.objective < 1e-4
    assert len({tuple(record.inputs.values()) for record in result.history}) == len(result.history)
