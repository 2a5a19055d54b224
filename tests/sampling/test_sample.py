import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, bowl, model_of, state_of, values

METHODS = ["adaptive", "lhs", "sobol"]


@pytest.mark.parametrize("method", METHODS)
def test_spends_its_calls_on_distinct_points_and_leaves_the_model_alone(method):
    function = Counted(bowl)
    m = model_of(function)
    before = state_of(m)
    data = mlfp.sample(m.box, 23, method, seed=0)
    assert (len(data), len(function.calls), function.repeats) == (23, 23, 0)
    assert data.Y[:, 0].tolist() == [bowl(x) for x in data.X]
    assert (data.input_names, data.output_names) == (("x[0]", "x[1]"), ("f",))
    assert state_of(m) == before


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_even_designs_put_one_point_in_each_slice(method):
    data = mlfp.sample(model_of(bounds=(-8, 8)).box, 16, method, seed=1)
    for column in data.X.T:
        assert sorted(np.floor(column)) == list(range(-8, 8))


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_adaptive_sampling_takes_any_budget(n):
    assert len(mlfp.sample(model_of().box, n, seed=0)) == n


def test_a_seed_repeats_and_global_random_state_is_left_alone():
    m = model_of(lambda x: [bowl(x), x[0] - x[1]], ["f", "g"])
    m.box.outputs["g"].setlb(0)
    mlfp.sample(m.box, 30, seed=0)  # Some libraries draw a number when they are first imported.
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    first, again, other = (mlfp.sample(m.box, 30, seed=seed).X for seed in (5, 5, None))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert random.getstate() == python_state
    np.testing.assert_equal(np.random.get_state(), numpy_state)  # noqa: NPY002


def test_inputs_may_be_fixed_repeated_or_expressions():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(3, 4))
    m.held = pyo.Var(initialize=7)
    m.held.fix()
    m.price = pyo.Param(initialize=5, mutable=True)
    m.box = mlfp.BlackBoxBlock(sum, [m.x, m.held, m.price, 0.5, m.x, m.x * m.y], ["f"])
    X = mlfp.sample(m.box, 10, "lhs", seed=0).X
    assert (X[:, 1:4] == [7, 5, 0.5]).all() and (X[:, 0] == X[:, 4]).all()
    assert sorted(np.floor(10 * (X[:, 5] / X[:, 0] - 3))) == list(range(10))


def test_each_instance_costs_a_call():
    function = Counted(lambda x: x[0] * x[1])
    m = pyo.ConcreteModel()
    m.periods = pyo.Set(initialize=[1, 2, 3])
    m.x = pyo.Var(m.periods, bounds=(0, 1))
    m.box = mlfp.BlackBoxBlock(function, lambda m, t: [m.x[t], t], ["f"], over=m.periods)
    data = mlfp.sample(m.box, 11, "lhs", seed=0)
    assert len(function.calls) == 9 and data.X[:, 1].tolist() == [1, 2, 3] * 3
    with pytest.raises(ValueError, match="One point takes 3 calls"):
        mlfp.sample(m.box, 2)


def two_boxes(first, second, in_series):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1))
    m.a = mlfp.BlackBoxBlock(first, [m.x[0]], ["f"])
    m.b = mlfp.BlackBoxBlock(second, [m.a.outputs["f"] if in_series else m.x[1]], ["f"])
    m.cost = pyo.Objective(expr=m.a.outputs["f"] + m.b.outputs["f"])
    return m


def test_an_even_design_does_not_run_a_black_box_that_it_does_not_need():
    other = Counted(np.sin)
    m = two_boxes(other, np.cos, in_series=False)
    data = mlfp.sample(m.b, 5, "lhs", seed=0)
    assert (len(data), other.calls, data.feasible) == (5, [], None)


@pytest.mark.parametrize("method", ["adaptive", "lhs"])
def test_a_black_box_in_series_gets_the_true_outputs_of_the_one_before(method):
    m = two_boxes(lambda x: 10 + x, np.cos, in_series=True)
    first, second = mlfp.sample([m.a, m.b], 8, method, seed=0)
    assert len(first) == 8 and np.array_equal(second.X, first.Y)


def test_another_black_box_with_a_surrogate_is_not_run():
    other = Counted(lambda x: 10 + x)
    m = two_boxes(other, np.cos, in_series=True)
    X = np.linspace(0, 1, 8)
    m.a.set_surrogate(mlfp.fit(mlfp.Dataset(X, 10 + X), max_iter=20))
    data = mlfp.sample(m.b, 8, seed=0, margin=0)
    assert other.calls == [] and (np.abs(data.X - 10.5) < 0.51).all()


def test_a_loop_of_black_boxes_is_refused_with_its_mend():
    m = pyo.ConcreteModel()
    m.x, m.recycle = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    m.box = mlfp.BlackBoxBlock(sum, [m.x, m.recycle], [m.recycle])
    with pytest.raises(ValueError, match="Tear the loop"):
        mlfp.sample(m.box, 5)


@pytest.mark.parametrize("method", METHODS)
def test_earlier_data_are_kept_and_not_run_again(method):
    function = Counted(bowl)
    m = model_of(function)
    earlier = mlfp.sample(m.box, 8, method, seed=0)
    data = mlfp.sample(m.box, 8, method, seed=0, data=earlier)
    assert (len(data), len(function.calls), function.repeats) == (16, 16, 0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"n": 2.5}, TypeError, "n must be a whole number"),
        ({"method": "grid"}, ValueError, "no sampling method 'grid'"),
        ({"seed": -1}, ValueError, "seed must be at least 0"),
        ({"executor": 4}, TypeError, "executor must be"),
        ({"executor": ThreadPoolExecutor}, TypeError, "executor must be"),
        ({"batch_size": 0}, ValueError, "batch_size"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"margin": -0.1}, ValueError, "share of the range"),
        ({"margin": [0.1] * 3}, ValueError, "share of the range"),
        ({"margin": {"z": 0.1}}, ValueError, "margin names 'z'"),
        ({"data": np.ones((3, 3))}, TypeError, "data must be a Dataset"),
        ({"data": mlfp.Dataset(np.ones((3, 3)), np.ones(3))}, ValueError, "3 inputs"),
        ({"block": pyo.ConcreteModel()}, TypeError, "takes a BlackBoxBlock"),
    ],
)
def test_bad_arguments_are_named_before_any_call(arguments, error, message):
    function = Counted(bowl)
    m = model_of(function)
    with pytest.raises(error, match=message):
        mlfp.sample(**{"block": m.box, "n": 5, **arguments})
    assert function.calls == []


@pytest.mark.parametrize("own_start", [None, 0.9])
def test_a_surrogate_starts_the_inputs_at_the_best_sample_unless_they_were_set(own_start):
    m = model_of()
    data = mlfp.sample(m.box, 8, seed=0, margin=0)
    expected = data.X[data.Y.argmin()]
    if own_start is not None:
        m.x[0].value = own_start
        expected = values(m.x)
    twin = m.clone()
    twin.box.set_surrogate(mlfp.fit(data, "gp", seed=0))
    assert values(twin.x).tolist() == expected.tolist() and m.x[1].value == 0.5
    assert values(twin.box.outputs) == pytest.approx(twin.box.surrogate.predict(expected))
