"""The primal-dual iterate of the SQP method, with its quadratic model and its KKT error."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import kkt_error, parameters
from pyomo_mlfp.nlp.sqp.hessian import hessian_source
from pyomo_mlfp.nlp.sqp.kkt_error import KktError
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm
from pyomo_mlfp.nlp.sqp.qp.solvers import least_squares_multipliers
from pyomo_mlfp.nlp.sqp.scaling import ProgramScaling, ScaledModel
from pyomo_mlfp.nlp.sqp.variable_sizes import VariableSizes


class Iterate:
    """Whatever moves it raises `EvaluationError` at a point without derivatives.

    Attributes:
        model: The scaled quadratic model at the point.
        multipliers: Those of the Hessian, stacked and in the user's units.
        active_set: The guess for the next subproblem.
        tested_multipliers: The scaled multipliers that gave `error`, if any have been tested.
        last_step: The step that led here, in the user's units.
        step_length: The line search's factor on that step; NaN after a restart.
        excused_rows: Those that can be met in scaled terms only, not relative to their own terms.
    """

    def __init__(
        self,
        program: Program,
        settings: Settings,
        point: Point,
        multipliers: Array | None,
        sizes: VariableSizes | None = None,
    ) -> None:
        self.program, self.tolerance, self.n = program, settings.tol, len(point.x)
        self.scaling = ProgramScaling(program)
        if sizes is not None:
            self.scaling.sizes.inherit(sizes)
        self.excused_rows = np.zeros(len(point.constraints), bool)
        self._hessian = hessian_source(program, settings, self.scaling)
        self._is_equality = self.scaling.lower == self.scaling.upper
        self.restart(point, multipliers)

    def restart(self, point: Point, row_multipliers: Array | None) -> None:
        """Start at `point`. Without multipliers, they are estimated by least squares."""
        n = self.n
        rows = np.zeros(len(point.constraints)) if row_multipliers is None else row_multipliers
        self.scaling.reset_bounds()
        self._hessian.reset()
        self.model = self._hessian.model(point, rows, None)
        self.multipliers = np.concatenate([np.zeros(n), rows])
        self.active_set = self.reached_bounds()
        if row_multipliers is not None:
            self.active_set[n:] = self.active_set_of(self.multipliers)[n:]
        elif self.active_set[n:].any():
            estimate = self.least_squares_multipliers()
            estimate *= max_norm(estimate) <= parameters.MAX_INITIAL_MULTIPLIER
            self.multipliers = self.model.unscaled(estimate)
            self.active_set = self.active_set_of(estimate)
            if estimate[n:].any():
                self.model = self._hessian.model(point, self.multipliers[n:], None)
        self.step_length, self.error = np.nan, KktError(np.inf, np.inf)
        self.tested_multipliers: Array | None = None
        self._previous, self._previous_infeasibility = point, 0.0

    def move(
        self, point: Point, multipliers: Array, length: float, previous: ScaledModel | None = None
    ) -> None:
        """Accept a step. A quasi-Newton Hessian learns from it if `previous` is given."""
        here, self.model = self.point, self._hessian.model(point, multipliers[self.n :], previous)
        self._previous, self._previous_infeasibility = here, self.error.feasibility
        self.multipliers, self.tested_multipliers, self.step_length = multipliers, None, length
        self.active_set = self.active_set_of(multipliers)

    def reset_estimates(self) -> None:
        """Drop the quasi-Newton updates, and guess that only the equalities are active."""
        if self._hessian.reset():
            self.model = self._hessian.model(self.point, self.multipliers[self.n :], None)
        self.active_set = 1.0 * self._is_equality

    @property
    def point(self) -> Point:
        return self.model.point

    @property
    def last_step(self) -> Array:
        return self.point.x - self._previous.x

    @property
    def has_exact_hessian(self) -> bool:
        return self._hessian.is_exact

    @property
    def is_feasible(self) -> bool:
        violations = kkt_error.violations(self.program, self.point)
        return kkt_error.is_feasible(self.model, violations, self.tolerance)

    @property
    def is_kkt_point(self) -> bool:
        (feasibility, optimality), tolerance = self.error, self.tolerance
        # In odd units nothing tells how small a violation looks to the user. While Newton's method
        # converges fast, one more step removes that doubt.
        is_fast = self.step_length == 1 and feasibility < self._previous_infeasibility / 100
        if is_fast and not self.scaling.sizes.keeps_own_units:
            feasibility /= parameters.POLISH
        return feasibility <= tolerance and optimality <= tolerance

    @property
    def is_degenerate_vertex(self) -> bool:
        """Whether the equalities and the variables on their bounds outnumber the variables."""
        equalities = np.count_nonzero(self._is_equality)
        on_bounds = (self.reached_bounds() != 0) & ~self._is_equality
        return bool(equalities < self.n < equalities + on_bounds[: self.n].sum())

    def begin_kkt_test(self) -> None:
        """Measure feasibility. The optimality error is infinite until multipliers are tested."""
        violations = kkt_error.outer_violations(self.program, self.point)
        feasibility = kkt_error.feasibility_error(self.model, violations, self.tolerance)
        self.tested_multipliers, self.error = None, KktError(feasibility, np.inf)

    def test_multipliers(self, scaled: Array, error: float | None = None) -> None:
        """Keep these multipliers if their optimality error is the least so far."""
        error = kkt_error.optimality_error(self.model, scaled) if error is None else error
        if error < self.error.optimality:
            self.tested_multipliers, self.error = scaled, KktError(self.error.feasibility, error)

    def least_squares_multipliers(self) -> Array:
        return least_squares_multipliers(self.model.quadratic, self.reached_bounds())

    def best_multipliers(self) -> Array:
        """The tested multipliers, or else the Hessian's, in the user's units."""
        tested = self.tested_multipliers
        return self.multipliers if tested is None else self.model.unscaled(tested)

    def reported_multipliers(self) -> Array:
        """The best multipliers, with those of fixed variables and without those of jumps."""
        multipliers, point, n = self.best_multipliers().copy(), self.point, self.n
        if not self.scaling.is_free.all():
            balance = -point.gradient - multipliers[n:] @ point.jacobian
            multipliers[:n] = np.where(self.scaling.is_free, multipliers[:n], balance)
        multipliers[[column for column, _ in self.scaling.temporary_bounds]] = 0.0
        return multipliers

    def active_set_of(self, multipliers: Array) -> Array:
        """The equalities, and the finite bounds that the multipliers' signs point to."""
        signs = np.where(self._is_equality, 1.0, np.sign(multipliers))
        return signs * np.isfinite(np.where(signs > 0, self.scaling.upper, self.scaling.lower))

    def reached_bounds(self) -> Array:
        """The active set of the bounds that the point lies on or beyond."""
        quadratic, close = self.model.quadratic, parameters.ON_BOUND
        signs = 1.0 * (quadratic.upper <= close) - (quadratic.lower >= -close)
        return np.where(self._is_equality, 1.0, signs)
