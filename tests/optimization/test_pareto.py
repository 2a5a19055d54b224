import numpy as np
import pyomo.environ as pyo
import pytest
import torch

import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, model_of, state_of, values

ONE_START = {"options": {"multistart": 1}}


def two_bowls(x):
    """The front is the segment between the centres, where their roots sum to its length."""
    return np.sum((x - 0.2) ** 2), np.sum((x - 0.8) ** 2)


def distances_from_the_front(front):
    return np.abs(np.sqrt(front.objectives).sum(axis=1) - 0.6 * np.sqrt(2))


def test_a_front_on_a_surrogate_is_exact_evenly_spread_and_loadable():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 2))
    m.net = mlfp.SurrogateBlock(torch.nn.Tanh(), [m.x[0]])
    m.gain = pyo.Objective(expr=m.net.outputs[0], sense=pyo.maximize)
    m.cost = pyo.Objective(expr=1e6 * (m.x[0] + (m.x[1] - 0.5) ** 2))
    before = [c.name for c in m.component_objects(active=True)], values(m.x).tolist()
    front = mlfp.pareto(m, [m.gain, m.cost], n_points=6, **ONE_START)
    assert before == ([c.name for c in m.component_objects(active=True)], values(m.x).tolist())
    gains, costs = front.objectives.T
    np.testing.assert_allclose(gains, np.tanh(costs / 1e6), atol=1e-6)
    steps = np.hypot(np.diff(gains) / np.tanh(2), np.diff(costs) / 2e6)
    assert len(front) == 6 and costs[[0, -1]] == pytest.approx([2e6, 0], abs=1)
    assert steps.max() < 2.5 * steps.min() and len(repr(front).splitlines()) == 8
    for point in front:
        point.load()
        assert point.objectives == pytest.approx({"gain": m.gain(), "cost": m.cost()})


def test_three_objectives_cover_a_concave_front():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 1))
    m.outside = pyo.Constraint(expr=sum(x**2 for x in m.x.values()) >= 1)
    front = mlfp.pareto(m, m.x, n_points=7)
    points = front.objectives
    assert len(points) == 7 and np.allclose(np.linalg.norm(points, axis=1), 1)
    assert points.max(axis=0) == pytest.approx(1) and points.min(axis=1).max() > 0.2
    assert len(mlfp.plots.pareto(front)) == 3
    pytest.importorskip("matplotlib.pyplot").close("all")


def test_whole_numbers_objectives_that_agree_and_an_infeasible_model():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers, bounds=(1, 3))
    front = mlfp.pareto(m, [m.n, 6 / m.n], n_points=3, **ONE_START)
    assert front.objectives.tolist() == [[1, 6], [2, 3], [3, 2]]
    assert mlfp.pareto(m, [m.n, m.n**2], **ONE_START).objectives.tolist() == [[1, 1]]
    m.impossible = pyo.Constraint(expr=m.n >= 4)
    front = mlfp.pareto(m, [m.n, -m.n], **ONE_START)
    assert front.objectives.shape == (0, 2) and front.message.startswith("No feasible point")


def test_black_boxes_share_one_budget_and_one_journal(tmp_path):
    function = Counted(two_bowls, interrupt_at=11)
    m = model_of(function, ["a", "b"])
    before, options = state_of(m), {"n_points": 4, "journal": tmp_path / "runs"}
    with pytest.raises(KeyboardInterrupt):
        mlfp.pareto(m, m.box.outputs, 30, seed=0, **options)
    front = mlfp.pareto(m, m.box.outputs, 30, **options)
    assert state_of(m) == before and function.repeats == 0
    assert front.n_evaluations == len(front.data) == len(function.calls) <= 30
    assert len(front) == 4 and distances_from_the_front(front).max() < 1e-4
    assert front.objectives.min(axis=0).max() < 1e-5
    for point in front:
        point.load()
        assert tuple(values(m.x)) in function.calls
        assert tuple(point.objectives.values()) == two_bowls(values(m.x))


def test_an_algebraic_objective_a_constraint_and_failure_codes():
    m = model_of(lambda x: [1e20, 0] if x[1] > 0.8 else [x[0] * x[1], x[1]], ["made", "heat"])
    m.box.outputs["heat"].setub(0.6)
    goals = {"made": (m.box.outputs["made"], "max"), "size": m.x[0] ** 2}
    made, size = mlfp.pareto(m, goals, 30, seed=0, n_points=3).objectives.T
    assert len(made) == 3 and made == pytest.approx(0.6 * np.sqrt(size), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda m: {"objectives": [m.cost]}, "two or more different"),
        (lambda m: {"objectives": [m.cost, m.cost]}, "two or more different"),
        (lambda m: {"objectives": [m.cost, "x"]}, "Objective 2 is 'x'"),
        (lambda m: {"objectives": [m.cost, m.x[0] <= 1]}, "Objective 2 is"),
        (lambda m: {"objectives": [m.cost, (m.x[0], "up")]}, "sense of objective 2"),
        (lambda m: {"objectives": [m.cost, model_of().x[0]]}, "not of this model"),
        (lambda m: {}, "Give a budget"),
        (lambda m: {"journal": "runs"}, "journal only with a budget"),
        (lambda m: {"budget": 9, "solver": "mlfp"}, "solver only without a budget"),
        (lambda m: {"budget": 9, "n_points": 1}, "n_points must be at least 2"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    m = model_of()
    with pytest.raises((TypeError, ValueError), match=message):
        mlfp.pareto(m, **{"objectives": [m.cost, m.x[0]], **arguments(m)})


def test_the_solver_may_be_an_object():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    front = mlfp.pareto(m, [m.x**2, (m.x, "max")], n_points=2, solver=pyo.SolverFactory("mlfp"))
    assert front.objectives == pytest.approx(np.array([[0, 0], [4, 2]]), abs=1e-3)


def test_a_persistent_solver_is_given_the_limits():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    front = mlfp.pareto(m, [m.x, (2 * m.x, "max")], n_points=3, solver="highs")
    assert front.objectives[:, 0] == pytest.approx([0, 1, 2])
