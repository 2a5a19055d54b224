"""The front of a model with black boxes: a refining search for each scalarization.

All searches share the runs, so each starts from good local models and needs few new runs.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.emptiness import EmptyRegionError
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.pyomo_model import BlackBoxModel, read_model
from pyomo_mlfp.blackbox.runs import Key, key_of
from pyomo_mlfp.optimization.refine.strategy import refine
from pyomo_mlfp.optimization.tradeoff.planner import FeasiblePoint, FrontPlanner, Scalarization
from pyomo_mlfp.optimization.tradeoff.scalarized import ScalarizedModel
from pyomo_mlfp.sampling.designs import new_designs

# The search for an end of the front starts far from it, and gets this many times a gap's share.
_ANCHOR_SHARES = 3


@dataclass(frozen=True, eq=False)
class RunLocation:
    """Where a feasible point lies: its design, and all its columns."""

    design: Array
    x: Array


class FrontSearch:
    """A strategy that fills a planner's `points`. `history` ends up with every trial."""

    def __init__(
        self,
        history: History,
        scalarized: ScalarizedModel,
        source: BlackBoxModel,
        planner: FrontPlanner,
    ) -> None:
        self._history, self._scalarized, self._source = history, scalarized, source
        self._planner = planner
        limits = set(map(id, scalarized.limit_constraints))
        self._limit_rows = [i for i, c in enumerate(source.compiled.constraints) if id(c) in limits]
        self._designs: dict[Key, Array] = {}
        self._seen: set[bytes] = set()

    def run(self) -> Search[str]:
        """Returns a note on how the searches ended."""
        history, planner = self._history, self._planner
        region, n_objectives = history.problem.region, len(self._scalarized.goals)
        count = max(len(region.lower) + 2, history.batch_size) - history.n_designs
        yield from history.run(new_designs(history, region, count))
        self._take_points(history)
        cut_short = []
        for number, problem in enumerate(planner.scalarizations()):
            n_anchors = max(n_objectives - number, 0)
            n_gaps = planner.n_points - max(len(planner.front()), n_objectives)
            own = _ANCHOR_SHARES if problem.is_anchor else 1
            if (
                yield from self._search(problem, own / max(_ANCHOR_SHARES * n_anchors + n_gaps, 1))
            ):
                cut_short.append(problem)
        # What the others left of the budget goes to the searches that did not converge.
        n_open = 0
        for number, problem in enumerate(cut_short):
            if history.remaining:
                n_open += yield from self._search(problem, 1 / (len(cut_short) - number))
                planner.answer_again(problem)
            else:
                n_open += 1
        history.recall(self._designs.values())
        if n_open:
            return f"The budget ended before {n_open} of the searches converged."
        return "All searches converged."

    def _search(self, problem: Scalarization, share: float) -> Search[bool]:
        """Spend at most a share of the remaining calls. Returns whether that was too few."""
        history, whole = self._history, self._history.problem
        self._scalarized.set(problem.weights, problem.limits)
        part = read_model(self._scalarized.model).problem(whole.nlp.start, whole.tolerance)
        try:
            part.region  # noqa: B018
        except EmptyRegionError:
            return False
        spent, per_trial = (
            max(history.calls.values(), default=0),
            max(b.n_instances for b in whole.boxes),
        )
        allowed = per_trial * max(round(share * history.remaining), history.batch_size)
        search = history.for_problem(part, min(spent + allowed, history.budget))
        search.recall(self._designs.values())
        yield from refine(search, restarts=int(problem.is_anchor))
        yield from search.finish()
        self._take_points(search)
        return not search.remaining

    def _take_points(self, history: History) -> None:
        """Give the planner the trials that are feasible, the limits on the objectives aside."""
        points, failed = self._planner.points, set()
        for trial in history.as_reported().trials:
            self._designs[key_of(trial.design)] = trial.design
            if trial.failed:
                failed.add(key_of(trial.design))
            is_feasible = (
                np.isfinite(trial.objective) and np.delete(trial.satisfied, self._limit_rows).all()
            )
            if is_feasible and trial.x.tobytes() not in self._seen:
                self._seen.add(trial.x.tobytes())
                self._source.compiled.load(trial.x)
                state = RunLocation(trial.design, trial.x)
                points.append(FeasiblePoint(self._scalarized.objective_values(), state))
        # A value may have proved to be a failure code.
        points[:] = [point for point in points if key_of(point.state.design) not in failed]
