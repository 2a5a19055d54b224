import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from pyomo_mlfp import Dataset, fit
from pyomo_mlfp.training.network import effort
from pyomo_mlfp.training.network import loss as loss_module
from pyomo_mlfp.training.network.architecture import Architecture
from pyomo_mlfp.training.network.loss import Loss
from pyomo_mlfp.training.network.marquardt import _Linearisation
from pyomo_mlfp.training.network.side_by_side import joined, separated


def random_loss(widths, n_rows, activation="swish"):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(n_rows, widths[0])), rng.normal(size=(n_rows, widths[-1]))
    layers = Architecture(tuple(widths), activation)
    return Loss(layers, X, Y, rng.uniform(0.5, 2, Y.shape)), rng.normal(size=layers.n_parameters)


def differenced(loss, parameters):
    steps = 1e-6 * np.eye(len(parameters))
    changes = [loss.residuals(parameters + h) - loss.residuals(parameters - h) for h in steps]
    return np.reshape(changes, (len(parameters), -1)) / 2e-6


@given(st.lists(st.integers(1, 4), min_size=2, max_size=4), st.sampled_from(["swish", "tanh"]))
def test_derivatives_by_the_parameters_match_differences(widths, activation):
    loss, parameters = random_loss(widths, 5, activation)
    jacobian, residuals = differenced(loss, parameters), loss.residuals(parameters).ravel()
    assert_allclose(loss.jacobian(parameters), jacobian, atol=1e-6)
    value, gradient = loss.value_and_gradient(parameters)
    assert value == pytest.approx(residuals @ residuals)
    assert_allclose(gradient, 2 * jacobian @ residuals, atol=1e-4)


@pytest.mark.parametrize("n_rows", [4, 40], ids=["few rows", "many rows"])
def test_both_forms_of_the_step_solve_the_normal_equations(n_rows, monkeypatch):
    monkeypatch.setattr(loss_module, "_NUMBERS_PER_PIECE", 100)
    loss, parameters = random_loss((2, 3, 2), n_rows)
    jacobian, residuals = differenced(loss, parameters), loss.residuals(parameters)
    matrix = jacobian @ jacobian.T + 0.3 * np.eye(len(parameters))
    expected = -np.linalg.solve(matrix, jacobian @ residuals.ravel() + 0.1 * parameters)
    system = _Linearisation(loss, parameters)
    step = system.step(system.factorise(0.3), 0.3, residuals, 0.1 * parameters)
    assert_allclose(step, expected, atol=1e-6)
    determined = np.trace(np.linalg.solve(matrix, jacobian @ jacobian.T))
    assert system.effective_parameters(0.3) == pytest.approx(determined)


def test_joined_networks_predict_as_their_members_and_come_apart():
    rng = np.random.default_rng(0)
    shapes = [Architecture((2, 3, 4, n_outputs), "swish") for n_outputs in (2, 1)]
    members = [layers.network(layers.initial(rng)) for layers in shapes]
    X = rng.normal(size=(5, 2))
    expected = np.hstack([member.predict(X) for member in members])
    assert_allclose(joined(members).predict(X), expected)
    parts = separated(joined(members), [slice(0, 2), slice(2, 3)])
    assert_allclose(np.hstack([part.predict(X) for part in parts]), expected)


def surface(X):
    return np.column_stack([np.sin(2 * X[:, 0]) * X[:, 1], np.exp(X[:, 0] - X[:, 1])])


def rmse(surrogate):
    X = np.random.default_rng(9).uniform(-1, 1, (500, 2))
    return np.sqrt(np.mean((surrogate.predict(X) - surface(X)) ** 2))


@pytest.mark.parametrize("activation", ["tanh", "softplus", "relu"])
def test_hidden_and_activation_give_exactly_that_network(activation):
    X = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    options = {"hidden": (8, 6), "activation": activation, "max_iter": 60, "transform": False}
    surrogate = fit(Dataset(X, surface(X)), **options)
    assert [weight.shape for weight in surrogate.predictor.weights] == [(8, 2), (6, 8), (2, 6)]
    assert surrogate.predictor.activations[0] == activation
    assert rmse(surrogate) < (0.2 if activation == "relu" else 0.02)


@pytest.mark.parametrize(("noise", "limit"), [(0, 0.02), (0.3, 0.15)])
def test_lbfgs_fits_exact_and_noisy_data(noise, limit, monkeypatch):
    monkeypatch.setattr(effort, "_LARGEST_MATRIX", 0)
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (200, 2))
    data = Dataset(X, surface(X) + rng.normal(0, noise, (200, 2)))
    assert rmse(fit(data, hidden=(16, 16), max_iter=600)) < limit


def test_large_networks_go_to_lbfgs():
    assert effort.Effort(Architecture((5, 64, 64, 1), "swish"), 350, 1, None).suits_marquardt
    large = Architecture((5, 100, 100, 120, 120, 6), "swish")
    assert not effort.Effort(large, 1000, 1, None).suits_marquardt


def test_many_outputs_share_hidden_units():
    X = np.linspace(-1, 1, 70)
    slopes = np.arange(1, 21)
    surrogate = fit(Dataset(X, np.outer(X, slopes)), max_iter=12)
    assert_allclose(surrogate.predict([0.5]), 0.5 * slopes, rtol=0.03)


def test_many_rows_never_hold_the_jacobian():
    X = np.random.default_rng(0).uniform(-1, 1, (40_000, 2))
    data = Dataset(X, surface(X)[:, 0])
    tracemalloc.start()
    try:
        surrogate = fit(data, hidden=(12, 12), max_iter=4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.5 * 8 * len(X) * Architecture((2, 12, 12, 1), "swish").n_parameters
    assert surrogate.errors[0].r2 > 0.9


def test_clustered_samples_of_a_wide_range_give_the_minimiser():
    def trid(X):
        return np.sum((X - 1) ** 2, axis=-1) - np.sum(X[..., 1:] * X[..., :-1], axis=-1)

    rng = np.random.default_rng(0)
    X = np.vstack([rng.uniform(-16, 16, (15, 4)), rng.uniform(2, 7, (135, 4))])
    surrogate = fit(Dataset(X, trid(X)))
    found = minimize(lambda x: surrogate.predict(x)[0], X[np.argmin(trid(X))]).x
    assert trid(found) == pytest.approx(-16, abs=1e-3)
