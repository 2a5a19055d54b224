import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pytest import approx

import pyomo_mlfp as mlfp
from tests.models import bowl, solved, values


def test_in_a_plain_block(any_solver):
    m = pyo.ConcreteModel()
    grey_box = mlfp.SurrogateGreyBox(bowl([1, 2], ("a", "b"), ("distance", "total")))
    m.net = ExternalGreyBoxBlock(external_model=grey_box)
    assert m.net.outputs["distance"].value == approx(5)
    m.net.inputs["b"].setub(1)
    m.cost = pyo.Objective(expr=m.net.outputs["distance"])
    solved(m, any_solver)
    twin = m.clone()
    twin.net.inputs["a"].setlb(2)
    solved(twin, any_solver)
    assert values(m.net.inputs) == approx([1, 1], abs=1e-6)
    assert values(twin.net.inputs) == approx([2, 1], abs=1e-6)


def test_patterns_keep_their_zeros_and_the_hessian_is_a_lower_triangle():
    grey_box = mlfp.SurrogateGreyBox(bowl([1, 2]))
    grey_box.set_input_values([1, 2])
    grey_box.set_output_constraint_multipliers([3, 7])
    jacobian, hessian = grey_box.evaluate_jacobian_outputs(), grey_box.evaluate_hessian_outputs()
    assert (jacobian.nnz, hessian.nnz) == (4, 3)
    assert jacobian.toarray() == approx(np.array([[0, 0], [1, 1]]))
    assert hessian.toarray() == approx(6 * np.eye(2))
    assert (hessian.row >= hessian.col).all()


def test_several_blocks_may_be_given_the_same_one(any_solver):
    m = pyo.ConcreteModel()
    m.net = ExternalGreyBoxBlock([1, 2], external_model=mlfp.SurrogateGreyBox(bowl([0])))
    m.cost = pyo.Objective(expr=sum(b.outputs[0] - 2 * k * b.inputs[0] for k, b in m.net.items()))
    solved(m, any_solver)
    assert [block.inputs[0].value for block in m.net.values()] == approx([1, 2], abs=1e-6)
