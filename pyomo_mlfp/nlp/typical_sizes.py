"""The typical size of each variable, found from the problem and so independent of its units.

Each function that holds a variable suggests a size: the distance over which that variable changes
the function by as much as its largest term. The objective's curvature and the width of the bounds
suggest more. The estimate is half their median, which one huge bound or vanishing term does not
upset.
"""

import numpy as np
from scipy.sparse import coo_array

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.program import Point, Program

# A model is well scaled if a size within this factor of 1 suits this share of its variables.
_NEAR_ONE, _MAJORITY = 100.0, 0.75
# A variable at zero whose functions are all zero takes its size from others, this many rows away.
_MAX_ROUNDS = 5


def estimated_sizes(program: Program, point: Point, curvatures: Array) -> Array:
    """The sizes, with NaN where `point` shows nothing; `curvatures` is the Hessian's diagonal."""
    return _suggested_sizes(program, point, np.abs(curvatures))[1] / 2


def is_well_scaled(program: Program, point: Point, curvatures: Array, among: Mask) -> bool:
    """Whether a size of 1 agrees with the value, bounds or derivatives of most variables."""
    magnitudes, widths = np.abs(point.x), program.upper - program.lower
    agrees = (widths <= _NEAR_ONE) & (widths * _NEAR_ONE >= 1)
    agrees |= (magnitudes <= _NEAR_ONE) & (magnitudes * _NEAR_ONE >= 1)
    if np.count_nonzero(agrees & among) < _MAJORITY * np.count_nonzero(among):
        least, _, greatest = _suggested_sizes(program, point, np.abs(curvatures))
        agrees |= (least <= _NEAR_ONE) & (greatest * _NEAR_ONE >= 1)
        # A variable of which nothing is known has no vote.
        among = among & (agrees | ~np.isnan(least))
    return bool(np.count_nonzero(agrees & among) >= _MAJORITY * np.count_nonzero(among))


def _suggested_sizes(program: Program, point: Point, curvatures: Array) -> Array:
    """Three rows: the least, the median and the greatest suggestion for each variable."""
    magnitudes, widths = np.abs(point.x), program.upper - program.lower
    (m, n), jacobian = point.jacobian.shape, coo_array(point.jacobian)
    # The objective is the last function.
    variables, gradient = np.arange(n), np.abs(point.gradient)
    functions, columns = np.append(jacobian.row, np.full(n, m)), np.append(jacobian.col, variables)
    slopes = np.append(np.abs(jacobian.data), gradient)
    constants = np.maximum(np.abs(point.constraints), distances_to_bounds(program, point))
    newton_steps = np.where(curvatures > 0, np.maximum(magnitudes, gradient / curvatures), 0.0)
    owners = np.concatenate([columns, variables, variables, variables])
    # The objective's value is a sum over all the variables that it holds.
    share = abs(point.objective) / (int(np.count_nonzero(gradient)) or 1)
    sizes, known = np.full((3, n), np.nan), magnitudes
    for _ in range(_MAX_ROUNDS):
        terms = np.append(constants, share)
        np.maximum.at(terms, functions, slopes * known[columns])
        suggestions = terms[functions] / slopes, np.sqrt(terms[m] / curvatures), newton_steps
        found = np.minimum(_quantiles(owners, np.concatenate([*suggestions, widths]), n), widths)
        is_new = np.isnan(sizes[0]) & ~np.isnan(found[0])
        sizes[:, is_new] = found[:, is_new]
        if not (is_new.any() and np.isnan(sizes[0]).any()):
            break
        known = np.where(known > 0, known, np.nan_to_num(sizes[1]))
    return sizes


def distances_to_bounds(program: Program, point: Point) -> Array:
    """From each row's value to its nearer bound; zero for a row without bounds."""
    lower, upper, rows = program.constraint_lower, program.constraint_upper, point.constraints
    distances = np.minimum(np.abs(rows - lower), np.abs(rows - upper))
    return np.where(distances < np.inf, distances, 0.0)


def _quantiles(owners: Indices, values: Array, n: int) -> Array:
    """The minimum, lower median and maximum of each owner's positive and finite values."""
    is_valid = (values > 0) & (values < np.inf)
    owners, values = owners[is_valid], values[is_valid]
    ordered = np.append(values[np.lexsort((values, owners))], np.nan)
    counts = np.bincount(owners, minlength=n)
    first = np.cumsum(counts) - counts
    return ordered[np.where(counts > 0, [first, first + (counts - 1) // 2, first + counts - 1], -1)]
