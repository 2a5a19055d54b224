import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    ExternalGreyBoxModel,
)
from scipy.sparse import coo_matrix

import pyomo_mlfp as mlfp


def all_entries(matrix):
    rows, columns = np.indices(np.shape(matrix)).reshape(2, -1)
    return coo_matrix((np.ravel(matrix), (rows, columns)))


class FirstOrder(ExternalGreyBoxModel):
    """The output `a**2 b`, the constraint `exp(a) - b` and the objective `a b`."""

    slip = 1.0

    def input_names(self):
        return ["a", "b"]

    def output_names(self):
        return ["rate"]

    def equality_constraint_names(self):
        return ["balance"]

    def has_objective(self):
        return True

    def set_input_values(self, values):
        self.a, self.b = values

    def evaluate_outputs(self):
        return np.array([self.a**2 * self.b])

    def evaluate_equality_constraints(self):
        return np.array([math.exp(self.a) - self.b])

    def evaluate_objective(self):
        return self.a * self.b

    def evaluate_jacobian_outputs(self):
        return all_entries([[2 * self.a * self.b, self.slip * self.a**2]])

    def evaluate_jacobian_equality_constraints(self):
        return all_entries([[math.exp(self.a), -1.0]])

    def evaluate_grad_objective(self, out=None):
        return np.array([self.b, self.a])


class Exact(FirstOrder):
    def set_output_constraint_multipliers(self, values):
        self.on_output = values[0]

    def set_equality_constraint_multipliers(self, values):
        self.on_constraint = values[0]

    def evaluate_hessian_outputs(self):
        return 2 * self.on_output * all_entries([[self.b, 0], [self.a, 0]])

    def evaluate_hessian_equality_constraints(self):
        return self.on_constraint * all_entries([[math.exp(self.a), 0], [0, 0]])

    def evaluate_hessian_objective(self):
        return all_entries([[0, 0], [1.0, 0]])


def faulty(**methods):
    return type("Faulty", (Exact,), methods)()


@pytest.mark.parametrize("at", [None, [0, 0], [1e-12, 1e9], [[-3, 2], [30, 1e-7]]])
def test_right_derivatives_pass(at):
    check = mlfp.check_derivatives(Exact(), at)
    assert check.passed and check.hessian_error < 1e-4


def test_a_grey_box_need_not_give_hessians():
    check = mlfp.check_derivatives(FirstOrder())
    assert check and check.hessian_error is None
    assert "not given" in repr(check)


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"slip": 1.001}, "The derivative of output 'rate' in input 'b' is"),
        ({"slip": math.nan}, "output 'rate' in input 'b' is nan"),
        ({"slip": 0.0}, "output 'rate' in input 'b' is 0,"),
        ({"evaluate_grad_objective": lambda s: [s.b, -s.a]}, "the objective in input 'b'"),
        (
            {"evaluate_hessian_equality_constraints": lambda s: all_entries(np.zeros((2, 2)))},
            "second derivative of constraint 'balance' in input 'a' and input 'a'",
        ),
        (
            {"set_output_constraint_multipliers": lambda s, _: setattr(s, "on_output", 1.0)},
            "second derivative of a weighted sum",
        ),
        ({"evaluate_hessian_objective": lambda s: all_entries(1 - np.eye(2))}, "lower triangle"),
    ],
)
def test_a_fault_is_named(methods, message):
    check = mlfp.check_derivatives(faulty(**methods))
    assert not check
    assert message in check.problems[0] and message in repr(check)


def test_a_changing_pattern_is_a_fault():
    model = faulty(evaluate_jacobian_outputs=lambda s: coo_matrix([[2 * s.a * s.b, s.a**2]]))
    (problem,) = mlfp.check_derivatives(model, [1, 0]).problems
    assert "changes its sparsity pattern" in problem


@given(st.integers(-9, 9), st.integers(-12, 12), st.sampled_from([0, 1e4]), st.booleans())
def test_the_verdict_does_not_depend_on_units(input_power, output_power, offset, is_wrong):
    unit, size = 10.0**input_power, 10.0**output_power

    class Scaled(FirstOrder):
        def evaluate_outputs(self):
            return [size * (offset + math.sin(self.b / unit))]

        def evaluate_jacobian_outputs(self):
            return all_entries([[0, (1 + is_wrong / 100) * size / unit * math.cos(self.b / unit)]])

    assert mlfp.check_derivatives(Scaled(), [1, 0.7 * unit]).passed != is_wrong


def test_a_point_at_the_edge_of_the_models_range():
    def outputs(self):
        if self.a < 1:
            raise ValueError("out of range")
        return [self.a**2 * self.b]

    assert mlfp.check_derivatives(faulty(evaluate_outputs=outputs), [1, 2])


def test_a_block_is_checked_at_its_inputs():
    m = pyo.ConcreteModel()
    m.box = ExternalGreyBoxBlock(external_model=faulty(slip=2.0))
    with pytest.raises(ValueError, match="no finite value"):
        mlfp.check_derivatives(m.box)
    m.box.inputs.set_values({"a": 3.0, "b": 1.0})
    assert "is 18, but finite differences give 9" in mlfp.check_derivatives(m.box).problems[0]


def test_a_surrogate_block_and_its_grey_box():
    rows = np.random.default_rng(0).random((30, 2))
    surrogate = mlfp.fit(mlfp.Dataset(rows, np.prod(rows, axis=1)), "tree")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.5)
    m.block = mlfp.SurrogateBlock(surrogate, lambda m, t: [m.x[t], 0.2], over=range(2))
    for model in (m.block, m.block.get_external_model(), mlfp.SurrogateGreyBox(surrogate)):
        assert mlfp.check_derivatives(model).hessian_error < 1e-6


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="takes 2 inputs"):
        mlfp.check_derivatives(Exact(), [1, 2, 3])
    with pytest.raises(ValueError, match=r"has shape \(1, 1\). It must be \(1, 2\)"):
        mlfp.check_derivatives(faulty(evaluate_jacobian_outputs=lambda s: coo_matrix([[1.0]])))
