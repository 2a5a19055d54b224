from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from pyomo_mlfp.optimization import one_shot
from tests.blackbox.models import Counted, bowl, bowl_and_sum, model_of, values

BOTH = pytest.mark.parametrize("strategy", ["refine", "one_shot"])


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr(one_shot, "fit", partial(mlfp.fit, hidden=8, max_iter=40))


def optimized(m, strategy, budget=40, **options):
    restarts = {"restarts": 0} if strategy == "refine" else {}
    return mlfp.optimize(m, budget, seed=0, strategy=strategy, **restarts, **options)


@BOTH
def test_the_answer_is_a_point_that_was_run_and_is_loaded(strategy):
    function = Counted(lambda x: [5 - bowl(x), x[0] + x[1]])
    m = model_of(function, ["f", "sum"])
    m.cost.sense = pyo.maximize
    m.box.outputs["sum"].setub(0.5)
    result = optimized(m, strategy)
    assert result.feasible and result.objective == pytest.approx(5 - 0.08, abs=1e-3)
    assert tuple(values(m.x)) in function.calls and list(result.inputs) == ["x[0]", "x[1]"]
    assert pyo.value(m.cost) == result.objective == 5 - bowl(values(m.x))
    assert result.n_evaluations == len(function.calls) == len(result.history) == len(result.data)
    assert result.n_evaluations <= 40 and function.repeats == 0
    (answer,) = (record for record in result.history if record.inputs == result.inputs)
    assert answer.predicted == pytest.approx(answer.objective, abs=1e-2)
    assert np.isnan(result.history[0].predicted) and len(repr(result).splitlines()) == 3


@BOTH
def test_an_equality_on_outputs_is_met(strategy):
    m = model_of(lambda x: [x[0] + x[1], np.exp(x[0]) * np.exp(x[1] ** 2)], ["f", "h"])
    m.cost.sense = pyo.maximize
    m.box.outputs["h"].fix(2.0)
    result = optimized(m, strategy, 50)
    assert result.feasible and result.objective == pytest.approx(np.log(2) + 0.25, abs=2e-3)


@BOTH
def test_other_variables_and_known_constraints(strategy):
    m = model_of()
    m.order = pyo.Constraint(expr=m.x[0] == m.x[1])
    m.bought, m.total = pyo.Var(bounds=(0, 5)), pyo.Var()
    m.balance = pyo.Constraint(expr=m.total == m.box.outputs["f"] + (m.bought - m.x[0]) ** 2)
    m.cost.expr = m.total
    result = optimized(m, strategy, 20)
    assert result.objective == pytest.approx(0.045, abs=1e-4)
    assert (m.bought.value, m.total.value) == pytest.approx((m.x[0].value, result.objective), 1e-5)


@BOTH
@pytest.mark.parametrize("wiring", ["side by side", "in series", "through an equality"])
def test_two_black_boxes(strategy, wiring):
    first, second = Counted(lambda x: 2 * x[0]), Counted(lambda x: (x[0] - 0.8) ** 2)
    m = model_of(first, n=1)
    m.z = pyo.Var(bounds=(0, 2))
    feed = m.box.outputs["f"] if wiring == "in series" else m.z
    m.after = mlfp.BlackBoxBlock(second, [feed], ["g"])
    if wiring == "through an equality":
        m.pipe = pyo.Constraint(expr=m.z == m.box.outputs["f"])
    m.cost.expr = m.after.outputs["g"] + (m.box.outputs["f"] - 1) ** 2
    result = optimized(m, strategy, 25)
    assert result.feasible and set(result.data) == {"box", "after"}
    assert result.objective == pytest.approx(0 if wiring == "side by side" else 0.02, abs=1e-4)
    assert max(len(first.calls), len(second.calls)) == result.n_evaluations <= 25


@BOTH
def test_instances_beside_an_ordinary_surrogate(strategy):
    function = Counted(lambda x: (x[0] - x[1]) ** 2)
    X = np.linspace(0, 1, 9)
    doubling = mlfp.fit(mlfp.Dataset(X, 2 * X), max_iter=30)
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(0, 1))
    m.net = mlfp.SurrogateBlock(doubling, lambda m, t: [m.x[t]], over=[1, 2])
    m.box = mlfp.BlackBoxBlock(function, lambda m, t: [m.net.outputs[t, 0], t / 2], ["f"], [1, 2])
    m.cost = pyo.Objective(expr=sum(m.box.outputs.values()))
    result = optimized(m, strategy, 45)
    np.testing.assert_allclose(values(m.x), [0.25, 0.5], atol=5e-3)
    assert result.n_evaluations == len(function.calls) <= 45


@BOTH
def test_it_says_so_when_nothing_is_feasible(strategy):
    m = model_of(lambda x: [x[0], 1 + bowl(x)], ["f", "g"])
    m.box.outputs["g"].setub(0.5)
    result = optimized(m, strategy, 20)
    assert not result.feasible and result.violation == pytest.approx(0.5, abs=0.02)
    assert result.message.startswith("No feasible point") and "INFEASIBLE" in repr(result)


