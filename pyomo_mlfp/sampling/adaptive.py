"""The paper's adaptive sampling: a small Latin hypercube, then more in shrinking regions.

In a narrow valley, random points improve so slowly that the regions shrink before they reach the
optimum. So two things are added to the paper's method. A region is narrower in the inputs on which
the best trials agree, and two points of each round are a spline's `forecast` of the optimum.
"""

import math
from itertools import cycle

import numpy as np
from scipy.spatial import KDTree

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.region import Region
from pyomo_mlfp.sampling.classifier import Classifier, lenient_classifier
from pyomo_mlfp.sampling.designs import new_designs
from pyomo_mlfp.sampling.forecast import SPLINES, forecast
from pyomo_mlfp.sampling.ranking import RankedTrials, rank_trials

_FIRST_SHARE = 0.1
_ROUNDS = 60
# Half the width of the first and of the last region, as shares of the box.
_RADII = 0.3, 0.06
# While no trial is feasible, this share of them is labelled so, in the first and the last round.
_LENIENCES = 0.3, 0.03
# A region reaches into the margin by at most this share of its radius.
_OVERHANG = 0.25
# How fast the proportions of a region follow the best trials, and how thin it may get.
_RESHAPING = 0.3
_THINNEST = 0.03
# Above this share of failed runs, the regions stay near the runs that worked.
_MOSTLY_FAILING = 0.5


def adaptive(history: History, region: Region, count: int) -> Search[Classifier | None]:
    """Spend `count` more trials in `region`, and return the last classifier."""
    known, dimension = history.n_designs, len(region.lower)
    goal = known + count
    first = max(round(_FIRST_SHARE * goal), min(2 * dimension + 2, math.ceil(goal / 2)))
    first = _in_batches(first - len(history.trials), history) - len(history.pending)
    yield from history.feed(new_designs(history, region, min(first, count)))
    rounds, begun = _Rounds(history, region), history.n_designs
    size = _in_batches(max(math.ceil((goal - begun) / _ROUNDS), dimension + 1), history)
    while (wanted := min(size, goal - history.n_designs)) > 0:
        before = history.n_designs
        progress = min((before - begun) / max(goal - begun - size, 1), 1.0)
        yield from history.feed(rounds.designs(wanted, progress))
        if history.n_designs == before:
            yield from history.feed(new_designs(history, region, wanted))
        if history.n_designs == before:
            break
    yield from history.finish()
    return rounds.classifier


class _Rounds:
    """Chooses the points of each round after the first. Lengths are those of the unit cube."""

    def __init__(self, history: History, region: Region) -> None:
        self._history, self._region = history, region
        self._bounds = history.problem.region
        self._squared_proportions = np.ones(len(region.lower))
        self._splines = cycle(SPLINES)
        self.classifier: Classifier | None = None

    def designs(self, count: int, progress: float) -> Array:
        history, region, bounds = self._history, self._region, self._bounds
        ranked = rank_trials(history.problem, history.trials, _between(_LENIENCES, progress))
        if ranked is not None and history.problem.constrains_outputs:
            self.classifier = lenient_classifier(ranked.designs, ranked.feasible, region)
        reach = math.inf if ranked is None else self._reach(ranked)
        if ranked is None or not (ranked.has_clear_best or reach < math.inf):
            return self._filtered(count, region.lower, region.upper)
        radius = _between(_RADII, progress) * self._proportions(ranked)
        radius = np.minimum(radius if ranked.has_clear_best else math.inf, reach)
        centre = np.clip(ranked.units[0], 0, 1)
        # Every other round, on average, reaches the neighbouring whole numbers, however far.
        if bounds.integer.any() and history.rng.random() < 0.5:
            step = np.abs(bounds.to_unit(ranked.designs[0] + 1) - ranked.units[0])
            radius = np.maximum(radius, 1.6 * step * bounds.integer)
        guesses = self._forecasts(ranked, radius, min(count // 2, len(SPLINES)))
        hypercube = self._filtered(
            count - len(guesses),
            bounds.from_unit(np.maximum(centre - radius, -_OVERHANG * radius)),
            bounds.from_unit(np.minimum(centre + radius, 1 + _OVERHANG * radius)),
        )
        return np.vstack([*guesses, hypercube])

    def _forecasts(self, ranked: RankedTrials, radius: Array, count: int) -> list[Array]:
        bounds, centre = self._bounds, np.clip(ranked.units[0], 0, 1)
        box = np.maximum(centre - radius, 0), np.minimum(centre + radius, 1)

        def snap(units: Array) -> Array:
            whole = bounds.to_unit(np.round(bounds.from_unit(units)))
            return np.where(bounds.integer, whole, units)

        rng, guesses = self._history.rng, []
        for _ in range(count):
            unit = forecast(ranked, next(self._splines), radius, box, self._is_risky, snap, rng)
            if unit is not None:
                guesses.append(bounds.project(*(bounds.from_unit(u) for u in (unit, *box))))
        return [guess for guess in guesses if guess is not None]

    def _reach(self, ranked: RankedTrials) -> float:
        """How far from the best trial to go while most runs fail: a little beyond the successes."""
        units, failed = self._units_and_failures()
        if failed.mean() <= _MOSTLY_FAILING:
            return math.inf
        distances = np.abs(units - ranked.units[0]).max(axis=1)
        beyond_successes = 1.2 * np.quantile(distances[~failed], 0.8)
        return float(max(beyond_successes, distances[failed].min() / 2, 1e-6))

    def _proportions(self, ranked: RankedTrials) -> Array:
        """The relative lengths of the region's sides, with a mean square of 1."""
        squares = self._squared_proportions
        scatter = ((ranked.units[1 : 2 * len(squares) + 1] - ranked.units[0]) ** 2).sum(axis=0)
        if scatter.any():
            squares += _RESHAPING * (scatter / scatter.mean() - squares)
        squares = np.maximum(squares, _THINNEST**2 * squares.max())
        return np.sqrt(squares / squares.mean())

    def _filtered(self, count: int, lower: Array, upper: Array) -> Array:
        """A Latin hypercube, drawn larger until `count` of its points pass the filters."""
        for factor in (1, 3, 10):
            candidates = self._region.spread(factor * count, self._history.rng, lower, upper)
            candidates = candidates[[self._history.is_new(design) for design in candidates]]
            if not len(candidates):
                continue
            doubts = np.zeros(len(candidates))
            risky = self._is_risky(self._bounds.to_unit(candidates))
            if self.classifier is not None:
                doubts = np.maximum(-self.classifier(candidates), 0.0)
            candidates = candidates[np.lexsort((doubts, risky))]
            if np.count_nonzero((doubts == 0) & ~risky) >= count:
                break
        return candidates[:count]

    def _is_risky(self, candidates: Array) -> Mask:
        """Which points of the unit cube lie nearer to a failed run than to any other."""
        units, failed = self._units_and_failures()
        if not failed.any():
            return np.zeros(len(candidates), dtype=bool)
        return failed[KDTree(units).query(candidates)[1]]

    def _units_and_failures(self) -> tuple[Array, Mask]:
        trials = self._history.trials
        designs = np.reshape([trial.design for trial in trials], (-1, len(self._bounds.lower)))
        failed = np.array([math.isinf(trial.objective) for trial in trials], dtype=bool)
        return self._bounds.to_unit(designs), failed


def _in_batches(count: int, history: History) -> int:
    return math.ceil(count / history.batch_size) * history.batch_size


def _between(ends: tuple[float, float], progress: float) -> float:
    first, last = ends
    return first * (last / first) ** progress
