"""Whether a row `lower <= c(x) <= upper` holds, judged in a way that no choice of units changes."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import EvaluationError, Matrix

_MAX_ROUNDS = 10


def row_violations(rows: Array, lower: Array | float, upper: Array | float) -> Array:
    """By how much each value lies outside its bounds."""
    return np.maximum(np.maximum(lower - rows, rows - upper), 0.0)


def term_sizes(rows: Array, jacobian: Matrix, x: Array) -> Array:
    """The size of each row's terms, `sum_j |dc/dx_j * x_j| + |c|`."""
    return abs(jacobian) @ np.abs(x) + np.abs(rows)


def relative_violations(
    rows: Array, lower: Array | float, upper: Array | float, jacobian: Matrix, x: Array
) -> Array:
    """Each row's violation as a share of its own terms: from 0 to 1, and 1 for a NaN.

    A row whose terms all tend to zero, like `x * y == 0`, never looks small by this measure: see
    `unmet_rows`. Where a variable has a known resolution, pass `max(|x|, that)` as `x`.

    Here `h * oh == 1e-14` is missed by 2e-14 only, but that is 18% of its terms:

    >>> h, oh = x = np.array([3e-12, 1e-2])
    >>> relative_violations(np.array([h * oh]), 1e-14, 1e-14, np.array([[oh, h]]), x).round(2)
    array([0.18])
    """
    with np.errstate(all="ignore"):
        violations = row_violations(rows, lower, upper)
        # An infinite slope, as of a root at zero, must not excuse a violation.
        terms = np.nan_to_num(term_sizes(rows, jacobian, x), nan=0.0, posinf=0.0)
        shares = np.nan_to_num(violations / (terms + violations), nan=1.0)
    return np.where(violations == 0, 0.0, shares)


def vanishing_rows(
    rows_at: Callable[[Array], Array],
    lower: Array | float,
    upper: Array | float,
    x: Array,
    negligible: Array | float,
) -> Mask:
    """The violated rows that land exactly on their bound once each `|x| <= negligible` is zero.

    This tells the balance of a stream without flow from an equation for a trace quantity:

    >>> rows_at = lambda x: np.array([x[0] * x[1], x[0] * x[1] - 1e-14])
    >>> vanishing_rows(rows_at, 0.0, 0.0, np.array([3e-12, 1e-2]), 1e-6).tolist()
    [True, False]
    """
    with np.errstate(all="ignore"):
        nearest = np.clip(rows_at(x), lower, upper)
        try:
            return rows_at(np.where(np.abs(x) <= negligible, 0.0, x)) == nearest
        except EvaluationError:
            return np.zeros(len(nearest), dtype=bool)


def unmet_rows(
    rows_at: Callable[[Array], Array],
    rows: Array,
    lower: Array | float,
    upper: Array | float,
    jacobian: Matrix,
    x: Array,
    *,
    negligible: Array | float,
    tolerance: float,
) -> Mask:
    """The rows that are violated by more than `tolerance` of their own terms.

    A row whose terms all tend to zero is excused if it lands exactly on its bound once the
    variables with `|x| <= negligible` are set to zero, which `x <= 1e-12` does not. A variable that
    another row needs is not set to zero.
    This tells the balance of a stream without flow from an equation for a trace quantity:

    >>> rows_at = lambda x: np.array([x[0] * x[1], x[2] * x[1] - 1e-14])
    >>> x = np.array([3e-12, 1e-2, 3e-12])
    >>> jacobian = np.array([[x[1], x[0], 0], [0, x[2], x[1]]])
    >>> unmet_rows(rows_at, rows_at(x), 0, 0, jacobian, x, negligible=1e-6, tolerance=1e-6).tolist()
    [False, True]
    """
    unmet = relative_violations(rows, lower, upper, jacobian, x) > tolerance
    zeroed = (np.abs(x) <= negligible) & (x != 0)
    with np.errstate(all="ignore"), suppress(EvaluationError):
        for _ in range(_MAX_ROUNDS):
            if not (unmet.any() and zeroed.any()):
                break
            terms = term_sizes(rows, jacobian, x)
            after = rows_at(np.where(zeroed, 0.0, x))
            still_holds = row_violations(after, lower, upper) <= 2 * tolerance * terms
            broken = ~np.where(unmet, after == np.clip(rows, lower, upper), still_holds)
            shares = (np.where(broken & (terms > 0), 1 / terms, 0.0) @ abs(jacobian)) * np.abs(x)
            if not (needed := zeroed & (shares > tolerance)).any():
                return unmet & broken
            zeroed &= ~needed
    return unmet
