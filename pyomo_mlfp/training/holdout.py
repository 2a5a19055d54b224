"""Errors measured on rows that a model was not fitted to."""

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.surrogate import OutputError

_SHARE = 0.15
_MOST_POINTS = 5000
_FEWEST_POINTS = 10
_MOST_FOLDS = 5


def held_out_folds(X: Array, rng: np.random.Generator) -> list[Indices]:
    """Disjoint sets of rows, each to be predicted from all the others.

    There is one set, unless it would be too small to tell anything. Runs repeated at one point
    stay together, or a model would be tested on a point that it has seen.
    """
    point_of_row = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    n_points = int(point_of_row.max()) + 1
    size = min(int(np.ceil(_SHARE * n_points)), _MOST_POINTS)
    n_folds = min(int(np.ceil(_FEWEST_POINTS / size)), _MOST_FOLDS, n_points // size)
    points = rng.permutation(n_points)[: n_folds * size].reshape(n_folds, size)
    return [np.flatnonzero(np.isin(point_of_row, fold)) for fold in points]


def output_errors(misses: Array, values: Array, spreads: Array) -> tuple[OutputError, ...]:
    """Summarise the `misses` of predictions of `values`, both in units of `spreads`."""
    errors = []
    for miss, value, spread in zip(misses.T, values.T, spreads, strict=True):
        if spread == 0:
            errors.append(OutputError(rmse=0.0, max_error=0.0, r2=1.0))
            continue
        mean_square = float(np.mean(miss**2))
        # Held-out values that happen to be equal are judged by the variance of all rows.
        variance = float(np.var(value)) if np.ptp(value) > 0 else 1.0
        errors.append(
            OutputError(
                rmse=float(spread * np.sqrt(mean_square)),
                max_error=float(spread * np.max(np.abs(miss))),
                r2=1 - mean_square / variance,
            )
        )
    return tuple(errors)
