"""Models with more than one black box and its bounds. The optima are known in closed form."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp


def variables(n, bounds=(-1, 1)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=bounds)
    return m


def solved(m, budget=40, **options):
    result = mlfp.optimize(m, budget, seed=0, restarts=0, **options)
    assert result.feasible
    assert result.message.startswith("Converged")
    return result


def test_known_constraints_hold_at_every_call():
    m, calls = variables(3, (0, 1)), []
    m.box = mlfp.BlackBoxBlock(lambda x: calls.append(x) or np.exp(x).sum(), m.x, ["y"])
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.floor = pyo.Constraint(expr=m.x[0] ** 2 >= 0.25)
    m.cost = pyo.Objective(expr=m.box.outputs["y"])
    assert solved(m).objective == pytest.approx(np.exp([0.5, 0.25, 0.25]).sum(), abs=1e-5)
    np.testing.assert_allclose(np.sum(calls, axis=1), 1, atol=1e-6)
    assert min(x[0] for x in calls) > 0.5 - 1e-6


def test_other_free_variables_are_optimised_too():
    m = variables(2)
    m.box = mlfp.BlackBoxBlock(lambda x: np.cosh(x - 0.2).sum(), m.x, ["load"])
    m.capacity = pyo.Var(bounds=(0, 10))
    m.enough = pyo.Constraint(expr=m.capacity >= m.box.outputs["load"])
    m.profit = pyo.Objective(expr=m.x[0] - m.capacity, sense=pyo.maximize)
    assert solved(m).objective == pytest.approx(1 - np.cosh(0.8) - 1, abs=1e-5)
    assert m.capacity.value == pytest.approx(np.cosh(0.8) + 1, abs=1e-4)


def test_black_boxes_side_by_side_share_a_limit():
    m = variables(2, (0.1, 2))
    m.first = mlfp.BlackBoxBlock(lambda x: [np.log(x[0]), x[0] ** 2], [m.x[0]], ["gain", "use"])
    m.second = mlfp.BlackBoxBlock(lambda x: [np.log(x[0]), x[0] ** 2], [m.x[1]], ["gain", "use"])
    m.limit = pyo.Constraint(expr=m.first.outputs["use"] + m.second.outputs["use"] <= 3)
    m.gain = pyo.Objective(expr=-m.first.outputs["gain"] - 2 * m.second.outputs["gain"])
    assert solved(m).objective == pytest.approx(-np.log(2), abs=1e-5)


def test_black_boxes_in_series():
    m = variables(2)
    m.first = mlfp.BlackBoxBlock(lambda x: 1e3 * np.exp(x[0]), [m.x[0]], ["flow"])
    m.second = mlfp.BlackBoxBlock(
        lambda x: (x[0] / 1e3 - 2) ** 2 + np.cosh(x[1] - x[0] / 4e3),
        [m.first.outputs["flow"], m.x[1]],
        ["cost"],
    )
    m.cost = pyo.Objective(expr=m.second.outputs["cost"])
    solved(m)
    np.testing.assert_allclose([m.x[0].value, m.x[1].value], [np.log(2), 0.5], atol=2e-3)


def test_instances_of_one_black_box_share_their_runs():
    m = variables(3)
    m.unit = mlfp.BlackBoxBlock(
        lambda x: np.exp(x[0]), lambda m, i: [m.x[i]], ["y"], over=pyo.RangeSet(0, 2)
    )
    prices = [0.5, 1.0, 2.0]
    m.cost = pyo.Objective(expr=sum(m.unit.outputs[i, "y"] - prices[i] * m.x[i] for i in range(3)))
    solved(m, budget=60)
    np.testing.assert_allclose([x.value for x in m.x.values()], np.log(prices), atol=2e-3)


def test_fixed_inputs_and_a_black_box_that_never_moves():
    m = variables(2)
    m.x[1].fix(0.5)
    m.moving = mlfp.BlackBoxBlock(lambda x: np.cosh(x[0] - x[1]), m.x, ["y"])
    m.still = mlfp.BlackBoxBlock(lambda x: 4 * x[0], [m.x[1]], ["y"])
    m.cost = pyo.Objective(expr=m.moving.outputs["y"] * m.still.outputs["y"])
    assert solved(m).objective == pytest.approx(2.0, abs=1e-6)


def test_outputs_outside_the_objectives_domain_are_avoided():
    m = variables(2)
    m.box = mlfp.BlackBoxBlock(lambda x: np.sinh(x[0]), [m.x[0]], ["y"])
    y = m.box.outputs["y"]
    m.cost = pyo.Objective(expr=5 * y - pyo.log(y))
    assert solved(m).objective == pytest.approx(1 + np.log(5), abs=1e-5)


def test_earlier_runs_save_calls_even_from_outside_the_bounds():
    def function(x):
        return np.cosh(x[0] - 1.5) + np.cosh(x[1] - x[0] / 2)

    def calls(data):
        m = variables(2)
        m.box = mlfp.BlackBoxBlock(function, m.x, ["y"])
        m.cost = pyo.Objective(expr=m.box.outputs["y"])
        result = solved(m, data=data)
        assert result.objective == pytest.approx(np.cosh(0.5) + 1, abs=1e-6)
        return result.n_evaluations

    points = np.random.default_rng(0).uniform(-2, 2, (60, 2))
    assert calls(mlfp.Dataset(points, [function(x) for x in points])) < calls(None)
