"""A first design, a search from its best point, and then searches of other basins."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Atlas
from pyomo_mlfp.optimization.refine.ledger import Ledger
from pyomo_mlfp.optimization.refine.local_search import SAME_BASIN, Ending, LocalSearch
from pyomo_mlfp.optimization.refine.merit import TrialMerit, has_value
from pyomo_mlfp.optimization.refine.model import Learners
from pyomo_mlfp.optimization.refine.subproblem import Subproblem

_FIRST_RADIUS, _RESTART_RADIUS = 0.3, 0.15
_SURVEY_STARTS = 6
_MOST_CANDIDATES = 500
# While no point is feasible there is no answer at all, which is worth more tries.
_PATIENCE_WHILE_INFEASIBLE = 3


def refine(history: History, *, restarts: int = 3) -> Search[str]:
    """Search until `restarts` searches in a row find nothing better; returns why it stopped."""
    ledger = Ledger(history)
    basins = _Basins(ledger)
    yield from basins.first_design()
    verdict, fruitless = None, 0
    while ledger.remaining and ledger.trials:
        before = ledger.best
        if verdict is not None:
            yield from basins.explore()
        if (outcome := (yield from basins.descend())) is None:
            break
        (ending, resolution), after = outcome, ledger.best
        if verdict is None or _is_better(after, before, resolution):
            verdict, fruitless = ending, 0
        elif ending is not Ending.BUDGET:
            fruitless += 1
        if fruitless >= restarts * (1 if after.feasible else _PATIENCE_WHILE_INFEASIBLE):
            break
    return _reason(ledger, verdict, fruitless)


class _Basins:
    """Where the searches have been, and where the next should start."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._atlas, self._learners = ledger, Atlas(ledger), Learners(ledger)
        self._optima: list[Trial] = []
        self._visited: set[Trial] = set()
        # Enough runs for a linear model, and one more.
        self._design_size = len(self._atlas.widths) + 2

    def first_design(self) -> Search[None]:
        ledger, wanted = self._ledger, self._design_size
        while ledger.remaining:
            good = [trial for trial in ledger.trials if has_value(trial)]
            inside = next((trial for trial in reversed(good) if self._can_start(trial)), None)
            missing = max(wanted - len(good), int(inside is None))
            if not missing:
                return
            reach = wanted / max(len(ledger.trials), 1)
            if inside is not None and reach <= 0.5:
                # Most of the region fails, so stay near what works.
                box = self._atlas.around(inside.design, reach / 2)
                designs = self._atlas.gaps(self._in_batches(missing), box)
            else:
                designs = self._atlas.gaps(self._in_batches(missing))
            if not len(designs):
                return
            yield from ledger.run(designs)

    def descend(self) -> Search[tuple[Ending, float] | None]:
        """Search from the most promising start, if any; returns its ending and its resolution."""
        ledger, known = self._ledger, len(self._ledger.trials)
        if (start := next(self._starts(), None)) is None:
            return None
        radius = _RESTART_RADIUS if self._optima else _FIRST_RADIUS
        descent = LocalSearch(ledger, self._learners, start, radius, self._optima)
        ending = yield from descent.run()
        self._visited.update([start, *ledger.trials[known:]])
        self._optima.append(descent.optimum)
        return ending, descent.resolution

    def explore(self) -> Search[None]:
        """Fill the largest gaps, and try the best new optimum that the models see anywhere."""
        ledger, atlas = self._ledger, self._atlas
        if len(designs := atlas.gaps(self._in_batches(self._design_size))):
            yield from ledger.run(designs)
        starts = list(islice(self._starts(), _SURVEY_STARTS))
        if not starts or not ledger.remaining:
            return
        models, found = self._learners.fit(starts[0]), []
        for start in starts:
            whole = Subproblem(ledger.problem, atlas, models, start, 1.0, atlas.edge(start.design))
            proposal = whole.solve(whole.means, start.x)
            nearest = min(atlas.distance(proposal.design, known.design) for known in self._optima)
            if proposal.feasible and nearest > 2 * SAME_BASIN:
                found.append(proposal.expected)
        best = min(found, key=lambda trial: trial.objective, default=None)
        if best is not None and atlas.is_new(best.design):
            yield from ledger.run(best.design[None], [best.objective])

    def _starts(self) -> Iterator[Trial]:
        """Trials that no search has made or used: first the good ones far from any better one."""
        trials = [trial for trial in self._ledger.trials if has_value(trial)]
        fresh = np.array([], dtype=np.intp)
        if trials:
            trials.sort(key=TrialMerit.balanced(self._ledger.problem.nlp, trials))
            fresh = np.flatnonzero([t.within_bounds and t not in self._visited for t in trials])
        if not len(fresh):
            return
        candidates = fresh[:_MOST_CANDIDATES]
        places = np.array([trial.design for trial in trials]) / self._atlas.widths
        better = np.arange(len(trials)) < candidates[:, None]
        isolation = np.where(better, cdist(places[candidates], places), np.inf).min(axis=1)
        promise = isolation * np.linspace(1, 0, len(candidates), endpoint=False)
        if self._optima:
            fresh[: len(candidates)] = candidates[np.argsort(-promise, kind="stable")]
        yield from (trials[index] for index in fresh if self._can_start(trials[index]))

    def _can_start(self, trial: Trial) -> bool:
        """Runs given as data may lie outside the region."""
        return self._atlas.region.contains(trial.design)

    def _in_batches(self, count: int) -> int:
        return count + -count % self._ledger.batch_size


def _is_better(after: Trial, before: Trial, resolution: float) -> bool:
    if not before.feasible:
        return after.feasible or after.violation < 0.9 * before.violation
    return after.objective < before.objective - resolution


def _reason(ledger: Ledger, verdict: Ending | None, fruitless: int) -> str:
    if verdict is None and ledger.remaining:
        return "Stopped: no run inside the region gave the model a value to start from."
    reason = (verdict or Ending.BUDGET).value
    if fruitless:
        searches = "1 search" if fruitless == 1 else f"{fruitless} searches"
        reason += f" {searches} from elsewhere found nothing better."
    return reason
