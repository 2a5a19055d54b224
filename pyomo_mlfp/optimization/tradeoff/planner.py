"""Choosing the single-objective problems whose optima spread over a Pareto front.

Each minimises one objective under limits on the others. These also enter the objective with a tiny
weight, which rules out points that could improve in one objective at no cost in another. After the
optimum of each objective, the limits are set within the widest gap between neighbouring points.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pyomo_mlfp._arrays import Array

# Lengths are shares of each objective's range on the front.
_TINY_WEIGHT, _SAME_POINT = 1e-4, 1e-4
# On a front with holes, or of few points, many gaps prove to be empty.
_SOLVES_PER_POINT = 3


@dataclass(frozen=True, eq=False)
class FeasiblePoint:
    """The objectives, all to be minimised, and whatever is needed to return to the point."""

    values: Array
    state: Any


class Scalarization(NamedTuple):
    """Minimise `weights @ values`, which is mostly the objective `main`, for `values <= limits`."""

    main: int
    weights: Array
    limits: Array
    # How far a point may pass the limits and still lie well inside its gap.
    slack: Array

    @property
    def is_anchor(self) -> bool:
        """Whether it seeks an end of the front."""
        return not np.isfinite(self.limits).any()

    def best(self, points: Sequence[FeasiblePoint], slack: Array | float) -> FeasiblePoint | None:
        within = (point for point in points if (point.values <= self.limits + slack).all())
        return min(within, key=lambda point: self.weights @ point.values, default=None)


class FrontPlanner:
    """Gives `scalarizations`. The caller solves each, and adds what it finds to `points`."""

    def __init__(self, n_objectives: int, n_points: int) -> None:
        self._n_objectives, self.n_points = n_objectives, n_points
        self.points: list[FeasiblePoint] = []
        self._solved: list[Scalarization] = []
        # Each answer as it was when its problem was solved, so that a later neighbour leaves it be.
        self._answers: list[FeasiblePoint | None] = []
        # Places in gaps that proved to be empty, which divide those gaps as a point would.
        self._empty: list[Array] = []

    def scalarizations(self) -> Iterator[Scalarization]:
        count, spread = self._n_objectives, self._spread()
        for main in range(count):
            yield from self._solve(_anchor(main, spread))
        # The first weights were not tiny if an objective varies far less on the front than off it.
        ranges = self._ranges()
        for main in np.flatnonzero(ranges / spread < (ranges / spread).max() / 30).tolist():
            yield from self._solve(_anchor(main, ranges))
        while len(self._solved) < _SOLVES_PER_POINT * self.n_points:
            n_found = len(self.front())
            if n_found >= self.n_points or (gap := self._widest_gap()) is None:
                return
            target, problem = gap
            if not self._is_settled(problem):
                yield from self._solve(problem)
            if len(self.front()) <= n_found:
                self._empty.append(target)

    def answer_again(self, problem: Scalarization) -> None:
        """Take the best of the `points` for a problem that has been solved further."""
        place = next(i for i, solved in enumerate(self._solved) if solved is problem)
        self._answers[place] = self._answer(problem)

    def front(self) -> list[FeasiblePoint]:
        """The distinct answers, each replaced by a point that dominates it if there is one."""
        if not self.points:
            return []
        values, scale = np.array([point.values for point in self.points]), self._ranges()
        front: list[FeasiblePoint] = []
        for answer in filter(self.points.__contains__, self._answers):
            assert answer is not None
            no_worse = np.flatnonzero((values <= answer.values).all(axis=1))
            best = self.points[no_worse[np.argmin((values[no_worse] / scale).sum(axis=1))]]
            if not any(
                (other.values <= best.values + _SAME_POINT * scale).all() for other in front
            ):
                front.append(best)
        return sorted(front, key=lambda point: point.values.tolist())

    def _solve(self, problem: Scalarization) -> Iterator[Scalarization]:
        yield problem
        self._answers.append(self._answer(problem))
        self._solved.append(problem)

    def _answer(self, problem: Scalarization) -> FeasiblePoint | None:
        """The best point within the limits. If that is an old one, a near miss is better."""
        best = problem.best(self.points, 1e-3 * problem.slack)
        is_old = best is None or best in self._answers
        return problem.best(self.points, problem.slack) if is_old else best

    def _spread(self) -> Array:
        """From each objective's best value to its median, or its size where it has not varied."""
        values = np.reshape([point.values for point in self.points], (-1, self._n_objectives))
        if not len(values):
            return np.ones(self._n_objectives)
        spread = np.quantile(values, 0.5, axis=0, method="higher") - values.min(axis=0)
        size, whole = np.abs(values).max(axis=0), np.ptp(values, axis=0)
        spread = np.where(spread > 1e-9 * whole, spread, whole)
        return np.where(whole > 1e-9 * size, spread, np.where(size > 0, size, 1.0))

    def _ranges(self) -> Array:
        """Of each objective over the answers. Where these agree, rounding must not pass for one."""
        values = [answer.values for answer in self._answers if answer and answer in self.points]
        if not values:
            return self._spread()
        ranges, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
        return np.where(ranges > 1e-9 * size, ranges, self._spread())

    def _widest_gap(self) -> tuple[Array, Scalarization] | None:
        """The place between two points that is furthest from all points, and the problem for it."""
        scale, front = self._ranges(), self.front()
        if len(front) < 2:
            return None
        marks = np.array([point.values for point in front] + self._empty) / scale
        # Seen along the diagonal, no two points of a front overlap, and its curvature is gone.
        flat = marks - marks.mean(axis=1, keepdims=True)
        first, second = np.triu_indices(len(marks), 1)
        room = KDTree(flat).query((flat[first] + flat[second]) / 2)[0]
        lengths = np.linalg.norm(flat[first] - flat[second], axis=1)
        widest = int(np.argmax(room - 1e-6 * lengths))
        if room[widest] < 0.05 / self.n_points:
            return None
        # On a curve, the gap is cut so that all pieces come out about equally long.
        pieces = max(round(lengths[widest] / lengths.max() * (self.n_points - 1)), 2)
        share = (pieces // 2) / pieces if self._n_objectives == 2 else 0.5
        step = marks[second[widest]] - marks[first[widest]]
        target = (marks[first[widest]] + share * step) * scale
        # A limit cuts the front most cleanly in the objective that changes most across the gap.
        main = int(np.argsort(np.abs(step).round(9), kind="stable")[-2])
        weights = np.full(len(step), _TINY_WEIGHT)
        # At an edge of the front, a limit at an objective's very optimum would leave no room.
        limits = target + _SAME_POINT * scale * (np.abs(step) < _SAME_POINT)
        weights[main], limits[main] = 1.0, np.inf
        return target, Scalarization(main, weights / scale, limits, np.abs(step) * scale / 5)

    def _is_settled(self, problem: Scalarization) -> bool:
        """Whether a problem with looser limits had no answer, or one that is within these."""
        return any(
            solved.main == problem.main
            and (solved.limits >= problem.limits).all()
            and (answer is None or (answer.values <= problem.limits).all())
            for solved, answer in zip(self._solved, self._answers, strict=True)
        )


def _anchor(main: int, scale: Array) -> Scalarization:
    # Graded weights send the anchors of three or more objectives to different corners.
    weights = np.roll(np.r_[1, _TINY_WEIGHT / 3.0 ** np.arange(len(scale) - 1)], main)
    return Scalarization(main, weights / scale, np.full(len(scale), np.inf), np.zeros(len(scale)))
