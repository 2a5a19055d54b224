"""Gaussian processes with one length scale for each input, fitted by maximum likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import OptimizeResult, minimize
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.kernels.algebra import Product
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.kernels.kernel import Constant
from pyomo_mlfp.surrogates.kernels.radial import Gaussian, Matern, Radial
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.training.kind_options import require_count
from pyomo_mlfp.training.training_set import TrainingSet

Family = Callable[[Array], Radial]
_FAMILIES: dict[str, Family] = {"gaussian": Gaussian, "matern": partial(Matern, nu=2.5)}

# The least noise variance, over the signal's. With less, rounding makes the predictions rough
# enough to stall a solver.
_JITTER = 1e-9
_LENGTH_SCALES = (2e-2, 1e3)
_NOISES = (1e-11, 1e2)
_ROWS_FOR_LIKELIHOOD = 400
_ROWS_AT_ONCE = 2000


def train_gp(data: TrainingSet, *, kernel: str | None = None, max_points: int = 2000) -> Predictor:
    """One process for each output. Its standard deviation is the function's, without the noise.

    Args:
        data: The rows.
        kernel: "gaussian" or "matern" (of order 5/2). By default, the likelier for each output.
        max_points: The most kernel centres. With more rows than this, all of them shape the mean,
            and the standard deviation is the larger one that the centres alone would give.
    """
    if kernel is not None and kernel not in _FAMILIES:
        raise ValueError(f"kernel is 'gaussian', 'matern' or None (the likelier), not {kernel!r}.")
    require_count("max_points", max_points)
    families = list(_FAMILIES.values()) if kernel is None else [_FAMILIES[kernel]]
    order = data.rng.permutation(len(data.X))
    X, few = data.X[order], slice(_ROWS_FOR_LIKELIHOOD)
    processes = []
    for y, weights in zip(data.Y[order].T, data.weights[order].T, strict=True):
        shape, noise = _most_likely(families, X[few], y[few], weights[few])
        processes.append(_posterior(shape, X, y, _JITTER + noise / weights, max_points))
    return side_by_side(processes)


def _most_likely(
    families: list[Family], X: Array, y: Array, weights: Array
) -> tuple[Radial, float]:
    """The kernel, and the variance of the noise over that of the signal."""
    width = X.shape[1]
    if not y.any():
        return families[0](np.ones(width)), _JITTER
    starts = [
        np.log([*[length * np.sqrt(width)] * width, noise])
        for length in (0.1, 0.3, 1.0, 3.0)
        for noise in (1e-6, 1e-2)
    ]
    bounds = np.log([*[_LENGTH_SCALES] * width, _NOISES])

    def search(family: Family) -> OptimizeResult:
        arguments = (family, X, y, weights)
        start = min(starts, key=lambda logs: _deviance(logs, *arguments)[0])
        options = {"maxfun": 60 + 4 * width, "ftol": 1e-5}
        return minimize(
            _deviance, start, arguments, "L-BFGS-B", jac=True, bounds=bounds, options=options
        )

    best, family = min(((search(f), f) for f in families), key=lambda found: found[0].fun)
    return family(np.exp(best.x[:-1])), float(np.exp(best.x[-1]))


def _deviance(
    logs: Array, family: Family, X: Array, y: Array, weights: Array
) -> tuple[float, Array]:
    """Minus twice the log likelihood per row, at the best amplitude; and its gradient.

    `logs` holds the logarithms of the length scales and of the noise ratio.
    """
    kernel, noises = family(np.exp(logs[:-1])), np.exp(logs[-1]) / weights
    scaled = X / kernel.length_scale
    distances = cdist(scaled, scaled)
    correlations = kernel.profile(distances)
    factor = cholesky(correlations + np.diag(_JITTER + noises), lower=True, check_finite=False)
    coefficients = cho_solve((factor, True), y, check_finite=False)
    amplitude = y @ coefficients / len(y)
    deviance = np.log(amplitude) + 2 * np.mean(np.log(np.diag(factor)))

    triangle, _ = lapack.dpotri(factor, lower=True)
    inverse = triangle + np.tril(triangle, -1).T
    sensitivity = (inverse - np.outer(coefficients, coefficients / amplitude)) / len(y)
    # sum_ij pull_ij (s_i - s_j)**2 for each input, without an array of all the differences.
    pull = -sensitivity * kernel.factors(distances, correlations)[0]
    by_length = 2 * (pull.sum(axis=1) @ scaled**2 - np.sum(scaled * (pull @ scaled), axis=0))
    return float(deviance), np.append(by_length, np.diag(sensitivity) @ noises)


def _posterior(shape: Radial, X: Array, y: Array, noises: Array, count: int) -> GaussianProcess:
    centers = X[:count]
    correlations = shape.between(centers, centers).values
    factor = cholesky(correlations + np.diag(noises[:count]), lower=True, check_finite=False)
    coefficients = cho_solve((factor, True), y[:count], check_finite=False)
    amplitude = max(float(y[:count] @ coefficients) / len(centers), 1e-30)
    if len(X) > count:
        coefficients = _projected(shape, correlations, X, y, noises)
    kernel = Product(Constant(amplitude), shape)
    mean = KernelExpansion(kernel, centers, coefficients[:, None] / amplitude, np.zeros(1))
    return GaussianProcess(mean, np.ascontiguousarray(np.sqrt(amplitude) * factor), np.ones(1))


def _projected(shape: Radial, correlations: Array, X: Array, y: Array, noises: Array) -> Array:
    """The posterior mean from all rows, within the span of the kernels at the first ones."""
    count = len(correlations)
    factor = cholesky(correlations + _JITTER * np.eye(count), lower=True, check_finite=False)
    precision, moments = np.eye(count), np.zeros(count)
    for start in range(0, len(X), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        kernels = shape.between(X[:count], X[rows]).values
        features = solve_triangular(factor, kernels, lower=True) / np.sqrt(noises[rows])
        precision += features @ features.T
        moments += features @ (y[rows] / np.sqrt(noises[rows]))
    return solve_triangular(factor, np.linalg.solve(precision, moments), lower=True, trans=1)
