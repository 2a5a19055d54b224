"""Which integer to branch on, and how to round a relaxed point."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure
from pyomo_mlfp.nlp.branching.propagation import Propagator
from pyomo_mlfp.nlp.branching.relaxations import Relaxations

# A value this near a whole number, or a disjunct this near to holding, is worth a solve at it.
_NEARLY = 1e-6


class BoundChange(NamedTuple):
    """The bound `x[column] >= limit` if `is_up`, else `<= limit`; it moves x by `distance`."""

    column: int
    is_up: bool
    limit: float
    distance: float

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        lower, upper = lower.copy(), upper.copy()
        (lower if self.is_up else upper)[self.column] = self.limit
        return lower, upper


class BranchingRule:
    """Violated disjunctions come first. Among fractional integers, pseudo-costs decide.

    A pseudo-cost is the mean rise of the bound, per unit of distance, over the earlier branches
    on one column in one direction.
    """

    def __init__(
        self, discrete: DiscreteStructure, propagator: Propagator, relaxations: Relaxations
    ) -> None:
        self._integers, self._propagator = discrete.integers, propagator
        self._selectors = discrete.selectors
        self._violations = relaxations.disjunct_violations
        conditions = np.union1d(discrete.row_conditions, discrete.link_conditions)
        self._indicators = conditions[conditions != ALWAYS]
        shape = (2, self._integers.max(initial=0) + 1)
        self._rises, self._counts = np.zeros(shape), np.zeros(shape)

    def learn(self, branch: BoundChange | None, rise: float) -> None:
        """Note by how much a branch has raised the bound."""
        if branch is not None and branch.distance > _NEARLY and np.isfinite(rise):
            self._rises[int(branch.is_up), branch.column] += max(rise, 0.0) / branch.distance
            self._counts[int(branch.is_up), branch.column] += 1

    def may_diverge(self, lower: Array, upper: Array) -> bool:
        """Whether only integers are left to branch on, and some of them have no end."""
        is_endless = np.isinf(upper - lower)[self._integers].any()
        return bool(is_endless) and not self._undecided(lower, upper).size

    def choose_category(self, lower: Array, upper: Array) -> list[BoundChange]:
        """Two branches that halve the range of an open selector; none if all are fixed."""
        return _halves(self._selectors, lower, upper)

    def choose_bounded(self, lower: Array, upper: Array) -> list[BoundChange]:
        """Two branches that halve a finite range of an integer; none if there is no such range."""
        return _halves(self._integers, lower, upper)

    def choose(self, lower: Array, upper: Array, x: Array) -> tuple[list[BoundChange], bool]:
        """Two branches, the likelier first; and whether `x` nearly solves the discrete problem."""
        undecided = self._undecided(lower, upper)
        if undecided.size:
            violations = self._violations(x)
            nearest = self._nearest_disjuncts(lower, upper, x, violations)
            chosen = undecided if nearest is None else undecided[nearest[0][undecided] == 1]
            if chosen.size and (nearest is None or violations[chosen].max() > _NEARLY):
                column = int(chosen[np.argmax(violations[chosen])])
                return [
                    BoundChange(column, True, 1.0, 0.0),
                    BoundChange(column, False, 0.0, 0.0),
                ], False
        free = self._integers[(lower < upper)[self._integers]]
        below = np.clip(np.floor(x[free]), lower[free], upper[free] - 1)
        distances = np.array([x[free] - below, below + 1 - x[free]])
        is_fractional = distances.min(axis=0) > _NEARLY
        scores = self._scores(free, distances) if is_fractional.any() else distances.min(axis=0)
        best = int(np.argmax(np.where(is_fractional | ~is_fractional.any(), scores, -1.0)))
        branches = [
            BoundChange(int(free[best]), bool(side), below[best] + side, distances[side, best])
            for side in (1, 0)
        ]
        branches.sort(key=lambda branch: branch.distance)
        return branches, not is_fractional[~np.isin(free, undecided)].any()

    def rounded(self, lower: Array, upper: Array, x: Array) -> tuple[Array, Array] | None:
        """Bounds that fix every integer near `x`, or None if the linear rows then fail."""
        bounds = self._nearest_disjuncts(lower, upper, x, self._violations(x))
        integers = self._integers
        for column in integers[np.argsort(np.abs(x - np.round(x))[integers], kind="stable")]:
            if bounds is not None and bounds[0][column] < bounds[1][column]:
                whole = np.clip(np.round(x[column]), bounds[0][column], bounds[1][column])
                bounds = self._fixed(bounds, column, whole + 0.0)
        return bounds

    def _undecided(self, lower: Array, upper: Array) -> Indices:
        return self._indicators[(lower < upper)[self._indicators]]

    def _nearest_disjuncts(
        self, lower: Array, upper: Array, x: Array, violations: Array
    ) -> tuple[Array, Array] | None:
        """Bounds that decide every disjunct, by switching off the most violated ones first."""
        bounds: tuple[Array, Array] | None = lower, upper
        undecided = self._undecided(lower, upper)
        levels = np.maximum(violations[undecided], _NEARLY)
        for column in undecided[np.lexsort((x[undecided], -levels))]:
            if bounds is not None and bounds[0][column] < bounds[1][column]:
                wanted = float(violations[column] <= _NEARLY and x[column] > 0.5)
                bounds = self._fixed(bounds, column, wanted) or self._fixed(
                    bounds, column, 1 - wanted
                )
        return bounds

    def _fixed(
        self, bounds: tuple[Array, Array], column: int, value: float
    ) -> tuple[Array, Array] | None:
        lower, upper = bounds[0].copy(), bounds[1].copy()
        lower[column] = upper[column] = value
        return self._propagator.tighten(lower, upper)

    def _scores(self, columns: Indices, distances: Array) -> Array:
        """The product of the rises that are expected on the two sides."""
        typical = self._rises.sum() / max(self._counts.sum(), 1) or 1.0
        counts = self._counts[:, columns]
        costs = np.where(counts > 0, self._rises[:, columns] / np.maximum(counts, 1), typical)
        return np.maximum(costs * distances / typical, _NEARLY).prod(axis=0)


def _halves(columns: Indices, lower: Array, upper: Array) -> list[BoundChange]:
    widths = (upper - lower)[columns]
    for column in columns[(widths > 0) & np.isfinite(widths)].tolist():
        middle = (lower[column] + upper[column]) // 2
        return [BoundChange(column, bool(side), middle + side, 0.0) for side in (1, 0)]
    return []
