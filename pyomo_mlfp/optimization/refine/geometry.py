"""The trials as points of the unit cube: distances, poisedness and space-filling designs."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.coordinates import Box, Coordinates
from pyomo_mlfp.optimization.refine.failure_boundary import FailureBoundary, fit_failure_boundary
from pyomo_mlfp.optimization.refine.merit import has_value
from pyomo_mlfp.sampling.designs import new_designs

# A direction counts as explored while a step along it has less leverage than this.
_LEVERAGE = 6.0
_MOST_BOUNDARY_POINTS = 80


class Geometry(Coordinates):
    """The coordinates of a search, and where its trials and its pending designs lie in them."""

    def __init__(self, history: History) -> None:
        super().__init__(history.problem.region)
        self._history = history

    def offsets(self, centre: Array) -> Array:
        """Of each trial."""
        designs = np.reshape([trial.design for trial in self._history.trials], (-1, len(centre)))
        return self.to_unit(designs) - self.to_unit(centre)

    def is_new(self, design: Array) -> bool:
        is_apart = np.abs(self.offsets(design)).max(axis=1) > 1e-13
        return self._history.is_new(design) and bool(is_apart.all())

    def nearest(self, centre: Array, count: int) -> list[Trial]:
        """Those that have a value, nearest first."""
        order = np.argsort(np.linalg.norm(self.offsets(centre), axis=1), kind="stable")
        return [t for t in (self._history.trials[i] for i in order) if has_value(t)][:count]

    def boundary(self, centre: Array, ignored: Sequence[int] = ()) -> FailureBoundary | None:
        """The boundary of the nearest failures, without those whose numbers are `ignored`."""
        failed = np.array([not has_value(trial) for trial in self._history.trials])
        if not failed.any():
            return None
        offsets = self.offsets(centre)
        order = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")
        near = order[~np.isin(order, ignored)][:_MOST_BOUNDARY_POINTS]
        return fit_failure_boundary(offsets[near], failed[near])

    def failures_within(self, centre: Array, radius: float) -> list[int]:
        """Their numbers among the trials."""
        near = np.flatnonzero(np.abs(self.offsets(centre)).max(axis=1) <= radius)
        return [int(index) for index in near if not has_value(self._history.trials[index])]

    def geometry_point(self, centre: Array, radius: float, chosen: list[Array]) -> Array | None:
        """A design `radius` from the centre in the least explored direction, if there is one.

        It keeps the centre's integers. Pending designs and those just `chosen` count as run.
        """
        free, unit = ~self.region.integer, self.to_unit(centre)
        others = self.to_unit(np.vstack([self._history.pending, *chosen])) - unit
        offsets = np.concatenate([self.offsets(centre), others]) / radius
        offsets = offsets[~offsets[:, ~free].any(axis=1)]
        # A far run tells little of the slope here.
        offsets /= np.maximum(1.0, np.sum(offsets**2, axis=1) / 4)[:, None]
        coverage, axes = np.linalg.eigh(offsets[:, free].T @ offsets[:, free])
        coverage, identity = np.abs(coverage) + 1e-3, np.eye(len(centre))[free]
        axes = axes.T @ identity

        def leverage(designs: Array) -> Array:
            return np.sum(((self.to_unit(designs) - unit) / radius @ axes.T) ** 2 / coverage, -1)

        directions = np.concatenate([axes, -axes, identity, -identity])
        box = self.around(centre, radius, integer_steps=0)
        candidates = np.clip(self.from_unit(unit + radius * directions), *box)
        candidates = candidates[np.argsort(-leverage(candidates), kind="stable")]
        for candidate in candidates[leverage(candidates) > _LEVERAGE]:
            design = self.region.project(candidate, *box)
            if design is not None and leverage(design) > _LEVERAGE and self.is_new(design):
                return design
        return None

    def space_filling(self, count: int, box: Box | tuple[None, None] = (None, None)) -> Array:
        """Up to `count` designs far from the others and from each other, and not among failures."""
        history, region = self._history, self.region
        if history.n_designs <= 1 and not region.integer.any():
            return region.spread(count, history.rng, *box)
        candidates = region.spread(4 * count + 4, history.rng, *box)
        if region.integer.all() and not any(map(history.is_new, candidates)):
            candidates = new_designs(history, region, count)
        known = np.vstack([*(trial.design for trial in history.trials), history.pending])
        places = self.to_unit(candidates)
        room, weights = np.ones(len(places)), np.ones(len(places))
        if len(known):
            distances = cdist(places, self.to_unit(known))
            failed = [i for i, trial in enumerate(history.trials) if not has_value(trial)]
            room, weights = distances.min(axis=1), 1 - np.isin(distances.argmin(axis=1), failed) / 2
        chosen: list[int] = []
        while len(chosen) < count and room.max(initial=0.0) > 1e-9:
            chosen.append(int(np.argmax(room * weights)))
            room = np.minimum(room, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return candidates[chosen]
