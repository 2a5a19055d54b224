import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.composites.reorder import rearranged
from tests.surrogates.catalogue import NAMES, X, fitted, own_prediction, points

MEMBERS = ["cubic", "pls", "gp rbf"]
NEW = points(4, seed=5)


@given(st.lists(st.floats(0.01, 10), min_size=3, max_size=3))
def test_mean_and_spread_are_weighted(weights):
    predictions = np.array([own_prediction(name, NEW) for name in MEMBERS])
    mean = np.average(predictions, axis=0, weights=weights)
    spread = np.sqrt(np.average((predictions - mean) ** 2, axis=0, weights=weights))
    combined = mlfp.ensemble(map(fitted, MEMBERS), weights, std=True)
    assert_allclose(combined.predict(NEW), np.hstack([mean, spread]))


def test_the_spread_of_members_that_agree_has_finite_derivatives():
    work = mlfp.ensemble([fitted("cubic")] * 3, std=True).at(NEW)
    assert_allclose(work.outputs[:, 2:], 0, atol=1e-10)
    assert_allclose(work.jacobian[:, 2:], 0, atol=1e-10)
    assert_allclose(work.hessian([0, 0, 1, 1]), 0, atol=1e-2)


def test_bagging_has_a_spread():
    scaler, bagging = fitted("bagging")
    pairs = zip(bagging.estimators_, bagging.estimators_features_, strict=True)
    predictions = [member.predict(scaler.transform(NEW)[:, columns]) for member, columns in pairs]
    surrogate = mlfp.as_surrogate(fitted("bagging"), std=True)
    assert_allclose(surrogate.predict(NEW)[:, 1], np.std(predictions, axis=0))


def test_names_and_domains_carry_over():
    first = mlfp.as_surrogate(fitted("cubic"), input_names=NAMES, domain=X[:30])
    second = mlfp.as_surrogate(fitted("pls"), output_names=["a", "b"], domain=X[30:])
    combined = mlfp.ensemble([first, second], std=True)
    assert combined.input_names == tuple(NAMES)
    assert combined.output_names == ("a", "b", "a_std", "b_std")
    assert_allclose(combined.domain.upper, X.max(axis=0))
    assert combined.domain.envelope is None
    twin = mlfp.as_surrogate(fitted("pls"), domain=X[:30])
    assert mlfp.ensemble([first, twin]).domain.envelope.level(X[:30]).max() <= 1
    with pytest.raises(ValueError, match="different input_names"):
        mlfp.ensemble([first, mlfp.as_surrogate(second, input_names=NAMES[::-1])])


@pytest.mark.parametrize("weights", [[1], [2, -1], [0, 0], [1, np.nan], [1, np.inf]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="Give 2 finite weights"):
        mlfp.ensemble([fitted("cubic"), fitted("pls")], weights)


def test_bad_members_are_refused():
    with pytest.raises(ValueError, match=r"same number of outputs, but have \[2, 1\]"):
        mlfp.ensemble([fitted("cubic"), fitted("lasso")])
    with pytest.raises(ValueError, match="at least one"):
        mlfp.ensemble([])
    with pytest.raises(TypeError, match="list of models"):
        mlfp.ensemble(fitted("forest"))
    with pytest.raises(ValueError, match="zero gradient"):
        mlfp.SurrogateGreyBox(mlfp.ensemble([fitted("cubic"), fitted("forest")]))


@pytest.mark.parametrize("model", [lambda: fitted("cubic"), lambda: fitted("mlp tanh")[-1]])
def test_rearranging_moves_names_and_the_domain_too(model):
    rows = (X - X.mean(axis=0)) / X.std(axis=0)
    original = mlfp.as_surrogate(model(), input_names=NAMES, output_names=["a", "b"], domain=rows)
    order = [2, 0, 1]
    moved = rearranged(original, order, [1])
    assert moved.input_names == ("pressure", "temperature", "fraction")
    assert moved.output_names == ("b",)
    assert_allclose(moved.predict(rows[:, order]), original.predict(rows)[:, 1:])
    assert_allclose(moved.domain.lower, rows.min(axis=0)[order])
    assert_allclose(
        moved.domain.envelope.level(rows[:, order]), original.domain.envelope.level(rows)
    )
