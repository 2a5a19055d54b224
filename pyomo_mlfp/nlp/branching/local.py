"""Branch and bound over integers and disjunctions, with local solves for the bounds.

A node bounds the integers. Its relaxation lets them take fractions and leaves out the disjuncts
that are undecided. The search dives from the open node with the lowest bound. On a convex model
the result is the global optimum; on another, a local optimum is no true bound, and a better
choice may be pruned.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.branching.discrete import DiscreteStructure
from pyomo_mlfp.nlp.branching.propagation import Propagator
from pyomo_mlfp.nlp.branching.relaxations import Relaxations, unsolved
from pyomo_mlfp.nlp.branching.rules import BoundChange, BranchingRule
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings

_NO_PROOF = "The bounds come from local solves, so on a nonconvex model this proves nothing."
_DIVERGES = (
    "There is a point with whole integers, and the relaxation is unbounded. Give the variables "
    "bounds."
)
_STOPS = {
    Status.TIME_LIMIT: "The time limit was reached. Raise it to go on.",
    Status.ITERATION_LIMIT: "The limit on nodes was reached. Raise max_nodes to go on.",
    Status.INTERRUPTED: "Interrupted.",
}


@dataclass(frozen=True, order=True)
class _TreeNode:
    bound: float
    number: int
    lower: Array = field(compare=False)
    upper: Array = field(compare=False)
    # The nearest ancestor's optimum, and the branch from the parent if it was that one's.
    parent: Solution | None = field(compare=False)
    branch: BoundChange | None = field(compare=False)


def branch_and_bound(
    problem: Problem, discrete: DiscreteStructure, settings: Settings, max_nodes: int
) -> Solution:
    """The best point found with whole integers. `settings.max_iter` holds for each local solve."""
    search = _TreeSearch(problem, discrete, settings)
    try:
        with np.errstate(all="ignore"):
            search.run(max_nodes)
    except KeyboardInterrupt:
        search.stop = Status.INTERRUPTED
    return search.result()


class _TreeSearch:
    def __init__(self, problem: Problem, discrete: DiscreteStructure, settings: Settings) -> None:
        self._problem, self._integers, self._settings = problem, discrete.integers, settings
        self._propagator = Propagator(problem, discrete)
        self._relaxations = Relaxations(problem, discrete, settings)
        self._rule = BranchingRule(discrete, self._propagator, self._relaxations)
        self._open: list[_TreeNode] = []
        self._numbers = itertools.count()
        self._n_nodes = 0
        # The best solution for each choice of all the integers that has been tried.
        self._leaves: dict[bytes, Solution] = {}
        self._incumbent: Solution | None = None
        self._last_infeasible: Solution | None = None
        self._unbounded: Solution | None = None
        self.stop: Status | None = None

    def run(self, max_nodes: int) -> None:
        problem = self._problem
        self._log(f"Branch and bound on {len(self._integers)} integer variables")
        self._log(f"{'nodes':>7} {'open':>6} {'lowest bound':>16} {'best found':>16}")
        node = self._node(-math.inf, problem.lower, problem.upper, None, None)
        if node is not None:
            self._try_rounding(node, problem.start, None)
        while self.stop is None and self._unbounded is None and (node or self._open):
            node = node or heapq.heappop(self._open)
            if self._is_pruned(node.bound):
                node = None
            elif self._relaxations.deadline.has_passed:
                self.stop = Status.TIME_LIMIT
            elif self._n_nodes >= max_nodes:
                self.stop = Status.ITERATION_LIMIT
            else:
                self._n_nodes += 1
                best = self._incumbent
                children = self._children(node)
                node = children[0] if children else None
                for other in children[1:]:
                    heapq.heappush(self._open, other)
                if self._incumbent is not best or self._n_nodes % 100 == 1:
                    self._log_progress(children)

    def _children(self, node: _TreeNode) -> list[_TreeNode]:
        """Solve a node. Its children, if it needs any; the first is the one to dive into."""
        lower, upper = node.lower, node.upper
        if (lower == upper)[self._integers].all():
            self._solve_leaf(lower, upper, node.parent)
            return []
        if branches := self._rule.choose_category(lower, upper):
            return self._branched(node, branches, node.bound, node.parent)
        relaxed = self._solve(lower, upper, node.parent)
        if relaxed.status is Status.INFEASIBLE or self.stop is not None:
            return []
        bound, parent = node.bound, node.parent
        if relaxed.status is Status.OPTIMAL:
            self._rule.learn(node.branch, relaxed.objective - bound)
            bound, parent = relaxed.objective, relaxed
        elif relaxed.status is Status.UNBOUNDED and self._rule.may_diverge(lower, upper):
            # It may be unbounded only between whole values, or have no whole point at all.
            if branches := self._rule.choose_bounded(lower, upper):
                return self._branched(node, branches, bound, parent)
            leaf = self._try_rounding(node, np.clip(self._problem.start, lower, upper), parent)
            if leaf is not None and leaf.feasible:
                self._unbounded = unsolved(self._problem, Status.UNBOUNDED, _DIVERGES)
                return []
        if self._is_pruned(bound):
            return []
        x = np.clip(self._problem.start if parent is None else parent.x, lower, upper)
        branches, is_integral = self._rule.choose(lower, upper, x)
        if is_integral or self._n_nodes == 1:
            self._try_rounding(node, x, parent)
        return self._branched(node, branches, bound, parent)

    def _branched(
        self, node: _TreeNode, branches: list[BoundChange], bound: float, parent: Solution | None
    ) -> list[_TreeNode]:
        children = (
            self._node(bound, *branch.bounds(node.lower, node.upper), parent, branch)
            for branch in branches
        )
        return [child for child in children if child is not None]

    def _node(
        self,
        bound: float,
        lower: Array,
        upper: Array,
        parent: Solution | None,
        branch: BoundChange | None,
    ) -> _TreeNode | None:
        bounds = self._propagator.tighten(lower, upper)
        # Of nodes with equal bounds the latest comes first, which keeps the search deep.
        return bounds and _TreeNode(bound, -next(self._numbers), *bounds, parent, branch)

    def _try_rounding(self, node: _TreeNode, x: Array, parent: Solution | None) -> Solution | None:
        bounds = self._rule.rounded(node.lower, node.upper, x)
        return bounds and self._solve_leaf(*bounds, parent)

    def _solve_leaf(self, lower: Array, upper: Array, parent: Solution | None) -> Solution:
        key = (lower[self._integers] + 0.0).tobytes()
        # A choice that comes up again is solved again: from here it may have a better optimum.
        leaf, known = self._solve(lower, upper, parent), self._leaves.get(key)
        if known is None or self._is_better(leaf, known):
            self._leaves[key] = leaf
        if leaf.status is Status.UNBOUNDED:
            self._unbounded = leaf
        elif self._is_better(leaf, self._incumbent):
            self._incumbent = leaf
        return leaf

    def _solve(self, lower: Array, upper: Array, parent: Solution | None) -> Solution:
        solution = self._relaxations.solve(lower, upper, parent)
        if solution.status in (Status.INTERRUPTED, Status.TIME_LIMIT):
            self.stop = solution.status
        elif solution.status is Status.INFEASIBLE:
            self._last_infeasible = solution
        return solution

    def _is_better(self, leaf: Solution, best: Solution | None) -> bool:
        """Within the gap, a point that passed the KKT test beats one that did not."""
        if best is None or not (leaf.feasible and best.feasible):
            return leaf.feasible
        advantage = (leaf.status is Status.OPTIMAL) - (best.status is Status.OPTIMAL)
        return leaf.objective < best.objective + advantage * self._gap(best)

    def _gap(self, best: Solution) -> float:
        """The difference in the objective that the local solves cannot resolve."""
        return self._settings.tol * abs(best.objective)

    def _is_pruned(self, bound: float) -> bool:
        best = self._incumbent
        return best is not None and bound >= best.objective - self._gap(best)

    def _log(self, line: str) -> None:
        if self._settings.log is not None:
            self._settings.log(line)

    def _log_progress(self, children: list[_TreeNode]) -> None:
        best = math.inf if self._incumbent is None else self._incumbent.objective
        lowest = min([best, *(node.bound for node in children + self._open[:1])])
        self._log(f"{self._n_nodes:7d} {len(self._open):6d} {lowest:16.8g} {best:16.8g}")

    def result(self) -> Solution:
        verdicts = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED, self.stop)
        failed = [leaf for leaf in self._leaves.values() if leaf.status not in verdicts]
        solution = self._unbounded or self._incumbent or self._without_incumbent(failed)
        lead = "With the best choice of the integers fixed: " if solution is self._incumbent else ""
        notes = [
            lead + solution.message if self.stop is None else _STOPS[self.stop],
            f"Branch and bound took {self._n_nodes} nodes and {self._relaxations.n_solves} solves.",
        ]
        if failed:
            notes.append(f"For {len(failed)} choices of the integers the solve did not converge.")
        message = " ".join([*notes, _NO_PROOF])
        self._log(message)
        optima = [leaf for leaf in self._leaves.values() if leaf.status is Status.OPTIMAL]
        optima.sort(key=lambda leaf: leaf.objective)
        return replace(
            solution,
            status=self.stop or solution.status,
            message=message,
            iterations=self._relaxations.iterations,
            local_optima=tuple(optima) if self._settings.multistart > 1 else (),
        )

    def _without_incumbent(self, failed: list[Solution]) -> Solution:
        if failed:
            return failed[0]
        message = "No choice of the integers was found to be feasible."
        if self._last_infeasible is not None:
            message += f" At the last one tried: {self._last_infeasible.message}"
        return unsolved(self._problem, Status.INFEASIBLE, message)
