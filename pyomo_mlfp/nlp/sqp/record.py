"""What a run has reached so far: its last accepted iterate, its count and its clock."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.program import Point, Program, Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import outcomes
from pyomo_mlfp.nlp.sqp.descent import Descent
from pyomo_mlfp.nlp.sqp.outcomes import Termination
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.restoration import original_point
from pyomo_mlfp.nlp.sqp.start import given_start
from pyomo_mlfp.nlp.sqp.table import IterationLog
from pyomo_mlfp.nlp.sqp.termination import ACCEPTABLE, violations


class RunState:
    def __init__(self, program: Program, settings: Settings) -> None:
        self._program, self._settings = program, settings
        self._deadline = Deadline(settings.time_limit)
        self._table = None if settings.log is None else IterationLog(settings.log)
        self.iterations, self.has_restored = 0, False
        # For the next line of the table.
        self.note = ""
        self.point: Point | None = None
        # The descent on the program itself; any other is a restoration.
        self.descent: Descent | None = None

    @property
    def violation(self) -> float:
        return np.inf if self.point is None else largest(violations(self._program, self.point))

    def accept(self, descent: Descent) -> None:
        self.point = descent.point if descent is self.descent else original_point(descent.point)
        self.iterations += 1

    def log(self, descent: Descent) -> None:
        if self._table is not None and self.point is not None:
            note = self.note or (descent.place and f"at a {descent.place}")
            note = note if descent is self.descent else "restoring feasibility"
            measures = self.violation, descent.errors.optimality, descent.step_length
            self._table.add(self.iterations, self.point.objective, measures, note)
        self.note = ""

    def allow_only(self, iterations: int) -> None:
        """Lower the limit on the total."""
        self._settings = replace(self._settings, max_iter=min(self._settings.max_iter, iterations))

    def limit(self) -> Termination | None:
        if self.iterations >= self._settings.max_iter:
            return outcomes.iteration_limit(self._settings.max_iter)
        if self._deadline.has_passed:
            return outcomes.time_limit(self._settings.time_limit)
        return None

    def solution(self, outcome: Termination) -> Solution:
        n, m = len(self._program.start), len(self._program.defining)
        point, descent, violation = self.point, self.descent, self.violation
        multipliers, feasible = np.zeros(n + m), violation <= max(ACCEPTABLE, self._settings.tol)
        if descent is not None and descent.point is point:
            multipliers, feasible = descent.reported_multipliers(), descent.is_feasible
        return Solution(
            *outcome,
            x=given_start(self._program) if point is None else point.x,
            objective=np.nan if point is None else point.objective,
            constraints=np.full(m, np.nan) if point is None else point.constraints,
            multipliers=multipliers[n:],
            bound_multipliers=multipliers[:n],
            violation=violation,
            feasible=feasible,
            iterations=self.iterations,
        )

    def best_of(self, failures: list[Solution]) -> Solution | None:
        """Of the attempts that found no feasible point: a clear verdict first, then the nearest."""
        if not failures:
            return None
        best = min(failures, key=lambda run: (run.status is not Status.INFEASIBLE, run.violation))
        return replace(best, iterations=self.iterations)
