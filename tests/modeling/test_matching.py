import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from tests.models import bowl

NAMED = bowl([1, 2], ("T", "P"), ("cost", "total"))


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block()
    m.unit.T, m.unit.P = pyo.Var(), pyo.Var()
    m.x, m.y = pyo.Var(["T", "P"]), pyo.Var(["cost", "total"])
    return m


def test_a_list_in_another_order_than_the_models_gets_a_warning(m):
    m.right = mlfp.SurrogateBlock(NAMED, [m.unit.T, m.x["P"]], [m.y["cost"], m.y["total"]])
    with pytest.warns(UserWarning, match=r"inputs \['unit.P', 'unit.T'\]"):
        m.first = mlfp.SurrogateBlock(NAMED, [m.unit.P, m.unit.T])
    with pytest.warns(UserWarning, match=r"inputs \['x\[P\]', 'x\[T\]'\]"):
        m.second = mlfp.SurrogateBlock(NAMED, [m.x["P"], m.x["T"]])
    with pytest.warns(UserWarning, match=r"outputs \['y\[total\]', 'y\[cost\]'\]"):
        m.third = mlfp.SurrogateBlock(NAMED, m.x, [m.y["total"], m.y["cost"]])


def test_a_model_without_names_gets_a_warning_after_one_that_was_reordered(m):
    m.plain = mlfp.SurrogateBlock(NAMED, m.x)
    m.plain.set_surrogate(bowl([1, 2]))
    m.crossed = mlfp.SurrogateBlock(NAMED, {"P": 2, "T": 1})
    assert m.crossed.outputs["cost"].value == 0
    with pytest.warns(UserWarning, match=r"block's order, \['P', 'T'\].*input_names"):
        m.crossed.set_surrogate(bowl([1, 2]))
    assert m.crossed.outputs["cost"].value == 2


def test_numbers_out_of_order_get_a_warning(m):
    with pytest.warns(UserWarning, match=r"outputs \['1', '0'\] are taken by position"):
        m.net = mlfp.SurrogateBlock(bowl([1, 2]), m.x, {1: m.y["total"], 0: m.y["cost"]})


def test_a_series_is_matched_by_its_labels(m):
    m.net = mlfp.SurrogateBlock(NAMED, pd.Series({"P": 5.0, "T": 1.0}))
    assert m.net.outputs["cost"].value == 9


def test_names_in_no_order_are_refused(m):
    m.names = pyo.Set(initialize=["T", "P"], ordered=False)
    m.numbers = pyo.Set(initialize=[8, 1], ordered=False)
    m.u, m.v = pyo.Var(m.names), pyo.Var(m.numbers, initialize={1: 1, 8: 5})
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), m.v)
    assert m.net.outputs[0].value == 9
    with pytest.raises(TypeError, match=r"'u' are indexed by a set without an order"):
        m.other = mlfp.SurrogateBlock(bowl([1, 2]), m.u)


def test_a_swapped_model_is_compared_with_the_names_of_your_outputs(m):
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), m.x, [m.y["total"], m.y["cost"]])
    with pytest.warns(UserWarning, match=r"outputs .* are taken by position"):
        m.net.set_surrogate(NAMED)


def test_a_numbered_var_is_not_taken_for_a_name(m):
    m.z = pyo.Var([1, 2])
    m.net = mlfp.SurrogateBlock(bowl([0], None, ("0", "1")), [3], [m.z[1], m.z[2]])
    assert (m.z[1].value, m.z[2].value) == (9, 3)
