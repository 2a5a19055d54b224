from collections import namedtuple

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp


def unit_with_own_outputs(function):
    m = pyo.ConcreteModel()
    m.unit = unit = pyo.Block()
    unit.V, unit.T = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    unit.cost, unit.waste = pyo.Var(), pyo.Var()
    unit.box = mlfp.BlackBoxBlock(function, [unit.V, unit.T], [unit.cost, unit.waste])
    m.objective = pyo.Objective(expr=unit.cost)
    return m


@pytest.mark.parametrize(
    "value",
    [
        {"waste": 2, "cost": 1, "log": "converged"},
        {"unit.waste": 2, "unit.cost": 1},
        {1: 2, 0: 1},
        namedtuple("Result", "waste cost")(2, 1),
        namedtuple("Result", "first second")(1, 2),
    ],
)
def test_own_output_variables_are_known_by_their_names(value):
    outputs = mlfp.verify(unit_with_own_outputs(lambda x: value)).outputs
    assert outputs == {"unit.cost": 1, "unit.waste": 2}


@pytest.mark.parametrize("value", [{"waste": 2}, namedtuple("Result", "waste price")(2, 1)])
def test_labels_that_partly_match_are_not_taken_by_position(value):
    with pytest.raises(ValueError, match=r"lacks the output 'unit\.cost'"):
        mlfp.verify(unit_with_own_outputs(lambda x: value))


def test_a_masked_value_is_a_failed_run():
    m = unit_with_own_outputs(lambda x: np.ma.log([1.0, -1.0]))
    assert list(mlfp.verify(m).failures) == ["unit.box"]


def test_columns_of_data_are_known_by_the_variables_local_names():
    m = unit_with_own_outputs(lambda x: (5, 5))
    names = {"input_names": ["T", "V"], "output_names": ["waste", "cost"]}
    mlfp.optimize(m, 1, seed=0, data=mlfp.Dataset([[0.6, 0.3]], [[2, 1]], **names))
    assert [v.value for v in (m.unit.V, m.unit.T, m.unit.cost, m.unit.waste)] == [0.3, 0.6, 1, 2]
    with pytest.raises(ValueError, match="Give the data's columns these names"):
        mlfp.optimize(m, 1, data=mlfp.Dataset([[0.6, 0.3]], [[1, 2]], input_names=["T", "volume"]))
