"""Whether a point satisfies a problem's rows and bounds, whatever units they are written in.

A violation is compared with the size of its own terms. That fails where all the terms tend to zero,
as for `g <= 0` on an output `g`. Such a row is compared with the typical size of its variables.
"""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.residuals import term_sizes

# A search asks more of large quantities, since it can step inside an inequality at no cost: no more
# than this violation in the user's units, down to these shares for an inequality and an equality.
_SEARCH_LIMIT, _ROUNDING, _EQUALITY_SHARE = 1e-6, 1e-9, 1e-7


@dataclass(frozen=True)
class Tolerance:
    """The violation that is allowed: `absolute` if the user gave one, else `share` of the terms."""

    absolute: float | None = None
    for_search: bool = True
    share: float = 1e-6

    def __post_init__(self) -> None:
        given: Any = self.absolute
        if given is not None and not (isinstance(given, Real) and 0 < float(given) < np.inf):
            raise ValueError(f"tolerance must be a positive number, not {given!r}.")

    def allowance(self, bounds: Array, sizes: Array, is_equality: Mask) -> Array:
        """For limits at `bounds` on quantities whose terms have these `sizes`."""
        if self.absolute is not None:
            return np.maximum(absolute_allowance(bounds, self.absolute), _ROUNDING * sizes)
        if not self.for_search:
            return self.share * sizes
        least = np.where(is_equality, _EQUALITY_SHARE, _ROUNDING)
        return np.minimum(np.maximum(_SEARCH_LIMIT, least * sizes), self.share * sizes)


class Violations(NamedTuple):
    """For each row and then each column of a problem."""

    # How far it lies outside its bounds, in the user's units and as a share of its typical size.
    amounts: Array
    shares: Array
    allowed: Mask


def violations_at(
    nlp: Problem, x: Array, rows: Array, tolerance: Tolerance, typical: Array | None = None
) -> Violations:
    """Judge `x`, where the rows have the values `rows`. `typical` is each column's usual size.

    Without it, a row whose terms all vanish is judged as if its variables were of size 1.
    """
    values = np.concatenate([rows, x])
    lower = np.concatenate([nlp.constraint_lower, nlp.lower])
    upper = np.concatenate([nlp.constraint_upper, nlp.upper])
    amounts = excess(values, lower, upper)
    is_violated = np.isfinite(amounts) & (amounts > 0)
    if not is_violated.any():
        return Violations(amounts, amounts, amounts == 0)
    typical = np.ones(len(x)) if typical is None else typical
    bounds = np.where(is_violated, np.where(values < lower, lower, upper), 0.0)
    x, jacobian = np.nan_to_num(x), _jacobian(nlp, x)
    terms = np.concatenate([term_sizes(np.nan_to_num(rows), jacobian, x), np.abs(x)])
    usual = np.concatenate([abs(jacobian) @ typical, typical]) + np.abs(bounds)
    is_equality = lower == upper
    allowance = tolerance.allowance(bounds, terms, is_equality)
    if (is_violated & (amounts > allowance)).any():
        weights = _vanishing(nlp, x, jacobian, bounds, typical, tolerance.share)
        strict = replace(tolerance, for_search=True)
        allowance = np.maximum(allowance, strict.allowance(bounds, weights * usual, is_equality))
    allowed = amounts <= allowance
    scale = np.where(usual > 0, usual, np.where(terms > 0, terms, 1.0))
    return Violations(amounts, amounts / scale, allowed & np.isfinite(amounts))


def typical_sizes_in(points: Array) -> Array:
    """The median size of each column's nonzero entries, or zero where it has none."""
    sizes = np.sort(np.abs(np.nan_to_num(points, posinf=0.0, neginf=0.0)), axis=0)
    middle = len(sizes) - (np.count_nonzero(sizes, axis=0) + 1) // 2
    return sizes[np.minimum(middle, len(sizes) - 1), np.arange(sizes.shape[1])]


def excess(values: Array, lower: Array, upper: Array) -> Array:
    """How far each value lies outside its bounds; infinite where it is not finite."""
    with np.errstate(invalid="ignore"):
        outside = np.maximum(np.maximum(lower - values, values - upper), 0.0)
    return np.where(np.isfinite(values), outside, np.inf)


def absolute_allowance(bounds: Array, tolerance: float) -> Array:
    """`tolerance`, but less for a tiny limit such as an impurity's, and more for a huge one."""
    size = np.where(np.isfinite(bounds) & (bounds != 0), np.abs(bounds), 1.0)
    return np.maximum(tolerance * np.clip(100 * size, 1e-4, 1.0), _ROUNDING * size)


def _vanishing(
    nlp: Problem, x: Array, jacobian: csr_array, bounds: Array, typical: Array, share: float
) -> Array:
    """For each row and column, the share of its typical size by which it is to be judged.

    That is 1 if it is exactly at its bound once one negligible variable is set to zero. Where that
    takes several, they may be small and truly unequal, so only their rounding is allowed for.
    """
    # Wide bounds say little of a variable's size, whereas an output's size was observed.
    scale = np.minimum(typical, 1.0)
    for link in nlp.links:
        scale[link.outputs] = typical[link.outputs]
    is_negligible = np.abs(x) <= np.maximum(share * scale, 1e-13 * typical)
    is_zeroed = is_negligible & (x != 0) & (nlp.lower <= 0) & (nlp.upper >= 0)
    zeroed = np.where(is_zeroed, 0.0, x)
    vanishes = np.concatenate([nlp.algebra.values(zeroed)[1], zeroed]) == bounds
    counts = np.concatenate([(jacobian != 0) @ is_zeroed.astype(int), is_zeroed])
    return vanishes * np.where(counts > 1, 1e-6, 1.0)


def _jacobian(nlp: Problem, x: Array) -> csr_array:
    # An infinite slope, as of a root at zero, must not excuse a violation.
    slopes = np.nan_to_num(nlp.algebra.derivatives(x)[1], posinf=0.0, neginf=0.0)
    return csr_array((slopes, nlp.algebra.jacobian_pattern), (len(nlp.constraint_lower), len(x)))
