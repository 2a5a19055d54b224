"""The search over boxes and, for a piecewise linear problem, HiGHS in turns with it."""

import math
import time

from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.branching.spatial.box_search import BoxSearch
from pyomo_mlfp.nlp.branching.spatial.incumbent import Incumbent
from pyomo_mlfp.nlp.branching.spatial.progress import ProgressTable
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem

# Up to this many variables, boxes usually beat HiGHS, and get a long head start.
_FEW_VARIABLES = 12
_LONG_HEAD_START, _SHORT_HEAD_START = 100_000, 200
# With more rectifiers and tree nodes than this, HiGHS would need too much memory.
_LARGEST_MILP = 50_000
# The method whose bound is behind gets this share of the other's time.
_SHARE_WHEN_BEHIND = 0.15


class GlobalSearch:
    """Both methods share the incumbent, and the better of their bounds holds."""

    def __init__(self, reduced: ReducedProblem, incumbent: Incumbent, table: ProgressTable) -> None:
        self._reduced, self._incumbent, self._table = reduced, incumbent, table
        self.boxes = BoxSearch(reduced, incumbent, self._report)
        self._milp_bound, self._milp_nodes = -math.inf, 0

    @property
    def bound(self) -> float:
        return min(max(self.boxes.bound, self._milp_bound), self._incumbent.objective)

    @property
    def n_nodes(self) -> int:
        return self.boxes.n_nodes + self._milp_nodes

    @property
    def is_closed(self) -> bool:
        """Whether the optimum, or infeasibility, is proved."""
        return self.bound >= self._incumbent.cutoff

    def run(self, deadline: Deadline) -> None:
        reduced = self._reduced
        has_few = len(reduced.lower) <= _FEW_VARIABLES and bool(reduced.problem.links)
        self.boxes.run(deadline, _LONG_HEAD_START if has_few else _SHORT_HEAD_START)
        if not self.is_closed and not deadline.has_passed:
            self._run_with_highs(deadline)
        if not self.is_closed:
            self.boxes.run(deadline)

    def _run_with_highs(self, deadline: Deadline) -> None:
        # Imported here, since most searches end without HiGHS.
        from pyomo_mlfp.nlp.branching.spatial.milp_form import milp_size
        from pyomo_mlfp.nlp.branching.spatial.milp_search import MilpSearch

        size = milp_size(self._reduced)
        if size is None or size > _LARGEST_MILP:
            return
        self._table.say("The model is piecewise linear, so HiGHS joins the search.")
        milp = MilpSearch(self._reduced, self._incumbent)
        # The seconds that the boxes are owed, and since when HiGHS has been working.
        credit, since = 0.0, time.monotonic()

        def take_turn() -> bool:
            nonlocal credit, since
            self._milp_bound, self._milp_nodes = milp.bound, milp.n_nodes
            is_ahead = milp.bound >= self.boxes.bound or milp.n_nodes == 0
            began = time.monotonic()
            credit += (began - since) * _SHARE_WHEN_BEHIND ** (1 if is_ahead else -1)
            if credit > 0 and not self.is_closed:
                self.boxes.run(deadline, pause=Deadline(credit))
            since = time.monotonic()
            credit -= since - began
            self._report()
            return self.is_closed or deadline.has_passed

        try:
            milp.run(deadline, take_turn)
        finally:
            self._milp_bound, self._milp_nodes = milp.bound, milp.n_nodes

    def _report(self) -> None:
        self._table.update(self.n_nodes, self.boxes.n_open, self.bound, self._incumbent.objective)
