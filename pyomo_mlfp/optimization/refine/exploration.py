"""Designs in other basins, by the expected improvement under a model of the whole region."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.coordinates import SAME_BASIN
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.gp.hyperparameters import improve
from pyomo_mlfp.optimization.refine.gp.posterior import Hyperparameters, Observations
from pyomo_mlfp.optimization.refine.gp.warps import InputScaling
from pyomo_mlfp.optimization.refine.gp.whole_region import RegionPosterior, region_prior
from pyomo_mlfp.optimization.refine.merit import global_merits, has_value

# Of the trials within this distance of each other, the model sees only the best.
_THINNING = 0.02
_MOST_POINTS = 250
_CANDIDATES, _PARENTS, _PROJECTIONS = 200, 5, 5
_FITS_BETWEEN_COLD_STARTS = 10


class Explorer:
    """Models the merit, in which a failed run counts as bad as the worst."""

    def __init__(self, history: History, geometry: Geometry) -> None:
        self._history, self._geometry = history, geometry
        self.optima: list[Trial] = []
        self._last: RegionPosterior | None = None
        self._fits, self._sample = 0, np.empty((0, len(geometry.region.lower)))

    def designs(self, count: int) -> Array:
        """Up to `count` designs, away from the known optima, the pending designs and each other."""
        geometry, pending = self._geometry, self._history.pending
        if not count:
            return pending[:0]
        places, merits = self._observations()
        if len(places) < 3 or np.ptp(merits) == 0:
            return geometry.space_filling(count)
        model = self._fit(places, merits)
        candidates = self._candidates(places)
        scores = log_expected_improvement(*model.marginals(candidates - places[0]))
        known = geometry.to_unit(np.vstack([pending[:0], *(t.design for t in self.optima)]))
        if len(known):
            scores[cdist(candidates, known, "chebyshev").min(axis=1) < SAME_BASIN] = -np.inf
        chosen: list[Array] = []
        for design in pending:
            scores += model.log_novelty(candidates, geometry.to_unit(design))
        for _ in range(count + _PROJECTIONS):
            index = int(np.argmax(scores))
            if len(chosen) == count or scores[index] == -np.inf:
                break
            design = geometry.region.project(geometry.from_unit(candidates[index]))
            is_repeat = any(np.array_equal(design, other) for other in chosen if design is not None)
            if design is not None and geometry.is_new(design) and not is_repeat:
                chosen.append(design)
            scores += model.log_novelty(candidates, candidates[index])
        missing = count - len(chosen)
        return np.vstack([*chosen, geometry.space_filling(missing) if missing else pending[:0]])

    def _observations(self) -> tuple[Array, Array]:
        """Places in the unit cube and their merits, best first."""
        trials = self._history.trials
        if not any(map(has_value, trials)):
            return np.empty((0, 0)), np.empty(0)
        places = self._geometry.to_unit(np.array([trial.design for trial in trials]))
        merits = global_merits(self._history.problem.nlp, trials)
        order = np.argsort(merits, kind="stable")
        merits = np.minimum(merits, merits[np.isfinite(merits)].max())
        radius = _THINNING
        while len(kept := _thinned(places, order, radius)) > _MOST_POINTS:
            radius *= 1.5
        return places[kept], merits[kept]

    def _fit(self, places: Array, merits: Array) -> RegionPosterior:
        n = places.shape[1]
        linear = np.zeros(n, dtype=bool)
        scaling = InputScaling(places[0], np.ones(n), np.zeros(n), linear, linear)
        changes = merits[1:] - merits[0]
        data = Observations(scaling, merits[0], places[1:], changes, np.zeros(len(changes)))
        prior, fitted = region_prior(n), []
        if self._last is not None:
            fitted.append(improve(RegionPosterior(prior, data, self._last.hyperparameters), 1))
        if self._fits % _FITS_BETWEEN_COLD_STARTS == 0:
            cold = Hyperparameters(prior.mean, warped=True, noisy=True)
            fitted.append(improve(RegionPosterior(prior, data, cold), 8))
        self._fits += 1
        self._last = best = min(fitted, key=lambda posterior: posterior.cost)
        return best

    def _candidates(self, places: Array) -> Array:
        """Random points, points near the best trials, and those with a few inputs drawn anew."""
        geometry, rng, shape = self._geometry, self._history.rng, (_CANDIDATES, places.shape[1])
        parents = places[np.minimum(rng.geometric(1 / _PARENTS, _CANDIDATES), len(places)) - 1]
        near = parents + rng.normal(size=shape) * rng.uniform(0.02, 0.2, (_CANDIDATES, 1))
        is_drawn = rng.random(shape) < 0.5 / shape[1]
        is_drawn[np.arange(_CANDIDATES), rng.integers(shape[1], size=_CANDIDATES)] = True
        crossed = np.where(is_drawn, rng.random(shape), places[0])
        designs = geometry.from_unit(np.vstack([rng.random(shape), near, crossed]))
        if not geometry.region.is_box:
            designs = self._inside(designs)
        return geometry.to_unit(np.where(geometry.region.integer, designs.round(), designs))

    def _inside(self, designs: Array) -> Array:
        """Candidates that keep linear input constraints: mixtures of designs of the region."""
        history, region = self._history, self._geometry.region
        if self._fits % _FITS_BETWEEN_COLD_STARTS == 1:
            self._sample = region.spread(2 * len(region.lower) + 20, history.rng)
        if not len(self._sample):
            return designs
        known = np.vstack([self._sample, *(trial.design for trial in history.trials)])
        first = self._sample[history.rng.integers(len(self._sample), size=len(designs))]
        second = known[history.rng.integers(len(known), size=len(designs))]
        mixed = first + history.rng.uniform(-0.2, 1, (len(designs), 1)) * (second - first)
        return np.clip(np.where(region.integer, first, mixed), region.lower, region.upper)


def log_expected_improvement(means: Array, deviations: Array) -> Array:
    """`log E max(-y, 0)` for normal `y`, which stays accurate far out in the tail."""
    z = np.clip(-means / deviations, -1e4, 30.0)
    # The density over the cumulative probability.
    hazard = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
    return np.log(deviations) + log_ndtr(z) + np.log(z + hazard)


def _thinned(places: Array, order: Indices, radius: float) -> list[int]:
    """Greedily in `order`, the places that are at least `radius` from all those taken before."""
    kept: list[int] = []
    while len(order) and len(kept) <= _MOST_POINTS:
        kept.append(order[0])
        order = order[np.abs(places[order] - places[order[0]]).max(axis=1) >= radius]
    return kept
