"""The continuous problems of a branch and bound: each solved from its parent's solution."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure, restricted, with_all_rows
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.path.partition import chosen_matching
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.nlp.residuals import relative_violations
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve

# A row whose variables are all fixed may miss its bound by this fraction of its terms.
_TOLERANCE = 1e-9
# The starts that the root gets, and every later node if they end at different optima.
_STARTS = 8
# Verdicts that may be due to the start.
_DOUBTFUL = (Status.INFEASIBLE, Status.STALLED, Status.EVALUATION_FAILED)


class Relaxations:
    """Solves the problem within the bounds of a node, and counts the work."""

    def __init__(self, problem: Problem, discrete: DiscreteStructure, settings: Settings) -> None:
        # Every node reads the names of its rows, which Pyomo is slow to make.
        self._problem = replace(problem, constraint_names=list(problem.constraint_names))
        self._discrete, self._settings = discrete, replace(settings, log=None)
        self.deadline = Deadline(settings.time_limit)
        self.n_solves = self.iterations = 0
        self._has_probed = False

    def solve(self, lower: Array, upper: Array, parent: Solution | None) -> Solution:
        """A warm solve. If that fails, the model's own start gets a try as well."""
        start = np.clip(self._problem.start if parent is None else parent.x, lower, upper)
        imposed = self._discrete.imposed_rows(lower)
        fixed = imposed & ~self._rows_that_vary(lower, upper)
        if fixed.any() and (broken := fixed & (self._violations(start) > _TOLERANCE)).any():
            name = self._problem.constraint_names[int(np.argmax(broken))]
            return unsolved(self._problem, Status.INFEASIBLE, f"'{name}' does not hold.")
        rows = imposed & ~fixed
        part = restricted(self._problem, self._discrete, lower, upper, rows)
        multipliers = None if parent is None else parent.multipliers[rows]
        is_leaf = (lower == upper)[self._discrete.integers].all()
        part = self._with_independent(part, is_leaf=is_leaf)
        run = self._run if is_leaf or self._has_probed else self._probe
        solution = run(replace(part, start=start), multipliers)
        if solution.status in _DOUBTFUL and not np.array_equal(start, part.start):
            solution = min(solution, self._run(part, None), key=_rank)
        return with_all_rows(solution, rows)

    def disjunct_violations(self, x: Array) -> Array:
        """For each column, by how much `x` misses the rows and links that it would switch on."""
        discrete, space = self._discrete, FullSpace(self._problem)
        worst = np.zeros(len(x))
        switched = discrete.row_conditions != ALWAYS
        if switched.any():
            violations = self._violations(x)
            np.maximum.at(worst, discrete.row_conditions[switched], violations[switched])
        point = space.at(x)
        for number in np.flatnonzero(discrete.link_conditions != ALWAYS).tolist():
            column, outputs = discrete.link_conditions[number], space.problem.links[number].outputs
            try:
                predicted = point.link_pass(number).outputs
            except EvaluationError:
                predicted = np.full(outputs.shape, np.nan)
            gaps = np.abs(predicted - x[outputs])
            shares = np.where(gaps == 0, 0.0, gaps / (np.abs(predicted) + np.abs(x[outputs])))
            worst[column] = max(worst[column], np.nan_to_num(shares, nan=1.0).max())
        return worst

    def _with_independent(self, part: Problem, *, is_leaf: bool) -> Problem:
        """The user's independent variables, and in a relaxation the free integers as well."""
        chosen, integers = self._problem.independent, self._discrete.integers
        if chosen is None:
            return part
        free = integers[(part.lower < part.upper)[integers]]
        independent = np.union1d(np.setdiff1d(chosen, integers), free)
        guided = replace(part, independent=independent)
        try:
            chosen_matching(FullSpace(guided), independent)
        except ValueError:
            if is_leaf:
                raise
            # Equalities among the integers, or undecided disjuncts, change the count.
            return part
        return guided

    def _probe(self, part: Problem, multipliers: Array | None) -> Solution:
        """Solve from several starts, and keep doing so if that shows the model to be nonconvex."""
        usual, self._has_probed = self._settings, True
        self._settings = replace(usual, multistart=max(usual.multistart, _STARTS))
        solution = self._run(part, multipliers)
        values = [optimum.objective for optimum in solution.local_optima]
        if not values or math.isclose(values[0], values[-1], rel_tol=math.sqrt(usual.tol)):
            self._settings = usual
        return solution

    def _run(self, part: Problem, multipliers: Array | None) -> Solution:
        settings = replace(self._settings, time_limit=self.deadline.remaining)
        solution = solve(part, settings, multipliers=multipliers)
        self.n_solves += 1
        self.iterations += solution.iterations
        return solution

    def _rows_that_vary(self, lower: Array, upper: Array) -> Mask:
        varies = lower < upper
        rows, columns = self._problem.algebra.jacobian_pattern
        return np.bincount(rows, varies[columns], len(self._problem.constraint_lower)) > 0

    def _violations(self, x: Array) -> Array:
        problem = self._problem
        body = problem.algebra.values(x)[1]
        entries = (problem.algebra.derivatives(x)[1], problem.algebra.jacobian_pattern)
        jacobian = csr_array(entries, shape=(len(body), len(x)))
        lower, upper = problem.constraint_lower, problem.constraint_upper
        return relative_violations(body, lower, upper, jacobian, x)


def _rank(solution: Solution) -> tuple[bool, bool, bool]:
    """A feasible point comes first, and a verdict of infeasible comes before a failure."""
    status = solution.status
    return not solution.feasible, status in _DOUBTFUL, status is not Status.INFEASIBLE


def unsolved(problem: Problem, status: Status, message: str) -> Solution:
    """A verdict without a point."""
    return Solution(
        status=status,
        message=message,
        x=problem.start,
        objective=np.nan,
        constraints=np.zeros_like(problem.constraint_lower),
        multipliers=np.zeros_like(problem.constraint_lower),
        bound_multipliers=np.zeros_like(problem.start),
        violation=np.inf,
        feasible=False,
        iterations=0,
    )
