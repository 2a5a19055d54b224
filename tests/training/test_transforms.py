"""`fit` chooses logarithms and powers by itself."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import boxcox

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.training.scaling import ColumnTransform

QUICK = {"mlp": {"max_iter": 40}, "ensemble": {"members": 2, "max_iter": 30}, "svr": {"C": 100}}


def concentrations(count, seed):
    return 10 ** np.random.default_rng(seed).uniform([-4, -1], [0, 3], (count, 2))


def rate(X):
    return 3 * X[:, 0] ** 1.3 / X[:, 1] ** 0.7


@cache
def fitted(kind):
    X = concentrations(60, seed=0)
    return mlfp.fit(mlfp.Dataset(X, rate(X)), kind, **QUICK.get(kind, {}))


@pytest.mark.parametrize(
    ("kind", "limit"),
    [("mlp", 1e-3), ("gp", 1e-4), ("tree", 1e-9), ("svr", 0.05), ("ensemble", 1e-3)],
)
def test_a_rate_law_over_decades_has_small_relative_errors(kind, limit):
    X = concentrations(200, seed=1)
    assert np.median(np.abs(fitted(kind).predict(X)[:, 0] / rate(X) - 1)) < limit


def test_derivatives_and_files_are_in_the_users_units(tmp_path):
    x = np.array([0.01, 20.0])
    fitted("tree").save(tmp_path / "rate")
    jacobian = mlfp.load(tmp_path / "rate").at(x).jacobian[0]
    assert_allclose(jacobian, rate(x[None]) * [1.3, -0.7] / x, rtol=1e-8)


def test_a_solver_may_start_at_zero(our_solver):
    m = pyo.ConcreteModel()
    m.a = pyo.Var(bounds=(0, 1), initialize=0)
    m.unit = mlfp.SurrogateBlock(fitted("tree"), inputs=[m.a, 1.0])
    m.cost = pyo.Objective(expr=m.unit.outputs[0] - 2 * m.a)
    pyo.assert_optimal_termination(pyo.SolverFactory(our_solver).solve(m))
    assert m.a.value == pytest.approx((2 / 3.9) ** (1 / 0.3), rel=1e-4)


@pytest.mark.parametrize("kind", ["gp", "ensemble"])
def test_a_deviation_grows_with_an_output_that_was_fitted_in_its_logarithm(kind):
    X = np.array([[1e-3, 100.0], [0.3, 1.0]])
    mean, deviation = mlfp.as_surrogate(fitted(kind), std=True).predict(X).T
    assert_allclose(mean, fitted(kind).predict(X)[:, 0], rtol=1e-9)
    assert np.all((deviation > 0) & (deviation < 0.01 * mean))


def test_each_output_gets_the_inputs_that_suit_it():
    def outputs(X):
        return np.column_stack([X @ [2000, -1], -rate(X), np.full(len(X), 7.0)])

    X, new = concentrations(60, seed=0), concentrations(20, seed=1)
    surrogate = mlfp.fit(mlfp.Dataset(X, outputs(X)), "tree")
    assert_allclose(surrogate.predict(new), outputs(new), rtol=1e-7)
    assert [error.r2 for error in surrogate.errors.values()] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize("options", [{"transform": False}, {"activation": "relu"}, {"hidden": ()}])
def test_a_plain_network_can_be_had(options):
    X = concentrations(40, seed=0)
    surrogate = mlfp.fit(mlfp.Dataset(X, rate(X)), max_iter=2, **options)
    assert isinstance(surrogate.predictor, Network)


@given(
    st.integers(-200, 200),
    st.integers(1, 12),
    st.sampled_from([-1, 1]),
    st.sampled_from([0.0, 0.25, 0.5, -1.0]),
)
def test_a_transform_is_a_box_cox_transform_in_any_units(exponent, decades, sign, power):
    sizes = np.logspace(0, decades, 9)[:, None]
    table = sign * sizes * 10.0**exponent
    transform = ColumnTransform.of(table, np.array([power]))
    found, expected = transform.apply(table), boxcox(sizes, power)
    assert_allclose(found, (expected - expected.mean()) / expected.std(), atol=1e-9)
    if power >= 0:
        restored = compose(transform.scales.backward, *transform.after).predict(found)
        assert_allclose(restored, table, rtol=1e-7)
    assert np.isfinite(transform.apply(np.array([[0.0], -table[-1]]))).all()
