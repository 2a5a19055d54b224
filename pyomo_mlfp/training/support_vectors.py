"""Support vector regression with a Gaussian kernel, tuned on held-out rows."""

import warnings
from itertools import product
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.radial import Gaussian
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.training.kind_options import require_count, require_positive
from pyomo_mlfp.training.training_set import TrainingSet

_PENALTIES = (1.0, 30.0, 1000.0)
# Over the number of inputs, since squared distances grow with it.
_GAMMAS = (0.1, 0.3, 1.0, 3.0, 10.0)
_ROWS_FOR_TUNING = 600
_STEPS_PER_ROW = 300


def train_svr(
    data: TrainingSet,
    *,
    C: float | None = None,
    gamma: float | None = None,
    epsilon: float = 0.005,
    max_points: int = 5000,
) -> Predictor:
    """One scikit-learn `SVR` for each output.

    Args:
        data: The rows.
        C: The penalty on errors beyond `epsilon`. Tuned by default.
        gamma: The kernel is `exp(-gamma |x - c|**2)` in standardised inputs. Tuned by default.
        epsilon: The error that costs nothing, in standard deviations of the output.
        max_points: The most rows used, drawn at random: the work grows with their square.
    """
    for name, value in (("C", C), ("gamma", gamma), ("epsilon", epsilon)):
        if value is not None or name == "epsilon":
            require_positive(name, value)
    require_count("max_points", max_points)
    gammas = [value / data.X.shape[1] for value in _GAMMAS] if gamma is None else [gamma]
    settings = [
        {"C": penalty, "gamma": width, "epsilon": epsilon}
        for penalty, width in product(_PENALTIES if C is None else [C], gammas)
    ]
    rows = data.rng.permutation(len(data.X))[:max_points]
    X = data.X[rows]
    return side_by_side(
        [
            _fitted(X, y, weights, _tuned(X, y, weights, settings))
            for y, weights in zip(data.Y[rows].T, data.weights[rows].T, strict=True)
        ]
    )


def _tuned(X: Array, y: Array, weights: Array, settings: list[dict[str, Any]]) -> dict[str, Any]:
    rows = np.arange(min(len(X), _ROWS_FOR_TUNING))
    if len(settings) == 1 or len(rows) < 4:
        return settings[len(settings) // 2]
    held_out, kept = rows[::4], np.delete(rows, rows[::4])

    def error(setting: dict[str, Any]) -> float:
        model = _fitted(X[kept], y[kept], weights[kept], setting)
        return float(weights[held_out] @ (model.predict(X[held_out])[:, 0] - y[held_out]) ** 2)

    return min(settings, key=error)


def _fitted(X: Array, y: Array, weights: Array, setting: dict[str, Any]) -> Predictor:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import SVR

    model = SVR(**setting, tol=min(1e-3, setting["epsilon"]), max_iter=_STEPS_PER_ROW * len(X))
    with warnings.catch_warnings():
        # An unfinished fit is judged by its held-out error, like any other.
        warnings.simplefilter("ignore", ConvergenceWarning)
        model.fit(X, y, sample_weight=np.ascontiguousarray(weights))
    centers, coefficients = model.support_vectors_, np.ascontiguousarray(model.dual_coef_.T)
    if not len(centers):
        centers, coefficients = X[:1], np.zeros((1, 1))
    kernel = Gaussian(np.array([(2 * setting["gamma"]) ** -0.5]))
    return KernelExpansion(kernel, centers, coefficients, model.intercept_)
