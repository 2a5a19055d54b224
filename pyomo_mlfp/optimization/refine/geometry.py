"""The trials as points of the unit cube: distances, poisedness and space-filling designs."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.failure_boundary import FailureBoundary, fit_failure_boundary
from pyomo_mlfp.optimization.refine.merit import has_value

# A direction counts as explored while a step along it has less leverage than this.
_LEVERAGE = 6.0
_MOST_BOUNDARY_POINTS = 80


class Geometry:
    """Distances are in units of the region's widths."""

    def __init__(self, history: History) -> None:
        self._history, self.region = history, history.problem.region
        self.widths = self.region.upper - self.region.lower

    def distance(self, one: Array, other: Array) -> float:
        """The largest difference in any design variable."""
        return float(np.max(np.abs(one - other) / self.widths))

    def around(self, centre: Array, radius: float) -> tuple[Array, Array]:
        return self.region.box(centre - radius * self.widths, centre + radius * self.widths)

    def offsets(self, centre: Array) -> Array:
        designs = np.reshape([trial.design for trial in self._history.trials], (-1, len(centre)))
        return (designs - centre) / self.widths

    def is_new(self, design: Array) -> bool:
        return bool(np.all(np.abs(self.offsets(design)).max(axis=1) > 1e-13))

    def nearest(self, centre: Array, count: int) -> list[Trial]:
        """Those that have a value, nearest first."""
        order = np.argsort(np.linalg.norm(self.offsets(centre), axis=1), kind="stable")
        return [t for t in (self._history.trials[i] for i in order) if has_value(t)][:count]

    def boundary(
        self, centre: Array, ignored_failures: Sequence[int] = ()
    ) -> FailureBoundary | None:
        """The boundary of the nearest failures, without the `ignored_failures`."""
        offsets = self.offsets(centre)
        failed = np.array([not has_value(trial) for trial in self._history.trials])
        lengths = np.linalg.norm(offsets, axis=1)
        order = np.argsort(lengths, kind="stable")
        near = order[~np.isin(order, ignored_failures)][:_MOST_BOUNDARY_POINTS]
        return fit_failure_boundary(offsets[near], failed[near])

    def failures_within(self, centre: Array, radius: float) -> list[int]:
        """Their numbers among the trials."""
        near = np.flatnonzero(np.abs(self.offsets(centre)).max(axis=1) <= radius)
        return [int(index) for index in near if not has_value(self._history.trials[index])]

    def geometry_point(self, centre: Array, radius: float, pending: list[Array]) -> Array | None:
        """A design `radius` from the centre in the least explored direction, if there is one."""
        extra = (np.reshape(pending, (-1, len(centre))) - centre) / self.widths
        offsets = np.concatenate([self.offsets(centre), extra]) / radius
        # A far run tells little of the slope here.
        offsets /= np.maximum(1.0, np.sum(offsets**2, axis=1) / 4)[:, None]
        coverage, axes = np.linalg.eigh(offsets.T @ offsets)
        coverage = np.abs(coverage) + 1e-3

        def leverage(designs: Array) -> Array:
            return np.sum(((designs - centre) / (radius * self.widths) @ axes) ** 2 / coverage, -1)

        directions = np.concatenate([axes.T, -axes.T, np.eye(len(centre)), -np.eye(len(centre))])
        box = self.around(centre, radius)
        candidates = np.clip(centre + radius * self.widths * directions, *box)
        candidates = candidates[np.argsort(-leverage(candidates), kind="stable")]
        for candidate in candidates[leverage(candidates) > _LEVERAGE]:
            design = self.region.project(candidate, *box)
            if design is not None and leverage(design) > _LEVERAGE and self.is_new(design):
                return design
        return None

    def space_filling(
        self, count: int, box: tuple[Array, Array] | tuple[None, None] = (None, None)
    ) -> Array:
        """Up to `count` designs far from the trials and from each other, and not among failures."""
        trials = self._history.trials
        if not trials:
            return self.region.spread(count, self._history.rng, *box)
        candidates = self.region.spread(4 * count + 4, self._history.rng, *box)
        places = (candidates - self.region.lower) / self.widths
        distances = cdist(places, self.offsets(self.region.lower))
        weights = np.array([1.0 if has_value(trials[i]) else 0.5 for i in distances.argmin(axis=1)])
        room = distances.min(axis=1)
        chosen: list[int] = []
        while len(chosen) < count and room.max(initial=0.0) > 1e-9:
            chosen.append(int(np.argmax(room * weights)))
            room = np.minimum(room, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return candidates[chosen]
