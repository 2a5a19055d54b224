import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import pyomo_mlfp as mlfp
from pyomo_mlfp.training.gaussian_process import _FAMILIES, _deviance
from tests.surrogates.catalogue import NAMES, points, truth

QUICK = {"gp": {}, "svr": {"C": 100}, "tree": {}, "ensemble": {"members": 2, "max_iter": 10}}
NEW = points(200, seed=7)


def uniform(count, width, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, width))


@pytest.mark.parametrize(
    ("kind", "most"), [("gp", 0.002), ("svr", 0.05), ("tree", 0.05), ("ensemble", 0.1)]
)
def test_each_kind_fits_in_the_users_units(kind, most):
    X = points(100, seed=6)
    data = mlfp.Dataset(X, truth(X), input_names=NAMES, output_names=["a", "b"])
    surrogate = mlfp.fit(data, kind, **QUICK[kind])
    misses = surrogate.predict(NEW) - truth(NEW)
    assert np.all(misses.std(axis=0) < most * truth(NEW).std(axis=0))
    assert surrogate.errors["a"].r2 > 0.98
    assert_array_equal(surrogate.domain.lower, X.min(axis=0))


@pytest.mark.parametrize("kind", QUICK)
@pytest.mark.parametrize("count", [2, 7])
def test_few_rows_and_constant_columns(kind, count):
    x = np.linspace(1, 2, count)
    X, Y = np.column_stack([x, 0 * x + 5]), np.column_stack([1e-20 * x, 0 * x + 3])
    first, second = (mlfp.fit(mlfp.Dataset(X, Y), kind, **QUICK[kind]) for _ in range(2))
    # Two rows cannot tell a slope from noise, so their mean will do.
    assert_allclose(first.predict(X), Y, rtol=0.55 if count == 2 else 0.02)
    assert_array_equal(first.predict(X + 0.1), second.predict(X + 0.1))
    assert np.isfinite(first.at(X).hessian([1, 1])).all()


@pytest.mark.parametrize(("name", "nu"), [("gaussian", np.inf), ("matern", 2.5)])
def test_the_likelihood_is_scikit_learns_at_its_best_amplitude(name, nu):
    X, y, weights = uniform(20, 2), uniform(20, 1, seed=1)[:, 0], np.linspace(0.5, 2, 20)
    logs, arguments = np.log([0.7, 1.5, 0.1]), (_FAMILIES[name], X, y, weights)
    shape = kernels.Matern([0.7, 1.5], nu=nu)
    amplitude = y @ np.linalg.solve(shape(X) + np.diag(0.1 / weights), y) / 20
    peer = GaussianProcessRegressor(
        amplitude * shape, alpha=amplitude * 0.1 / weights, optimizer=None
    )
    expected = -peer.fit(X, y).log_marginal_likelihood_value_ / 10 - 1 - np.log(2 * np.pi)
    deviance, gradient = _deviance(logs, *arguments)
    assert deviance == pytest.approx(expected)
    assert_allclose(gradient, approx_fprime(logs, lambda p: _deviance(p, *arguments)[0]), atol=1e-6)


def test_a_process_sees_through_noise_and_knows_its_error():
    X, new = uniform(120, 2), uniform(300, 2, seed=1)
    y = 50 * np.sin(3 * X[:, 0]) + np.random.default_rng(2).normal(0, 5, 120)
    surrogate = mlfp.as_surrogate(mlfp.fit(mlfp.Dataset(X, y), "gp"), std=True)
    mean, std = surrogate.predict(new).T
    misses = mean - 50 * np.sin(3 * new[:, 0])
    assert misses.std() < 2
    assert 0.5 < np.std(misses / std) < 1.5


def test_rows_beyond_the_centres_still_shape_the_mean():
    X = uniform(2500, 1)
    y = np.sin(3 * X[:, 0]) + np.random.default_rng(2).normal(0, 0.1, 2500)
    surrogate = mlfp.fit(mlfp.Dataset(X, y), "gp", kernel="gaussian", max_points=30)
    assert np.std(surrogate.predict(X)[:, 0] - np.sin(3 * X[:, 0])) < 0.01


def test_an_ensemble_disagrees_away_from_its_data():
    X = uniform(40, 1)
    fitted = mlfp.fit(mlfp.Dataset(X, np.sin(3 * X)), "ensemble", members=3, max_iter=20)
    near, far = mlfp.as_surrogate(fitted, std=True).predict([[0.0], [3.0]])[:, 1]
    assert far > 20 * near


def test_a_tree_finds_an_oblique_kink():
    def kinked(X):
        return np.abs(X[:, 0] + 2 * X[:, 1] - 0.3) + X[:, 2] ** 2

    X, new = uniform(300, 3), uniform(500, 3, seed=1)
    errors = [
        np.std(mlfp.fit(mlfp.Dataset(X, kinked(X)), "tree", **options).predict(new).T - kinked(new))
        for options in ({"depth": 1}, {"depth": 1, "oblique": False}, {"depth": 0})
    ]
    assert errors[0] < 0.005 and 0.1 < errors[1] < errors[2]


@pytest.mark.parametrize("kind", ["gp", "svr", "tree"])
def test_a_fitted_kind_is_optimised(kind, any_solver):
    X = uniform(50, 2)
    data = mlfp.Dataset(X, np.sum((X - [0.2, -0.3]) ** 2, axis=1))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-1, 1), initialize=0.7)
    m.block = mlfp.SurrogateBlock(mlfp.fit(data, kind, **QUICK[kind]), m.x)
    m.cost = pyo.Objective(expr=m.block.outputs[0])
    pyo.assert_optimal_termination(pyo.SolverFactory(any_solver).solve(m))
    assert_allclose([m.x[0].value, m.x[1].value], [0.2, -0.3], atol=0.03)


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        ("gp", "kernel", "cubic"),
        ("gp", "max_points", 0),
        ("svr", "C", -1),
        ("svr", "epsilon", None),
        ("tree", "degree", 1.5),
        ("ensemble", "members", 1),
    ],
)
def test_a_bad_option_is_named(kind, option, value):
    with pytest.raises(ValueError, match=option):
        mlfp.fit(mlfp.Dataset(uniform(9, 1), uniform(9, 1)), kind, **{option: value})
