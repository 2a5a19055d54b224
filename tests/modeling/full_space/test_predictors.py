"""Each kind's algebra holds at the forward pass, and its bounds hold over the inputs' box."""

import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from pyomo_mlfp import SurrogateBlock, as_surrogate, fit
from pyomo_mlfp.training.dataset import Dataset
from tests.surrogates import catalogue
from tests.surrogates.converters.onnx.test_operators import MODELS
from tests.surrogates.converters.pytorch.modules import around
from tests.surrogates.torch_reference import perceptron

KINKED = {
    *(
        "gp matern 1/2",
        "gp matern 0.8",
        "gp matern 3.2",
    ),
    *("normalizer l1", "normalizer max", "ridge laplacian"),
}


def written_out(surrogate, lower, upper, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(len(start)), bounds=lambda m, i: (lower[i], upper[i]), initialize=list(start)
    )
    m.block = SurrogateBlock(surrogate, inputs=list(m.x.values()))
    pyo.TransformationFactory("mlfp.full_space").apply_to(m)
    return m


def assert_exact(surrogate, lower=-3.0, upper=3.0, fraction=None):
    lower, upper = (np.broadcast_to(side, surrogate.n_inputs) for side in (lower, upper))
    fraction = np.linspace(0.2, 0.9, len(lower)) if fraction is None else np.array(fraction)
    start = np.clip(lower + fraction * (upper - lower), lower, upper)
    m = written_out(surrogate, lower.tolist(), upper.tolist(), start.tolist())
    outputs = [variable.value for variable in m.block.outputs.values()]
    np.testing.assert_allclose(outputs, surrogate.predict(start), rtol=1e-8, atol=1e-10)
    for constraint in m.component_data_objects(pyo.Constraint, active=True):
        left, right = map(pyo.value, constraint.expr.args)
        assert left == pytest.approx(right, rel=1e-9, abs=1e-9) or (
            not constraint.equality and left < right
        )
    for variable in m.block.full_space.variables.values():
        assert variable.lb is None or variable.lb <= variable.value
        assert variable.ub is None or variable.value <= variable.ub
    return m


SMOOTH = [
    *(nn.Tanh(), nn.Sigmoid(), nn.SiLU(), nn.Softplus(), nn.Softplus(beta=900), nn.Mish()),
    *(nn.GELU(), nn.GELU("tanh"), nn.ELU(), nn.Softsign(), nn.LogSigmoid(), torch.erf),
    lambda z: z + torch.sin(z) ** 2 * torch.cos(z),
    lambda z: (1 + z.square()).sqrt().log().atan() + 1 / (1 + (z * z).exp()),
]


@pytest.mark.parametrize("activation", SMOOTH)
def test_smooth_activation(activation):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        surrogate = as_surrogate(around(activation))
    for corner in ([0, 0, 0], [1, 0, 1], None):
        assert_exact(surrogate, fraction=corner)


@given(
    activation=st.sampled_from([nn.SiLU, nn.Mish, nn.GELU, nn.Tanh]),
    fraction=st.lists(st.floats(0, 1), min_size=2, max_size=2),
    lower=st.floats(-20, 20),
    extent=st.floats(0, 30),
)
def test_bounds_are_finite_and_hold_anywhere(activation, fraction, lower, extent):
    surrogate = as_surrogate(perceptron([2, 3, 3, 1], activation))
    m = assert_exact(surrogate, lower, lower + extent, fraction)
    assert all(None not in v.bounds for v in m.block.full_space.variables.values())


@pytest.mark.parametrize("name", ["same", "softmax", "layer norm", "gate", "concat", "identity"])
def test_onnx_graph(name):
    assert_exact(as_surrogate(MODELS[name]))


@pytest.mark.parametrize("name", [name for name in catalogue.ESTIMATORS if name not in KINKED])
def test_estimator(name):
    assert_exact(as_surrogate(catalogue.fitted(name)), catalogue.LOWER, catalogue.UPPER)


@pytest.mark.parametrize("name", ["gp rbf", "gp product"])
def test_standard_deviation(name):
    assert_exact(as_surrogate(catalogue.fitted(name), std=True), catalogue.LOWER, catalogue.UPPER)


def test_smoothed_trees():
    fitted = fit(Dataset(catalogue.X, catalogue.Y[:, :1]), kind="tree")
    for trees in (catalogue.fitted("tree"), fitted):
        smoothed = as_surrogate(trees, smoothing=0.1, domain=catalogue.X)
        assert_exact(smoothed, catalogue.LOWER, catalogue.UPPER)


@pytest.mark.parametrize("name", sorted(KINKED))
def test_what_has_no_algebraic_form_is_refused(name):
    with pytest.raises(ValueError, match="'block' cannot be written in full space: it holds"):
        assert_exact(as_surrogate(catalogue.fitted(name)), catalogue.LOWER, catalogue.UPPER)


def test_kriging_whose_deviation_holds_a_sum_without_terms():
    from tests.surrogates.converters.smt.models import trained

    surrogate = as_surrogate(trained(corr="matern52", poly="linear"), std=True)
    assert_exact(surrogate, catalogue.LOWER, catalogue.UPPER)
