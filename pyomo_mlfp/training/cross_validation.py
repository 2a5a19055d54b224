"""Errors measured on rows that a model was not fitted to."""

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.surrogate import OutputError
from pyomo_mlfp.training.scaling import ColumnScales

_FOLDS = 5
# Up to this many points, each is held out once. A few of them often hold most of the error, and a
# single fold would usually miss those.
_FULLY_VALIDATED = 1000
# Of more points, this many are held out, or one fold if that is more.
_FEWEST_HELD_OUT = 750
_LARGEST_FOLD = 5000
_WORST_POINTS = 5


def held_out_folds(X: Array, rng: np.random.Generator) -> list[Indices]:
    """Disjoint sets of rows, each to be predicted from all the others.

    Runs repeated at one point stay together, or a model would be tested on a point that it has
    seen.
    """
    point_of_row = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    n_points = int(point_of_row.max()) + 1
    folds = np.array_split(rng.permutation(n_points), min(_FOLDS, n_points))
    if n_points > _FULLY_VALIDATED:
        count = int(np.ceil(_FEWEST_HELD_OUT / len(folds[0])))
        folds = [fold[:_LARGEST_FOLD] for fold in folds[:count]]
    return [np.flatnonzero(np.isin(point_of_row, fold)) for fold in folds]


def output_errors(X: Array, Y: Array, predicted: Array) -> tuple[OutputError, ...]:
    """Summarise the errors of the values `predicted` for the held-out runs `X`, `Y`."""
    errors = []
    for miss, spread in zip(np.abs(predicted - Y).T, ColumnScales.of(Y).spread, strict=True):
        largest = float(miss.max())
        if largest == 0:
            errors.append(OutputError(rmse=0.0, max_error=0.0, r2=1.0))
            continue
        rmse = root_mean_square(miss)
        worst = np.argsort(-miss, kind="stable")[:_WORST_POINTS]
        r2 = 1 - min(rmse / float(spread), 1e150) ** 2 if spread else 0.0
        errors.append(OutputError(rmse, largest, r2, tuple(map(tuple, X[worst].tolist()))))
    return tuple(errors)


def root_mean_square(values: Array, weights: Array | None = None) -> float:
    """Without overflow or underflow in the squares."""
    largest = float(np.max(np.abs(values)))
    if not 0 < largest < np.inf:
        return largest
    return largest * float(np.sqrt(np.average((values / largest) ** 2, weights=weights)))
