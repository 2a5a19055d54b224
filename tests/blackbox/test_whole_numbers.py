import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunction

import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, model_of, values

BOILING_POINTS = [329.2, 351.4, 373.1, 383.8]


def column(wiring="binaries"):
    """Least, 0.0018, with 17 trays, the second solvent and a reflux of 2."""

    def cost(x):
        boiling_point = x[2:] @ BOILING_POINTS if wiring == "binaries" else x[2]
        return (x[0] - 17.3) ** 2 / 50 + (x[1] - 2) ** 2 + ((boiling_point - 351.4) / 20) ** 2

    m = pyo.ConcreteModel()
    m.trays, m.reflux = pyo.Var(within=pyo.Integers, bounds=(4.5, 40)), pyo.Var(bounds=(1, 4))
    m.y = pyo.Var(range(4), within=pyo.Binary)
    m.one = pyo.Constraint(expr=sum(m.y.values()) == 1)
    m.height = pyo.Constraint(expr=m.trays + 20 * m.y[3] <= 40)
    solvent = [sum(b * y for b, y in zip(BOILING_POINTS, m.y.values(), strict=True))]
    if wiring == "equality":
        m.boiling_point = pyo.Var(bounds=(300, 400))
        m.lookup = pyo.Constraint(expr=m.boiling_point == solvent[0])
        solvent = [m.boiling_point]
    inputs = [m.trays, m.reflux, *(m.y.values() if wiring == "binaries" else solvent)]
    m.box = mlfp.BlackBoxBlock(Counted(cost), inputs, ["f"])
    m.cost = pyo.Objective(expr=m.box.outputs["f"])
    return m


def assert_valid(function):
    X = np.array(function.calls)
    boiling_points = X[:, 2] if X.shape[1] == 3 else X[:, 2:] @ BOILING_POINTS
    assert set(X[:, 0]) <= set(range(5, 41)) and set(boiling_points) <= set(BOILING_POINTS)
    assert (X[boiling_points == 383.8, 0] <= 20).all() and function.repeats == 0
    return set(boiling_points)


@pytest.mark.parametrize("wiring", ["binaries", "expression", "equality"])
@pytest.mark.parametrize("method", ["lhs", "adaptive"])
def test_samples_are_whole_and_valid_and_try_every_choice(wiring, method):
    m = column(wiring)
    assert len(mlfp.sample(m.box, 24, method, seed=0)) == 24
    assert len(assert_valid(m.box.function)) == 4


@pytest.mark.parametrize("wiring", ["binaries", "equality"])
def test_refine_finds_the_trays_and_the_solvent(wiring):
    m = column(wiring)
    result = mlfp.optimize(m, 60, seed=0, target=0.0019)
    assert_valid(m.box.function)
    assert result.objective <= 0.0019 and (m.trays.value, *values(m.y)) == (17, 0, 1, 0, 0)
    assert mlfp.verify(m).feasible


@settings(max_examples=8)
@given(st.lists(st.integers(-3, 3), min_size=3, max_size=3), st.booleans())
def test_a_small_space_is_run_whole_and_once(weights, is_curved):
    def body(x):
        return sum(w * v for w, v in zip(weights, x, strict=True)) + x[0] * (
            x[1] if is_curved else 4
        )

    m = model_of(Counted(np.sum), n=3, bounds=(0, 2))
    m.x.domain = pyo.Integers
    m.rule = pyo.Constraint(expr=body(list(m.x.values())) <= 2)
    mlfp.sample(m.box, 40, "lhs", seed=0)
    valid = [x for x in itertools.product(range(3), repeat=3) if body(x) <= 2]
    assert sorted(m.box.function.calls) == valid


def test_an_integer_that_no_black_box_reads_is_optimised_for_each_run():
    m = model_of(lambda x: 2.5 + x[0], n=1)
    m.pumps = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 9))
    m.enough = pyo.Constraint(expr=m.pumps >= m.box.outputs["f"])
    m.cost.expr = m.pumps
    for record in mlfp.optimize(m, 3, seed=0).history:
        assert record.objective == np.ceil(2.5 + record.inputs["x[0]"])


def test_data_are_traced_to_a_choice_and_a_fraction_is_never_the_answer():
    m = column("expression")
    data = mlfp.Dataset([[17.3, 2, 351.4], [17, 2, 351.4]], [0.0, 0.0018])
    result = mlfp.optimize(m, 1, seed=0, data=data)
    assert result.objective == 0.0018 and values(m.y).tolist() == [0, 1, 0, 0]


def test_what_cannot_be_whole_is_refused_before_any_call():
    m = column()
    with pytest.raises(ValueError, match=r"the integer trays is 22\.25"):
        mlfp.verify(m)
    m.odd = pyo.Constraint(expr=2 * m.trays == 21)
    with pytest.raises(ValueError, match=r"region is empty.*odd"):
        mlfp.optimize(m, 9)
    m.either = Disjunction(expr=[[m.reflux <= 2], [m.reflux >= 3]])
    with pytest.raises(ValueError, match=r"gdp\.bigm"):
        mlfp.optimize(m, 9)
    assert not m.box.function.calls


def test_such_an_integer_may_be_limited_from_above_by_an_output():
    m = model_of(lambda x: 2.5 + x[0], n=1)
    m.batches = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(1, 99))
    m.supply = pyo.Constraint(expr=m.batches <= m.box.outputs["f"] ** 2)
    m.cost.expr = -m.batches
    for record in mlfp.optimize(m, 3, seed=0).history:
        assert record.objective == -np.floor((2.5 + record.inputs["x[0]"]) ** 2)


def test_many_choices_get_about_equal_shares():
    m = model_of(np.sum, n=13)
    for j in range(12):
        m.x[j].domain = pyo.Binary
    m.one = pyo.Constraint(expr=sum(m.x[j] for j in range(12)) == 1)
    shares = mlfp.sample(m.box, 24, "lhs", seed=0).X[:, :12].sum(axis=0)
    assert 1 <= shares.min() <= shares.max() <= 3


def test_a_flow_that_is_off_or_above_its_minimum_is_never_run_in_between():
    m = model_of(Counted(lambda x: (x[0] - 0.3) ** 2), n=1)
    m.on = pyo.Var(within=pyo.Binary)
    m.most, m.least = pyo.Constraint(expr=m.x[0] <= m.on), pyo.Constraint(expr=m.x[0] >= m.on / 2)
    assert mlfp.optimize(m, 10, seed=0).objective == pytest.approx(0.04)
    assert not [x for (x,) in m.box.function.calls if 1.1e-8 < x < 0.5 - 1e-7]
