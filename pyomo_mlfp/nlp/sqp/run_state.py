"""What the phases of one run share: the last accepted point, the limits and the table."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.program import EvaluationError, Point, Program, Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import messages, parameters
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.kkt_error import violations
from pyomo_mlfp.nlp.sqp.messages import Termination
from pyomo_mlfp.nlp.sqp.method import SqpMethod
from pyomo_mlfp.nlp.sqp.nonsmooth.method import NonsmoothSqp
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm
from pyomo_mlfp.nlp.sqp.recovery.least_violation import original_point
from pyomo_mlfp.nlp.sqp.smooth import SmoothSqp
from pyomo_mlfp.nlp.sqp.starts import given_start
from pyomo_mlfp.nlp.sqp.table import IterationLog
from pyomo_mlfp.nlp.sqp.variable_sizes import VariableSizes
from pyomo_mlfp.nlp.sqp.verdicts import hidden_violations


class RunState:
    def __init__(self, program: Program, settings: Settings) -> None:
        self.program, self.settings = program, settings
        self._deadline = Deadline(settings.time_limit)
        self._table = None if settings.log is None else IterationLog(settings.log)
        self.iterations, self.has_restored = 0, False
        self.note = ""  # For the next line of the table.
        self.point: Point | None = None
        self.method: SqpMethod | None = None  # On the program itself; any other is a restoration.

    def new_method(
        self,
        program: Program,
        point: Point,
        multipliers: Array | None,
        sizes: VariableSizes | None = None,
    ) -> SqpMethod:
        """Raises `EvaluationError` if `point` has no derivatives."""
        iterate = Iterate(program, self.settings, point, multipliers, sizes)
        return SmoothSqp(iterate) if program.is_smooth else NonsmoothSqp(iterate)

    @property
    def violation(self) -> float:
        return np.inf if self.point is None else max_norm(violations(self.program, self.point))

    @property
    def may_have_shut_down(self) -> bool:
        """Whether a restoration may have set every flow to zero, which is a useless KKT point."""
        return bool(self.has_restored and self.method and self.method.iterate.is_degenerate_vertex)

    @property
    def sizes(self) -> VariableSizes | None:
        """The variables' sizes, once a method has estimated them."""
        return None if self.method is None else self.method.iterate.scaling.sizes

    def is_feasible(self) -> bool:
        """Whether each row holds at the last accepted point, relative to its own terms."""
        point, method = self.point, self.method
        if point is None:
            return False
        if method is not None and method.iterate.point is point:
            return method.iterate.is_feasible and not hidden_violations(method.iterate).any()
        excess, sizes = violations(self.program, point), np.abs(point.constraints)
        if excess.any() and not len(point.x):
            with suppress(EvaluationError):
                sizes += getattr(point, "row_sizes", 0.0)
        return bool((excess <= max(parameters.ACCEPTABLE, self.settings.tol) * sizes).all())

    def accept(self, method: SqpMethod) -> None:
        point = method.iterate.point
        self.point = point if method is self.method else original_point(point)
        self.iterations += 1

    def log(self, method: SqpMethod) -> None:
        if self._table is not None and self.point is not None:
            note = self.note or (method.nonsmoothness and f"at a {method.nonsmoothness}")
            note = note if method is self.method else "restoring feasibility"
            measures = self.violation, method.iterate.error.optimality, method.iterate.step_length
            self._table.add(self.iterations, self.point.objective, measures, note)
        self.note = ""

    def limit_iterations(self, total: int) -> None:
        self.settings = replace(self.settings, max_iter=min(self.settings.max_iter, total))

    def reached_limit(self) -> Termination | None:
        if self.iterations >= self.settings.max_iter:
            return messages.iteration_limit(self.settings.max_iter)
        return messages.time_limit(self.settings.time_limit) if self._deadline.has_passed else None

    def solution(self, termination: Termination) -> Solution:
        n, m = len(self.program.start), len(self.program.defining)
        point, method, violation = self.point, self.method, self.violation
        multipliers = np.zeros(n + m)
        if method is not None and method.iterate.point is point:
            multipliers = method.iterate.reported_multipliers()
        return Solution(
            termination.status,
            termination.message,
            x=given_start(self.program) if point is None else point.x,
            objective=np.nan if point is None else point.objective,
            constraints=np.full(m, np.nan) if point is None else point.constraints,
            multipliers=multipliers[n:],
            bound_multipliers=multipliers[:n],
            violation=violation,
            feasible=termination.status is Status.OPTIMAL or self.is_feasible(),
            iterations=self.iterations,
        )
