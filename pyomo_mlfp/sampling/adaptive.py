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


def adaptive(history: History, region: Region, count: int) -> Search[Classifier | None]:
    """Spend `count` trials in `region`, and return the last classifier."""
    trials, dimension = history.trials, len(region.lower)
    goal = len(trials) + count
    first = max(round(_FIRST_SHARE * goal), min(2 * dimension + 2, math.ceil(goal / 2)))
    first = min(_in_batches(first - len(trials), history), count)
    yield from history.run(region.spread(first, history.rng))
    rounds, begun = _Rounds(history, region), len(trials)
    size = _in_batches(max(math.ceil((goal - begun) / _ROUNDS), dimension + 1), history)
    while (wanted := min(size, goal - len(trials))) > 0:
        before = len(trials)
        progress = min((before - begun) / max(goal - begun - size, 1), 1.0)
        yield from history.run(rounds.designs(wanted, progress))
        if len(trials) == before:
            yield from history.run(region.spread(wanted, history.rng))
        if len(trials) == before:
            break
    return rounds.classifier


class _Rounds:
    """Chooses the points of each round after the first."""

    def __init__(self, history: History, region: Region) -> None:
        self._history, self._region = history, region
        self._bounds = history.problem.region
        self._widths = self._bounds.upper - self._bounds.lower
        self._squared_proportions = np.ones(len(self._widths))
        self._splines = cycle(SPLINES)
        self.classifier: Classifier | None = None

    def designs(self, count: int, progress: float) -> Array:
        history, region, bounds = self._history, self._region, self._bounds
        ranked = rank_trials(history.problem, history.trials, _between(_LENIENCES, progress))
        if ranked is not None and history.problem.constrains_outputs:
            self.classifier = lenient_classifier(
                ranked.designs, ranked.feasible, region.lower, region.upper
            )
        if ranked is None or not ranked.has_clear_best:
            return self._filtered(count, region.lower, region.upper)
        radius = _between(_RADII, progress) * self._proportions(ranked) * self._widths
        centre = np.clip(ranked.designs[0], bounds.lower, bounds.upper)
        box = bounds.box(centre - radius, centre + radius)
        guesses = []
        for _ in SPLINES[: count // 2]:
            guess = forecast(ranked, next(self._splines), radius, box, self._is_risky, history.rng)
            if guess is not None and (guess := bounds.project(guess, *box)) is not None:
                guesses.append(guess)
        hypercube = self._filtered(
            count - len(guesses),
            np.maximum(centre - radius, bounds.lower - _OVERHANG * radius),
            np.minimum(centre + radius, bounds.upper + _OVERHANG * radius),
        )
        return np.vstack([*guesses, hypercube])

    def _proportions(self, ranked: RankedTrials) -> Array:
        """The relative lengths of the region's sides, with a mean square of 1."""
        runners_up = ranked.designs[1 : 2 * len(self._widths) + 1]
        scatter = (((runners_up - ranked.designs[0]) / self._widths) ** 2).sum(axis=0)
        squares = self._squared_proportions
        if scatter.any():
            squares += _RESHAPING * (scatter / scatter.mean() - squares)
        squares = np.maximum(squares, _THINNEST**2 * squares.max())
        return np.sqrt(squares / squares.mean())

    def _filtered(self, count: int, lower: Array, upper: Array) -> Array:
        """A Latin hypercube, drawn larger until `count` of its points pass the filters."""
        for factor in (1, 3, 10):
            candidates = self._region.spread(factor * count, self._history.rng, lower, upper)
            if not len(candidates):
                break
            doubts, risky = np.zeros(len(candidates)), self._is_risky(candidates)
            if self.classifier is not None:
                doubts = np.maximum(-self.classifier(candidates), 0.0)
            candidates = candidates[np.lexsort((doubts, risky))]
            if np.count_nonzero((doubts == 0) & ~risky) >= count:
                break
        return candidates[:count]

    def _is_risky(self, candidates: Array) -> Mask:
        """Which candidates lie nearer to a failed run than to any other."""
        trials = self._history.trials
        failed = np.array([math.isinf(trial.objective) for trial in trials], dtype=bool)
        if not failed.any():
            return np.zeros(len(candidates), dtype=bool)
        designs = np.array([trial.design for trial in trials])
        return failed[KDTree(designs / self._widths).query(candidates / self._widths)[1]]


def _in_batches(count: int, history: History) -> int:
    return math.ceil(count / history.batch_size) * history.batch_size


def _between(ends: tuple[float, float], progress: float) -> float:
    first, last = ends
    return first * (last / first) ** progress
