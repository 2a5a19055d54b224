"""Local searches from one start after another, and the basins that they have found."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp.blackbox.history import Search
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.coordinates import SAME_BASIN
from pyomo_mlfp.optimization.refine.first_design import first_design
from pyomo_mlfp.optimization.refine.integers import search_with_integers
from pyomo_mlfp.optimization.refine.local_result import LocalResult, StopReason
from pyomo_mlfp.optimization.refine.merit import global_merits, has_value, is_better
from pyomo_mlfp.optimization.refine.subproblem import Subproblem
from pyomo_mlfp.optimization.refine.tools import SearchTools

_FIRST_RADIUS, _RESTART_RADIUS = 0.3, 0.15
_GLOBAL_STARTS = 3
_MOST_CANDIDATES = 500


class Restarts:
    """Keeps the optima found so far, and chooses the start of the next local search."""

    def __init__(self, tools: SearchTools) -> None:
        self._tools, self._history, self._geometry = tools, tools.history, tools.geometry
        self._results: list[LocalResult] = []
        # The optima with distinct values, and the ends of searches that were abandoned as worse.
        self._basins: list[Trial] = []
        self._doubtful: list[Trial] = []
        self._reach = 1.0

    def begin(self) -> Search[None]:
        self._reach = yield from first_design(self._history, self._geometry, self._tools.scheduler)

    def descend(self) -> Search[LocalResult | None]:
        """Search from the most promising start, if there is one."""
        if (start := next(self._starts(), None)) is None:
            return None
        radius = min(_RESTART_RADIUS if self._results else _FIRST_RADIUS, self._reach)
        result = yield from search_with_integers(self._tools, start, radius, self._results)
        optimum = result.optimum
        if result.reason is StopReason.WORSE:
            self._doubtful.append(optimum)
        elif not self._basins or (result.reason is not StopReason.KNOWN and self._is_new(result)):
            self._basins.append(optimum)
        if result.reason is not StopReason.KNOWN:
            self._results.append(result)
            self._tools.explorer.optima.append(optimum)
        return result

    def _is_new(self, result: LocalResult) -> bool:
        optimum = result.optimum
        return optimum.feasible and not any(
            abs(optimum.objective - known.objective) <= result.resolution
            or self._geometry.same_basin(optimum.design, known.design)
            for known in self._basins
        )

    def has_basins(self, count: int) -> Search[bool]:
        """Whether so many basins are known.

        An abandoned search may only have been slow. It counts if a run halfway to the best point
        is worse than where it ended, which shows a ridge between the two.
        """
        history, geometry, scheduler = self._history, self._geometry, self._tools.scheduler
        while len(self._basins) < count and self._doubtful and history.remaining:
            end = history.current(self._doubtful.pop())
            ends = geometry.to_unit(np.array([end.design, (history.best or end).design]))
            middle = geometry.region.project(geometry.from_unit(ends.mean(axis=0)))
            halfway = None if middle is None else (yield from scheduler.trial_at(middle))
            if halfway is None or is_better(end, halfway, 0.0):
                self._basins.append(end)
        return len(self._basins) >= count

    def explore(self) -> Search[None]:
        """Run where the expected improvement is largest, then at the models' best new optimum."""
        history, scheduler = self._history, self._tools.scheduler
        last = history.n_designs + len(history.problem.design) + 2
        while history.remaining and (known := history.n_designs) < last:
            yield from scheduler.run(self._tools.explorer.designs(scheduler.room))
            if history.n_designs == known:
                break
        if history.remaining and (best := self._optimum_elsewhere()) is not None:
            others = self._tools.explorer.designs(scheduler.room - 1)
            expected = [best.objective, *[np.nan] * len(others)]
            yield from scheduler.run([best.design, *others], expected)

    def _optimum_elsewhere(self) -> Trial | None:
        geometry, found = self._geometry, []
        if not (starts := list(islice(self._starts(), _GLOBAL_STARTS))):
            return None
        models, problem = self._tools.fitters.fit(starts[0]), self._history.problem
        for start in starts:
            box, boundary = geometry.around(start.design, 1.0), geometry.boundary(start.design)
            whole = Subproblem(problem, geometry, models, start, box, boundary)
            proposal = whole.solve(whole.means, start.x)
            nearest = min(
                geometry.distance(proposal.design, r.optimum.design) for r in self._results
            )
            if proposal.feasible and nearest > 2 * SAME_BASIN:
                found.append(proposal.expected)
        best = min(found, key=lambda trial: trial.objective, default=None)
        return best if best is not None and geometry.is_new(best.design) else None

    def _starts(self) -> Iterator[Trial]:
        """Trials that no search has made or used: first the good ones far from any better one."""
        trials = [trial for trial in self._history.trials if has_value(trial)]
        fresh = np.array([], dtype=np.intp)
        if trials:
            merits = global_merits(self._history.problem.nlp, trials)
            trials = [trials[index] for index in np.argsort(merits, kind="stable")]
            fresh = np.flatnonzero([t.within_bounds and self._tools.is_fresh(t) for t in trials])
        if not len(fresh):
            return
        candidates = fresh[:_MOST_CANDIDATES]
        places = self._geometry.to_unit(np.array([trial.design for trial in trials]))
        better = np.arange(len(trials)) < candidates[:, None]
        isolation = np.where(better, cdist(places[candidates], places), np.inf).min(axis=1)
        score = isolation * np.linspace(1, 0, len(candidates), endpoint=False)
        if self._results:
            fresh[: len(candidates)] = candidates[np.argsort(-score, kind="stable")]
        # Runs given as data may lie outside the region.
        contains = self._geometry.region.contains
        yield from (trials[index] for index in fresh if contains(trials[index].design))
