import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.multioutput import MultiOutputRegressor
from sklearn.preprocessing import MinMaxScaler

import pyomo_mlfp as mlfp
from tests.surrogates.catalogue import PROCESSES, X, Y, fitted, points, process

NEW = points(5, seed=3)


@pytest.mark.parametrize("name", PROCESSES)
def test_derivatives_are_finite_on_training_points(name):
    work = mlfp.as_surrogate(fitted(name), std=True).at(X)
    assert np.isfinite(work.jacobian).all()
    assert np.isfinite(work.hessian(np.ones(4))).all()


@pytest.mark.parametrize("name", ["gp rbf", "gp matern 5/2", "gp matern 3.2", "gp periodic"])
def test_derivatives_are_right_on_a_training_point(name):
    assert mlfp.check_derivatives(mlfp.as_surrogate(fitted(name), std=True), X[0], tolerance=1e-3)


def test_a_process_without_any_noise_has_finite_derivatives_where_its_variance_is_zero():
    model = GaussianProcessRegressor(kernels.RBF(0.5), alpha=0.0, optimizer=None)
    work = mlfp.as_surrogate(model.fit([[0.0], [1.0]], [1.0, 2.0]), std=True).at([[0.0], [1.0]])
    assert_allclose(work.outputs, [[1, 0], [2, 0]], atol=1e-7)
    assert np.isfinite([work.jacobian.sum(), work.hessian([1, 1]).sum()]).all()


def test_std_passes_through_wrappers_in_the_users_units():
    inner = MultiOutputRegressor(process(kernels.RBF(2.0), normalize_y=True))
    model = TransformedTargetRegressor(inner, transformer=MinMaxScaler()).fit(X, Y)
    surrogate = mlfp.as_surrogate(model, output_names=["a", "b"], std=True)
    deviations = [part.predict(NEW, return_std=True)[1] for part in model.regressor_.estimators_]
    expected = np.hstack([model.predict(NEW), np.transpose(deviations) * np.ptp(Y, axis=0)])
    assert surrogate.output_names == ("a", "b", "a_std", "b_std")
    assert_allclose(surrogate.predict(NEW), expected, rtol=1e-7)


def test_std_is_refused_where_there_is_none():
    logarithmic = TransformedTargetRegressor(
        process(kernels.RBF()), func=np.log, inverse_func=np.exp
    )
    for model in (fitted("nu svr"), logarithmic.fit(X, Y)):
        with pytest.raises(ValueError, match="needs a Gaussian process or an averaging ensemble"):
            mlfp.as_surrogate(model, std=True)
    with pytest.raises(ValueError, match="already"):
        mlfp.as_surrogate(mlfp.as_surrogate(fitted("gp rbf"), std=True), std=True)


def test_a_large_batch_takes_bounded_memory():
    rng = np.random.default_rng(0)
    centers, batch = rng.random((300, 20)), rng.random((1500, 20))
    model = GaussianProcessRegressor(optimizer=None).fit(centers, centers[:, 0])
    surrogate, weights = mlfp.as_surrogate(model), rng.random((1500, 1))
    tracemalloc.start()
    hessians = surrogate.at(batch).hessian(weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * centers.size * len(batch) / 2
    assert_allclose(hessians[-1], surrogate.at(batch[-1]).hessian(weights[-1]), atol=1e-10)


def test_a_chance_constraint(any_solver):
    known = np.array([[0.0], [0.15], [0.3], [0.5], [1.0]])
    model = GaussianProcessRegressor(kernels.Matern(0.5, nu=2.5), optimizer=None)
    model.fit(known, known[:, 0] ** 2)
    grid = np.linspace(0, 1, 20001)
    mean, std = model.predict(grid[:, None], return_std=True)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0.3)
    m.gp = mlfp.SurrogateBlock(mlfp.as_surrogate(model, output_names=["y"], std=True), [m.x])
    m.safe = pyo.Constraint(expr=m.gp.outputs["y"] + 2 * m.gp.outputs["y_std"] <= 0.8)
    m.reach = pyo.Objective(expr=m.x, sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory(any_solver).solve(m))
    assert m.x.value == pytest.approx(grid[mean + 2 * std <= 0.8].max(), abs=1e-4)


def test_the_acquisition_problem_of_the_paper(any_solver):
    known = np.random.default_rng(1).random((12, 2))
    model = GaussianProcessRegressor(kernels.RBF(0.6), optimizer=None, normalize_y=True)
    model.fit(known, -np.sum((known - [0.5, 0.6]) ** 2, axis=1))
    angles = np.linspace(0, np.arccos(0.3 / 0.9), 5001)
    arc = 0.9 * np.column_stack([np.cos(angles), np.sin(angles)])
    mean, std = model.predict(arc, return_std=True)

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 1), initialize=dict(enumerate(known[0])))
    m.gp = mlfp.SurrogateBlock(mlfp.as_surrogate(model, std=True), m.x)
    m.h = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 == 0.81)
    m.g = pyo.Constraint(expr=0.3 - m.x[0] <= 0)
    m.bound = pyo.Objective(expr=m.gp.outputs[0] + 2 * m.gp.outputs[1], sense=pyo.maximize)
    pyo.assert_optimal_termination(pyo.SolverFactory(any_solver).solve(m))
    assert pyo.value(m.bound) == pytest.approx(np.max(mean + 2 * std), abs=1e-6)
