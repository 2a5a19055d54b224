"""A first design, a search from its best point, and then searches of other basins."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.coordinates import SAME_BASIN
from pyomo_mlfp.optimization.refine.exploration import Explorer
from pyomo_mlfp.optimization.refine.first_design import first_design
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.integers import search_with_integers
from pyomo_mlfp.optimization.refine.local_search import LocalResult, SearchTools, StopReason
from pyomo_mlfp.optimization.refine.merit import TrialMerit, has_value, is_better
from pyomo_mlfp.optimization.refine.model import ModelFitters
from pyomo_mlfp.optimization.refine.scheduler import Scheduler
from pyomo_mlfp.optimization.refine.subproblem import Subproblem
from pyomo_mlfp.sampling.designs import new_designs

_FIRST_RADIUS, _RESTART_RADIUS = 0.3, 0.15
_RESTARTS = 3
_GLOBAL_STARTS = 3
_MOST_CANDIDATES = 500
# While no point is feasible there is no answer at all, which is worth more tries.
_PATIENCE_WHILE_INFEASIBLE = 3
_EXPLORE = 1.0
_RANK = 1.0


def refine(history: History, *, restarts: int | None = None) -> Search[str]:
    """Search until `restarts` searches in a row find nothing better; returns why it stopped.

    By default that is `3 w^2` searches, where `w` is the number of distinct optima seen.
    """
    multistart = _Multistart(history)
    yield from multistart.begin()
    verdict, unsuccessful = None, 0
    while history.remaining and (before := history.best) is not None:
        if verdict is not None:
            yield from multistart.explore()
        if (result := (yield from multistart.descend())) is None:
            break
        after = history.best or before
        if verdict is None or is_better(after, before, result.resolution):
            verdict, unsuccessful = result.reason, 0
        elif result.reason is not StopReason.BUDGET:
            unsuccessful += 1
        patience = _RESTARTS * multistart.n_basins**2 if restarts is None else restarts
        if unsuccessful >= patience * (1 if after.feasible else _PATIENCE_WHILE_INFEASIBLE):
            break
    return _message(history, verdict, unsuccessful)


class _Multistart:
    """Keeps the optima found so far, and chooses the start of the next local search."""

    def __init__(self, history: History) -> None:
        self._history, self._geometry = history, Geometry(history)
        self._optima: list[Trial] = []
        self._explorer = Explorer(history, self._geometry, self._optima)
        self._scheduler = Scheduler(history, self._explorer.designs)
        self._fitters = ModelFitters(history, self._geometry)
        self._tools = SearchTools(history, self._geometry, self._fitters, self._scheduler)
        self._reach, self.n_basins = 1.0, 0

    def begin(self) -> Search[None]:
        self._reach = yield from first_design(self._history, self._geometry, self._scheduler)

    def descend(self) -> Search[LocalResult | None]:
        """Search from the most promising start, if there is one."""
        if (start := next(self._starts(), None)) is None:
            return None
        radius = min(_RESTART_RADIUS if self._optima else _FIRST_RADIUS, self._reach)
        result = yield from search_with_integers(self._tools, start, radius, self._optima)
        self.n_basins += result.reason is not StopReason.KNOWN and not any(
            abs(result.optimum.objective - known.objective) <= result.resolution
            for known in self._optima
        )
        self._optima.append(result.optimum)
        return result

    def explore(self) -> Search[None]:
        """Run where the expected improvement is largest, then at the models' best new optimum."""
        history, scheduler = self._history, self._scheduler
        last = history.n_designs + _EXPLORE * (len(history.problem.design) + 2)
        while history.remaining and (known := history.n_designs) < last:
            yield from scheduler.run(self._explorer.designs(scheduler.room))
            if history.n_designs == known:
                break
        if history.remaining and (best := self._optimum_elsewhere()) is not None:
            designs = [best.design, *self._spare(scheduler.room - 1)]
            yield from scheduler.run(designs, [best.objective, *[np.nan] * (len(designs) - 1)])

    def _spare(self, count: int) -> Array | list[Array]:
        return self._explorer.designs(count) if count else []

    def _optimum_elsewhere(self) -> Trial | None:
        geometry, found = self._geometry, []
        if not (starts := list(islice(self._starts(), _GLOBAL_STARTS))):
            return None
        models, problem = self._fitters.fit(starts[0]), self._history.problem
        for start in starts:
            box, boundary = geometry.around(start.design, 1.0), geometry.boundary(start.design)
            whole = Subproblem(problem, geometry, models, start, box, boundary)
            proposal = whole.solve(whole.means, start.x)
            nearest = min(geometry.distance(proposal.design, t.design) for t in self._optima)
            if proposal.feasible and nearest > 2 * SAME_BASIN:
                found.append(proposal.expected)
        best = min(found, key=lambda trial: trial.objective, default=None)
        return best if best is not None and geometry.is_new(best.design) else None

    def _starts(self) -> Iterator[Trial]:
        """Trials that no search has made or used: first the good ones far from any better one."""
        trials = [trial for trial in self._history.trials if has_value(trial)]
        fresh = np.array([], dtype=np.intp)
        if trials:
            trials.sort(key=TrialMerit.balanced(self._history.problem.nlp, trials))
            fresh = np.flatnonzero([t.within_bounds and self._tools.is_fresh(t) for t in trials])
        if not len(fresh):
            return
        candidates = fresh[:_MOST_CANDIDATES]
        places = self._geometry.to_unit(np.array([trial.design for trial in trials]))
        better = np.arange(len(trials)) < candidates[:, None]
        isolation = np.where(better, cdist(places[candidates], places), np.inf).min(axis=1)
        score = isolation * np.linspace(1, 0, len(candidates), endpoint=False) ** _RANK
        if self._optima:
            fresh[: len(candidates)] = candidates[np.argsort(-score, kind="stable")]
        # Runs given as data may lie outside the region.
        contains = self._geometry.region.contains
        yield from (trials[index] for index in fresh if contains(trials[index].design))


def _message(history: History, verdict: StopReason | None, unsuccessful: int) -> str:
    if verdict is None and history.remaining:
        return "Stopped: no run inside the region gave the model a value to start from."
    region = history.problem.region
    if region.integer.all() and not len(new_designs(history, region, 1)):
        return "Finished: no choice of the integers was found that has not been run."
    reason = (verdict or StopReason.BUDGET).value
    if unsuccessful:
        searches = "1 search" if unsuccessful == 1 else f"{unsuccessful} searches"
        reason += f" {searches} from elsewhere found nothing better."
    return reason
