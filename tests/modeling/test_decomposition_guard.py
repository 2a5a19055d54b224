import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_mlfp as mlfp
from tests.models import bowl


def linear_but_for_the_surrogate():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-5, 5))
    m.part = pyo.Block()
    m.part.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=m.x)
    m.part.net.outputs.setlb(-100)
    m.cost = pyo.Objective(expr=m.part.net.outputs[0])
    return m


@pytest.mark.parametrize("algorithm", ["loa", "ric", "enumerate"])
def test_gdpopt_is_stopped(algorithm):
    m = linear_but_for_the_surrogate()
    m.choice = Disjunction(expr=[[m.x[0] <= -1], [m.x[0] >= 2]])
    with pytest.raises(ValueError, match=r"GDPopt.*'part.net'.*mlfp.full_space"):
        pyo.SolverFactory(f"gdpopt.{algorithm}").solve(m, nlp_solver="mlfp")


def test_mindtpy_is_stopped():
    m = linear_but_for_the_surrogate()
    m.on = pyo.Var(domain=pyo.Binary)
    m.limit = pyo.Constraint(expr=m.x[0] <= 3 * m.on - 1)
    with pytest.raises(ValueError, match=r"MindtPy.*'part.net'.*mlfp.full_space"):
        pyo.SolverFactory("mindtpy").solve(m, strategy="OA", nlp_solver="cyipopt")
