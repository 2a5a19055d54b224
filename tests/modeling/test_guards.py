import gc

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.contrib.pyros import BoxSet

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


def scaled_inputs():
    m = linear_but_for_the_surrogate()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 10
    return m


@pytest.mark.parametrize("rename", [True, False])
def test_a_scaled_model_is_solved(our_solver, rename):
    m = scaled_inputs()
    m.scaling_factor[m.part.net.inputs] = 0.1
    m.scaling_factor[m.part.net.outputs] = 3
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(m, rename=rename)
    solved(scaled, our_solver)
    scaling.propagate_solution(scaled, m)
    assert values(m.x) + values(m.part.net.outputs) == pytest.approx([1, 2, 0, 3], abs=1e-6)


def test_what_needs_the_block_as_declared_says_so(asl):
    scaled = pyo.TransformationFactory("core.scale_model").create_using(scaled_inputs())
    for use in (
        pyo.SolverFactory("cyipopt").solve,
        pyo.TransformationFactory("mlfp.full_space").apply_to,
        lambda m: m.part.net.set_surrogate(bowl([0, 0])),
    ):
        with pytest.raises(ValueError, match=r"'part.net' was rewritten.*core.scale_model"):
            use(scaled)


def test_scaling_may_follow_the_writing_out():
    m = scaled_inputs()
    pyo.TransformationFactory("mlfp.full_space").apply_to(m)
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(m)
    solved(scaled)
    scaling.propagate_solution(scaled, m)
    assert values(m.x) == pytest.approx([1, 2], abs=1e-6)


@pytest.mark.parametrize("name", ["core.scale_model", "contrib.aggregate_vars"])
def test_a_plain_grey_box_that_a_transformation_skipped_is_refused(name):
    m = pyo.ConcreteModel()
    m.x, m.twin = pyo.Var(), pyo.Var()
    m.same = pyo.Constraint(expr=m.twin == m.x)
    m.net = ExternalGreyBoxBlock()
    m.net.set_external_model(mlfp.SurrogateGreyBox(bowl([1])), inputs=[m.x])
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    pyo.TransformationFactory(name).apply_to(m)
    with pytest.raises(ValueError, match=rf"{name}.*'net'"):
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


def plain_model():
    m = pyo.ConcreteModel()
    m.x, m.q = pyo.Var(bounds=(0, 3), initialize=1), pyo.Param(initialize=2, mutable=True)
    m.net = ExternalGreyBoxBlock()
    m.net.set_external_model(mlfp.SurrogateGreyBox(bowl([0])), inputs=[m.x])
    m.cap = pyo.Constraint(expr=m.net.outputs[0] <= m.q)
    m.gain = pyo.Objective(expr=-m.x)
    return m


@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_highs_does_not_leave_out_a_plain_grey_box(name):
    m = plain_model().clone()
    with pytest.raises(ValueError, match=r"only algebra.*'net'.*mlfp.full_space"):
        solved(m, name)
    m.net.deactivate()
    solved(m, name)
    assert m.x.value == 3


def test_pyros_does_not_leave_out_a_plain_grey_box():
    m, sqp = plain_model(), pyo.SolverFactory("mlfp")
    with pytest.raises(ValueError, match=r"PyROS.*'net'.*SurrogateBlock"):
        pyo.SolverFactory("pyros").solve(m, [m.x], [], [m.q], BoxSet([(1, 3)]), sqp, sqp)
