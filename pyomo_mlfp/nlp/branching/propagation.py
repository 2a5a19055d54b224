"""What the linear rows imply for the bounds of the integers, without a solve."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.branching.discrete import DiscreteStructure
from pyomo_mlfp.nlp.problem import Problem

# A row may miss its bound by this fraction of the size of its terms.
_TOLERANCE = 1e-9
# Two rows can tighten each other's integers by one in every round, for ever.
_MOST_ROUNDS = 50


class Propagator:
    """Tightens bounds by the activity of each row: the least and most that its terms add up to."""

    def __init__(self, problem: Problem, discrete: DiscreteStructure) -> None:
        self._discrete = discrete
        # Fixed columns go into the offsets, since a part of a problem has no slopes for them.
        is_fixed = problem.lower == problem.upper
        origin = np.where(is_fixed, problem.lower, 0.0)
        offsets = problem.algebra.values(origin)[1]
        slopes = problem.algebra.derivatives(origin)[1]
        rows, columns = problem.algebra.jacobian_pattern
        kept = discrete.linear_rows[rows] & (slopes != 0) & ~is_fixed[columns]
        # Each row counts twice, as a'x <= upper and as -a'x <= -lower.
        self._rows = np.concatenate([rows[kept], rows[kept] + len(offsets)])
        self._columns = np.tile(columns[kept], 2)
        self._slopes = np.concatenate([slopes[kept], -slopes[kept]])
        offsets = np.tile(np.where(discrete.linear_rows, offsets, 0.0), 2)
        offsets[len(offsets) // 2 :] *= -1
        bounds = np.concatenate([problem.constraint_upper, -problem.constraint_lower])
        self._limits = np.where(np.tile(discrete.linear_rows, 2), bounds - offsets, np.inf)
        self._sizes = np.abs(offsets) + np.abs(np.where(np.isfinite(bounds), bounds, 0.0))
        self._is_integer = np.isin(self._columns, discrete.integers)

    def tighten(self, lower: Array, upper: Array) -> tuple[Array, Array] | None:
        """New bounds, with whole ones for the integers; None if no point can lie within them."""
        lower, upper = lower.copy(), upper.copy()
        integers = self._discrete.integers
        lower[integers] = np.ceil(lower[integers] - _TOLERANCE) + 0.0
        upper[integers] = np.floor(upper[integers] + _TOLERANCE)
        for _ in range(_MOST_ROUNDS):
            before = lower[integers], upper[integers]
            if not self._one_round(lower, upper) or (lower > upper).any():
                return None
            if np.array_equal(before, (lower[integers], upper[integers])):
                break
        return lower, upper

    def _one_round(self, lower: Array, upper: Array) -> bool:
        rows, columns, slopes, count = self._rows, self._columns, self._slopes, len(self._limits)
        least = slopes * np.where(slopes > 0, lower[columns], upper[columns])
        is_infinite = np.isinf(least)
        least[is_infinite] = 0.0
        n_infinite = np.bincount(rows, is_infinite, count)
        limits = np.where(np.tile(self._discrete.imposed_rows(lower), 2), self._limits, np.inf)
        allowance = _TOLERANCE * (self._sizes + np.bincount(rows, np.abs(least), count))
        slack = limits + allowance - np.bincount(rows, least, count)
        if (slack[n_infinite == 0] < 0).any():
            return False
        # A term may take up its row's slack, unless another term is unbounded below.
        usable = self._is_integer & (n_infinite[rows] == is_infinite)
        reach = (slack[rows] + least) / slopes
        for chosen, bounds, keep, whole in (
            (usable & (slopes > 0), upper, np.fmin, np.floor),
            (usable & (slopes < 0), lower, np.fmax, np.ceil),
        ):
            keep.at(bounds, columns[chosen], whole(reach[chosen]) + 0.0)
        return True
