import gc

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_mlfp as mlfp
from tests.models import bowl, solved, values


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


def scaled_inputs():
    m = linear_but_for_the_surrogate()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 10
    return m


def test_a_model_scaled_around_its_surrogate_is_refused(any_solver):
    scaled = pyo.TransformationFactory("core.scale_model").create_using(scaled_inputs())
    with pytest.raises(ValueError, match=r"core.scale_model.*'part.net'"):
        solved(scaled, any_solver)


def test_scaling_must_follow_the_writing_out():
    m = scaled_inputs()
    scaling, writing = map(pyo.TransformationFactory, ["core.scale_model", "mlfp.full_space"])
    with pytest.raises(ValueError, match=r"core.scale_model"):
        writing.apply_to(scaling.create_using(m))
    writing.apply_to(m)
    scaled = scaling.create_using(m)
    solved(scaled)
    scaling.propagate_solution(scaled, m)
    assert values(m.x) == pytest.approx([1, 2], abs=1e-6)


def test_an_input_that_was_aggregated_away_is_refused():
    m = linear_but_for_the_surrogate()
    m.twin = pyo.Var(bounds=(-1, 0))
    m.same = pyo.Constraint(expr=m.twin == m.x[0])
    pyo.TransformationFactory("contrib.aggregate_vars").apply_to(m)
    with pytest.raises(ValueError, match=r"aggregate_vars.*'x\[0\]'"):
        solved(m)


@pytest.mark.parametrize("collected", [False, True])
def test_the_outputs_of_a_replaced_block_are_refused(collected):
    m = linear_but_for_the_surrogate()
    if not collected:
        solved(m)
    old = m.part.net
    m.part.del_component(old)
    m.part.net = mlfp.SurrogateBlock(bowl([0, 0]), inputs=m.x)
    if collected:
        del old
        gc.collect()
    with pytest.raises(ValueError, match=r"deleted or replaced.*set_surrogate"):
        solved(m)
