import io
import random
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from tqdm import tqdm

from pyomo_mlfp import Dataset, fit
from pyomo_mlfp.surrogates.transforms.affine import Affine
from pyomo_mlfp.training.cross_validation import held_out_folds
from pyomo_mlfp.training.kinds import KINDS, Kind


def points(count, n_inputs=2, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, n_inputs))


def wave(X):
    return np.sin(2 * X[:, 0]) + X[:, 1] ** 2


def true_rmse(surrogate):
    X = points(1000, seed=99)
    return np.sqrt(np.mean((surrogate.predict(X)[:, 0] - wave(X)) ** 2))


def test_exact_data_are_fitted_closely_with_names_domain_and_honest_errors():
    X = points(150)
    surrogate = fit(Dataset(X, wave(X), input_names=["a", "b"], output_names=["y"]))
    assert true_rmse(surrogate) < 1e-4
    assert 0.1 < surrogate.errors["y"].rmse / true_rmse(surrogate) < 10
    assert surrogate.input_names == ("a", "b")
    assert_array_equal(surrogate.domain.lower, X.min(axis=0))


@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_noise_is_averaged_out_and_shows_in_the_error(noise):
    X = points(300)
    surrogate = fit(Dataset(X, wave(X) + np.random.default_rng(1).normal(0, noise, len(X))))
    assert true_rmse(surrogate) < 0.5 * noise
    assert surrogate.errors[0].rmse == pytest.approx(noise, rel=0.35)


def test_units_constant_columns_and_tiny_columns_do_not_matter():
    def in_odd_units(X):
        inputs = np.column_stack([1e-20 * X[:, 0], 1e7 + X[:, 1], np.full(len(X), 0.1)])
        return inputs, np.column_stack([1e-20 * wave(X), 1e200 * wave(X), np.full(len(X), 0.3)])

    surrogate = fit(Dataset(*in_odd_units(points(100))), max_iter=50)
    X, Y = in_odd_units(0.9 * points(50, seed=1))
    units = np.array([1e-20, 1e200, 1])
    assert_allclose(surrogate.predict(X) / units, Y / units, atol=5e-3)
    assert np.all(surrogate.predict(X)[:, 2] == 0.3)
    jacobian = surrogate.at(X[0]).jacobian
    assert not jacobian[:, 2].any()
    assert 0 < surrogate.errors[0].rmse < 1e-22
    assert (surrogate.errors[2].rmse, surrogate.errors[2].r2) == (0, 1)


def test_a_seed_repeats_and_global_state_is_left_alone():
    X = points(80)
    before = random.getstate(), str(np.random.get_state())  # noqa: NPY002
    first, again, other = (fit(Dataset(X, wave(X)), seed=s, max_iter=10) for s in (1, 1, 2))
    assert_array_equal(first.predict(X), again.predict(X))
    assert not np.array_equal(first.predict(X), other.predict(X))
    assert before == (random.getstate(), str(np.random.get_state()))  # noqa: NPY002


@pytest.mark.parametrize("count", [2, 3, 7])
def test_tiny_data_give_bounded_predictions_and_admit_their_error(count):
    X = points(count)
    surrogate = fit(Dataset(X, wave(X)), max_iter=40)
    assert true_rmse(surrogate) < 3
    assert surrogate.errors[0].rmse > 0.05


def test_heavy_rows_are_fitted_first():
    X = np.linspace(-1, 1, 41)
    weights = np.where(X > 0, 1e8, 1)
    surrogate = fit(Dataset(X, np.abs(X)), weights=weights, hidden=())
    assert surrogate.predict([0.5]) == pytest.approx(0.5, abs=1e-4)


def test_every_row_is_predicted_unseen_and_the_final_fit_sees_all(monkeypatch):
    seen = []

    def predict_the_mean(data):
        seen.append(data)
        return Affine(np.zeros((1, 1)), data.Y.mean(axis=0))

    monkeypatch.setitem(KINDS, "mean", Kind(predict_the_mean, None))
    X = np.arange(100.0)
    error = fit(Dataset(X, X**2), "mean", transform=False).errors[0]
    assert [len(data.X) for data in seen] == [80] * 5 + [100]
    assert [data.previous is None for data in seen] == [True] * 5 + [False]
    misses = np.full(100, np.nan)
    for data in seen[:5]:
        kept = np.round(data.X[:, 0] * X.std() + X.mean()).astype(int)
        unseen = np.setdiff1d(np.arange(100), kept)
        misses[unseen] = X[unseen] ** 2 - np.mean(X[kept] ** 2)
    assert error.rmse == pytest.approx(np.sqrt(np.mean(misses**2)))
    assert error.max_error == pytest.approx(np.abs(misses).max())
    assert error.r2 == pytest.approx(1 - np.mean(misses**2) / np.var(X**2))
    assert error.worst_inputs == tuple((x,) for x in X[np.argsort(-np.abs(misses))[:5]])


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_bad_region_is_in_the_error_and_is_named(seed):
    X = np.vstack([points(60), [[0.5, -0.25]]])
    y = np.append(X[:60].sum(axis=1), 10.0)
    data = Dataset(X, y, input_names=["a", "b"])
    surrogate = fit(data, "tree", seed=seed, depth=0, degree=1)
    assert surrogate.errors[0].max_error == pytest.approx(9.75)
    assert "a=0.5, b=-0.25" in repr(surrogate)


@pytest.mark.parametrize(("count", "held_out"), [(7, 7), (1000, 1000), (2000, 800), (10**5, 5000)])
def test_large_data_hold_out_fewer_folds(count, held_out):
    rows = np.concatenate(held_out_folds(points(count), np.random.default_rng(0)))
    assert len(rows) == len(set(rows)) == held_out


def test_repeated_runs_are_held_out_together():
    X = np.repeat(points(20), 3, axis=0)
    folds = held_out_folds(X, np.random.default_rng(0))
    assert len(folds) > 1
    for fold in folds:
        assert not np.isin(X[fold], np.delete(X, fold, axis=0)).any()


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    original = tqdm.__init__
    at_once = {"delay": 0, "mininterval": 0}
    monkeypatch.setattr(tqdm, "__init__", lambda bar, **options: original(bar, **options | at_once))
    X = points(80)
    fit(Dataset(X, wave(X)), max_iter=4)
    assert ("Training: 100%" in screen.getvalue()) == terminal


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"kind": "forest"}, ValueError, "no kind 'forest'. Choose one of 'mlp'"),
        ({"epochs": 3}, TypeError, "no option 'epochs'.*hidden"),
        ({"hidden": (8, 0)}, ValueError, "width of each hidden layer"),
        ({"hidden": 2.5}, ValueError, "width of each hidden layer"),
        ({"activation": "log"}, ValueError, "Choose one of 'swish'"),
        ({"max_iter": 0}, ValueError, "at least 1"),
        ({"transform": "log"}, TypeError, "True, False or None"),
        ({"weights": [1, 2]}, ValueError, "one weight per row"),
        ({"weights": [1, 0, 1]}, ValueError, "finite and positive"),
    ],
)
def test_bad_options_are_explained(options, kind, message):
    with pytest.raises(kind, match=message):
        fit(Dataset([1, 2, 3], [1, 4, 9]), **options)


def test_unusable_data_are_explained():
    with pytest.raises(TypeError, match="takes a Dataset, not a ndarray"):
        fit(np.eye(3))
    with pytest.raises(ValueError, match="0 successful and 2 failed runs"):
        fit(Dataset([1, 2], [np.nan, np.nan]))
    with pytest.raises(ValueError, match="at one point"):
        fit(Dataset([1, 1], [2, 3]))
