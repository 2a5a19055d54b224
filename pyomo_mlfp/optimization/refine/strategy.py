"""A first design, a search from its best point, and then searches of other basins."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.local_search import SAME_BASIN, LocalSearch, StopReason
from pyomo_mlfp.optimization.refine.merit import TrialMerit, has_value
from pyomo_mlfp.optimization.refine.model import ModelFitters
from pyomo_mlfp.optimization.refine.subproblem import Subproblem

_FIRST_RADIUS, _RESTART_RADIUS = 0.3, 0.15
_GLOBAL_STARTS = 6
_MOST_CANDIDATES = 500
# While no point is feasible there is no answer at all, which is worth more tries.
_PATIENCE_WHILE_INFEASIBLE = 3


def refine(history: History, *, restarts: int = 3) -> Search[str]:
    """Search until `restarts` searches in a row find nothing better; returns why it stopped."""
    yield from history.finish()
    multistart = _Multistart(history)
    yield from multistart.first_design()
    verdict, unsuccessful = None, 0
    while history.remaining and history.trials:
        before = min(history.trials, key=lambda trial: trial.rank)
        if verdict is not None:
            yield from multistart.explore()
        if (outcome := (yield from multistart.descend())) is None:
            break
        (reason, resolution), after = outcome, min(history.trials, key=lambda trial: trial.rank)
        if verdict is None or _is_better(after, before, resolution):
            verdict, unsuccessful = reason, 0
        elif reason is not StopReason.BUDGET:
            unsuccessful += 1
        if unsuccessful >= restarts * (1 if after.feasible else _PATIENCE_WHILE_INFEASIBLE):
            break
    return _reason(history, verdict, unsuccessful)


class _Multistart:
    """Keeps the optima found so far, and chooses the start of the next local search."""

    def __init__(self, history: History) -> None:
        self._history, self._geometry, self._fitters = (
            history,
            Geometry(history),
            ModelFitters(history),
        )
        self._optima: list[Trial] = []
        self._visited: set[Trial] = set()
        # Enough runs for a linear model, and one more.
        self._design_size = len(self._geometry.widths) + 2

    def first_design(self) -> Search[None]:
        history, wanted = self._history, self._design_size
        while history.remaining:
            good = [trial for trial in history.trials if has_value(trial)]
            inside = next((trial for trial in reversed(good) if self._can_start(trial)), None)
            missing = max(wanted - len(good), int(inside is None))
            if not missing:
                return
            reach = wanted / max(len(history.trials), 1)
            if inside is not None and reach <= 0.5:
                # Most of the region fails, so stay near what works.
                box = self._geometry.around(inside.design, reach / 2)
                designs = self._geometry.space_filling(self._in_batches(missing), box)
            else:
                designs = self._geometry.space_filling(self._in_batches(missing))
            if not len(designs):
                return
            yield from history.run(designs)

    def descend(self) -> Search[tuple[StopReason, float] | None]:
        """Search from the most promising start, if any; returns its reason and its resolution."""
        history, known = self._history, len(self._history.trials)
        if (start := next(self._starts(), None)) is None:
            return None
        radius = _RESTART_RADIUS if self._optima else _FIRST_RADIUS
        descent = LocalSearch(history, self._fitters, start, radius, self._optima)
        reason = yield from descent.run()
        self._visited.update([start, *history.trials[known:]])
        self._optima.append(descent.optimum)
        return reason, descent.resolution

    def explore(self) -> Search[None]:
        """Fill the largest gaps, and try the best new optimum that the models see anywhere."""
        history, geometry = self._history, self._geometry
        if len(designs := geometry.space_filling(self._in_batches(self._design_size))):
            yield from history.run(designs)
        starts = list(islice(self._starts(), _GLOBAL_STARTS))
        if not starts or not history.remaining:
            return
        models, found = self._fitters.fit(starts[0]), []
        for start in starts:
            whole = Subproblem(
                history.problem, geometry, models, start, 1.0, geometry.boundary(start.design)
            )
            proposal = whole.solve(whole.means, start.x)
            nearest = min(
                geometry.distance(proposal.design, known.design) for known in self._optima
            )
            if proposal.feasible and nearest > 2 * SAME_BASIN:
                found.append(proposal.expected)
        best = min(found, key=lambda trial: trial.objective, default=None)
        if best is not None and geometry.is_new(best.design):
            yield from history.run(best.design[None], [best.objective])

    def _starts(self) -> Iterator[Trial]:
        """Trials that no search has made or used: first the good ones far from any better one."""
        trials = [trial for trial in self._history.trials if has_value(trial)]
        fresh = np.array([], dtype=np.intp)
        if trials:
            trials.sort(key=TrialMerit.balanced(self._history.problem.nlp, trials))
            fresh = np.flatnonzero([t.within_bounds and t not in self._visited for t in trials])
        if not len(fresh):
            return
        candidates = fresh[:_MOST_CANDIDATES]
        places = np.array([trial.design for trial in trials]) / self._geometry.widths
        better = np.arange(len(trials)) < candidates[:, None]
        isolation = np.where(better, cdist(places[candidates], places), np.inf).min(axis=1)
        score = isolation * np.linspace(1, 0, len(candidates), endpoint=False)
        if self._optima:
            fresh[: len(candidates)] = candidates[np.argsort(-score, kind="stable")]
        yield from (trials[index] for index in fresh if self._can_start(trials[index]))

    def _can_start(self, trial: Trial) -> bool:
        """Runs given as data may lie outside the region."""
        return self._geometry.region.contains(trial.design)

    def _in_batches(self, count: int) -> int:
        return count + -count % self._history.batch_size


def _is_better(after: Trial, before: Trial, resolution: float) -> bool:
    if not before.feasible:
        return after.feasible or after.violation < 0.9 * before.violation
    return after.objective < before.objective - resolution


def _reason(history: History, verdict: StopReason | None, unsuccessful: int) -> str:
    if verdict is None and history.remaining:
        return "Stopped: no run inside the region gave the model a value to start from."
    reason = (verdict or StopReason.BUDGET).value
    if unsuccessful:
        searches = "1 search" if unsuccessful == 1 else f"{unsuccessful} searches"
        reason += f" {searches} from elsewhere found nothing better."
    return reason
