import sys

import pyomo.environ as pyo
import pytest
from torch import nn

from pyomo_mlfp import SurrogateBlock, compare
from tests.surrogates.torch_reference import perceptron


def problem(activation=nn.SiLU):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-2, 2), initialize=0.3)
    m.net = SurrogateBlock(perceptron([2, 6, 1], activation), inputs=m.x)
    m.limit = pyo.Constraint(expr=m.x[0] + m.x[1] >= 1)
    m.gain = pyo.Objective(expr=m.net.outputs[0] - m.x[0] ** 2 - m.x[1] ** 2, sense=pyo.maximize)
    return m


def test_each_way_reaches_one_optimum_and_the_model_is_untouched():
    m = problem()
    table = compare(m, options={"tol": 1e-9, "independent_vars": [m.x]})
    assert [variable.value for variable in m.x.values()] == [0.3, 0.3]
    assert not hasattr(m.net, "full_space")

    pyo.SolverFactory("mlfp").solve(m)
    sizes = {method: (row["variables"], row["constraints"]) for method, row in table.items()}
    assert sizes == {"mlfp": (3, 2), "mlfp_ipopt": (3, 2), "full_space": (17, 16)}
    for row in table.values():
        assert row["status"] == "optimal"
        assert row["objective"] == pytest.approx(pyo.value(m.gain), abs=1e-6)
        assert min(row["build_time"], row["solve_time"], row["iterations"]) > 0
    assert len(repr(table).splitlines()) == 4
    assert table.to_frame().loc["full_space", "variables"] == 17


def test_a_model_without_a_smooth_algebraic_form_is_skipped_with_the_reason():
    table = compare(problem(nn.ReLU))
    assert (table["full_space"]["status"], table["full_space"]["objective"]) == ("skipped", None)
    assert "ReLU network or a tree is written out with binaries" in repr(table)


def test_without_cyipopt(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    table = compare(problem())
    assert [row["status"] for row in table.values()] == ["optimal"] * 3
    assert table["full_space"]["objective"] == pytest.approx(table["mlfp"]["objective"], abs=1e-6)


def test_a_mistyped_option():
    with pytest.raises(ValueError, match="Did you mean 'max_iter'"):
        compare(problem(), options={"maxiter": 3})