def test_a_tiny_limit_is_not_swallowed_by_the_tolerance():
    m = model_of(lambda x: [-x[0], 1e-6 * x[0]], ["f", "impurity"], n=1)
    m.box.outputs["impurity"].setub(5e-7)
    assert optimized(m, "refine").objective == pytest.approx(-0.5, abs=1e-3)


@BOTH
@pytest.mark.parametrize("budget", [1, 2, 3])
def test_the_smallest_budgets_give_an_answer(strategy, budget):
    m = model_of(bounds=(0.2, 1))
    result = optimized(m, strategy, budget)
    assert min(budget, 2) <= result.n_evaluations <= budget
    assert result.objective == bowl(values(m.x))


def test_earlier_data_are_free_and_matched_by_name():
    X = np.random.default_rng(0).random((30, 2))
    data = mlfp.Dataset(X[:, ::-1], [bowl(x) for x in X], input_names=["x[1]", "x[0]"])
    function = Counted(bowl)
    result = optimized(model_of(function), "refine", 3, data=data)
    assert result.objective < 1e-5 and len(result.history) == 30 + len(function.calls)
    assert result.n_evaluations == len(function.calls) <= 3


def test_earlier_data_are_traced_back_through_expressions():
    m = pyo.ConcreteModel()
    m.celsius = pyo.Var(bounds=(0, 100))
    m.box = mlfp.BlackBoxBlock(lambda x: (x[0] - 300) ** 2, [m.celsius + 273.15], ["f"])
    m.cost = pyo.Objective(expr=m.box.outputs["f"])
    data = mlfp.Dataset([300.0, 350.0], [0.0, 2500.0])
    assert optimized(m, "refine", 1, data=data).objective == 0
    assert m.celsius.value == pytest.approx(26.85)


def test_one_shot_takes_a_plain_latin_hypercube_and_gives_its_network(monkeypatch):
    monkeypatch.undo()  # full training
    m = model_of(bowl_and_sum, ["f", "sum"])
    result = optimized(m, "one_shot", 22, sampling="lhs")
    assert sorted(np.floor(20 * result.data.X[:20, 0])) == list(range(20))
    np.testing.assert_allclose(result.surrogate.predict([0.4, 0.5]), [0.02, 0.9], atol=5e-3)
    assert m.box.surrogate is None


def test_one_shot_answers_within_the_bounds_that_it_sampled_beyond():
    m = model_of(bounds=(0.7, 2))
    result = optimized(m, "one_shot")
    assert result.data.X.min() < 0.7 and values(m.x) == pytest.approx([0.7, 0.7])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategy": "best"}, "no strategy 'best'"),
        ({"budget": 0}, "budget must be at least 1"),
        ({"tolerance": 0}, "tolerance must be a positive"),
        ({"margin": 0.1}, "'refine' does not use margin"),
        ({"strategy": "one_shot", "restarts": 1}, "'one_shot' does not use restarts"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mlfp.optimize(**{"model": model_of(), "budget": 5, **options})


def test_a_model_needs_an_objective():
    m = model_of()
    with pytest.raises(TypeError, match="Expected the Pyomo model"):
        mlfp.optimize(m.box, 5)
    m.cost.deactivate()
    with pytest.raises(ValueError, match="no active objective"):
        mlfp.optimize(m, 5)


def test_earlier_data_of_black_boxes_in_series_survive_failed_runs():
    m = model_of(lambda x: None if x[0] > 0.7 else x[0] + x[1])
    m.y = pyo.Var(bounds=(0, 1))
    m.after = mlfp.BlackBoxBlock(
        lambda x: None if x[1] > 0.7 else bowl(x), [m.box.outputs["f"], m.y], ["g"]
    )
    m.cost.expr = m.after.outputs["g"]
    first, second = mlfp.sample([m.box, m.after], 12, "lhs", seed=0)
    result = mlfp.optimize(m, 1, seed=0, data={m.box: first, m.after: second})
    assert len(second.failed) and len(result.history) == 13
    assert result.objective <= second.Y.min()


def test_earlier_data_are_traced_anew_after_a_param_has_changed():
    m = pyo.ConcreteModel()
    m.x, m.factor = pyo.Var(bounds=(0, 1)), pyo.Param(initialize=1, mutable=True)
    m.box = mlfp.BlackBoxBlock(lambda x: -x, [m.factor * m.x], ["f"])
    m.cost = pyo.Objective(expr=m.box.outputs["f"])
    data = mlfp.sample(m.box, 3, "lhs", seed=0)
    m.factor = 2
    history = mlfp.optimize(m, 1, seed=0, data=data).history
    assert [record.inputs["x"] for record in history[:3]] == pytest.approx(data.X[:, 0] / 2)
