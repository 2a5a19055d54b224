"""Each element-wise function against sampled points, and its constants against autograd."""

from functools import partial

import numpy as np
import pytest
import torch
from numpy.polynomial import chebyshev

from pyomo_mlfp.surrogates.bounds import curve
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.curves import CURVES, fourth_derivative_table
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.bounds.smooth import power, product
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS
from pyomo_mlfp.surrogates.transforms.elementwise import FUNCTIONS, Elementwise
from tests.surrogates.bounds.checks import assert_encloses, random_boxes

VALUES = {name: shape.value for name, shape in (CURVES | ACTIVATIONS).items()}
IN_TORCH = {
    **{name: getattr(torch, name) for name in ("tanh", "sigmoid", "erf")},
    "swish": lambda z: z * torch.sigmoid(z),
    "softplus": lambda z: torch.log1p(torch.exp(z)),
    "mish": lambda z: z * torch.tanh(torch.log1p(torch.exp(z))),
    "gelu": lambda z: z * torch.special.ndtr(z),
}


def assert_holds_on_any_box(enclose, function):
    rng = np.random.default_rng(0)
    for reach, degree in ((1.2, 2), (4, 1), (4, 2), (50, 2), (1e3, 2), (1e-6, 2), (1e12, 1)):
        assert_encloses(
            enclose, function, *random_boxes(rng, -reach, reach, 150), rng, degree=degree
        )
    # Of an operand that has quadratic terms and an error of its own.
    assert_encloses(
        lambda x: enclose(product(x[0], activated("sin", x[1])) + x[1]),
        lambda x: function(x[:, :1] * np.sin(x[:, 1:]) + x[:, 1:]),
        *random_boxes(rng, [-2, -2], [2, 2], 200),
        rng,
    )


@pytest.mark.parametrize("name", VALUES)
def test_function(name):
    assert_holds_on_any_box(partial(activated, name), VALUES[name])


@pytest.mark.parametrize("exponent", [-3, -2, -1, -0.5, 0, 0.3, 1, 1.5, 2, 3, 3.5, 4, 7, 40])
def test_power(exponent):
    assert_holds_on_any_box(lambda x: power(x, exponent), lambda x: x ** float(exponent))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_transform(name):
    stage = Elementwise(name, np.array([0.4, -1.3, 2.0, 1e-12, 3.1, 0.4]))
    assert_holds_on_any_box(
        lambda x: stage.enclose(x[[0] * 6]), lambda x: stage.predict(x[:, [0] * 6])
    )


@pytest.mark.parametrize("name", VALUES)
def test_an_unbounded_operand_keeps_its_range(name):
    lower, upper = np.array([[-np.inf, 0.5, -np.inf]]), np.array([[np.inf, np.inf, -0.5]])
    z = np.sinh(np.linspace(-20, 20, 401))[:, None].clip(lower, upper)
    with np.errstate(all="ignore"):
        least, most = activated(name, Enclosure.of_variables(Boxes(lower, upper))).range
        values = VALUES[name](z)
    assert not (values < least).any()
    assert not (values > most).any()


def derivative(function, z, order):
    z = torch.tensor(z, requires_grad=True)
    values = function(z)
    for _ in range(order):
        (values,) = torch.autograd.grad(values.sum(), z, create_graph=True)
    return values.detach().numpy()


@pytest.mark.parametrize("name", IN_TORCH)
def test_the_table_bounds_the_fourth_derivative(name):
    z = np.linspace(-45, 45, 30001)
    table = fourth_derivative_table(name)
    cells = np.minimum(8 * np.abs(z), len(table) - 1).astype(int)
    assert (np.abs(derivative(IN_TORCH[name], z, 4)) <= table[cells]).all()


@pytest.mark.parametrize("name", [*IN_TORCH, "elu", "softsign", "atan", "asinh", "sin"])
def test_the_largest_curvature(name):
    largest = np.abs(np.diff(VALUES[name](np.linspace(-6, 6, 12001)), 2)).max() * 1e6
    assert 0.97 < largest / CURVES[name].max_curvature < 1 + 1e-7


def test_the_factor_of_the_second_derivative_is_the_norm_of_the_peano_kernel():
    nodes, x, t = chebyshev.chebpts1(4), np.linspace(-1, 1, 201), np.linspace(-1, 1, 2001)
    interpolation = np.vander(x, 4) @ np.linalg.inv(np.vander(nodes, 4))
    kernel = np.maximum(x[:, None] - t, 0) - interpolation @ np.maximum(nodes[:, None] - t, 0)
    assert 0.98 < np.trapezoid(np.abs(kernel), t).max() / curve.SECOND_DERIVATIVE_FACTOR < 1
