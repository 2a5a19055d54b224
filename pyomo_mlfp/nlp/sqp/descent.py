"""The state of the SQP method, and one iteration of it."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Point, Program
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import termination
from pyomo_mlfp.nlp.sqp.curvature import curvature_source
from pyomo_mlfp.nlp.sqp.line_search import NEGLIGIBLE, LineSearch, TrialIterate
from pyomo_mlfp.nlp.sqp.merit import Merit
from pyomo_mlfp.nlp.sqp.progress import Progress
from pyomo_mlfp.nlp.sqp.quadratic import largest
from pyomo_mlfp.nlp.sqp.saddle import Escape
from pyomo_mlfp.nlp.sqp.scaling import ProgramScaling
from pyomo_mlfp.nlp.sqp.subproblem import Proposal, Proposer, least_squares_multipliers
from pyomo_mlfp.nlp.sqp.termination import ACCEPTABLE, Errors

# In units of the variables.
FIRST_RADIUS = 1.0
# With a larger scaled violation, a variable goes only this share of the way to a bound.
FAR, REACH = 0.1, 0.9
# A larger first estimate of a scaled multiplier is not believed.
LARGEST_ESTIMATE = 1e4


class Descent:
    """Call `examine` at each iterate, then `advance`. Raises `EvaluationError` at a bad start."""

    def __init__(
        self, program: Program, settings: Settings, point: Point, multipliers: Array | None = None
    ) -> None:
        self.program, self._tolerance, self._n = program, settings.tol, len(point.x)
        self._scaling = ProgramScaling(program)
        self._curvature = curvature_source(program, settings, self._scaling)
        self._merit = Merit(program)
        self._proposer = Proposer()
        self.search = LineSearch(program, self._scaling, self._merit)
        self._is_equality = self._scaling.lower == self._scaling.upper
        self.restart(point, multipliers)

    def restart(self, point: Point, row_multipliers: Array | None = None) -> None:
        """Go on from a point that the last step did not lead to."""
        n, is_warm = self._n, row_multipliers is not None
        rows = np.zeros(len(point.constraints)) if row_multipliers is None else row_multipliers
        self._curvature.forget()
        self.model = self._curvature.model(point, rows, None)
        # Stacked, in the user's units.
        self.multipliers = np.concatenate([np.zeros(n), rows])
        self._sides = self._touched_sides()
        if is_warm:
            self._sides[n:] = self._guess_sides(self.multipliers)[n:]
        elif self._sides[n:].any():
            estimate = least_squares_multipliers(self.model.quadratic, self._sides)
            estimate *= largest(estimate) <= LARGEST_ESTIMATE
            self.multipliers = self.model.unscaled(estimate)
            self._sides = self._guess_sides(estimate)
            if estimate[n:].any():
                self.model = self._curvature.model(point, self.multipliers[n:], None)
        self._merit.forget()
        self._radius, self.step_length = FIRST_RADIUS, np.nan
        self._progress, self.errors = Progress(), Errors(np.inf, np.inf)
        self._proposal: Proposal | None = None
        self._tested: Array | None = None

    @property
    def point(self) -> Point:
        return self.model.point

    @property
    def place(self) -> str:
        """What the iterate lies at, if anything: "kink" or "jump"."""
        return ""

    @property
    def is_feasible(self) -> bool:
        violations = termination.violations(self.program, self.point)
        return termination.is_feasible(self.model, violations, self._tolerance)

    @property
    def is_cornered(self) -> bool:
        """On so many bounds that they and the equalities outnumber the variables."""
        equalities = np.count_nonzero(self._is_equality)
        on_bounds = (self._touched_sides() != 0) & ~self._is_equality
        return bool(equalities < self._n < equalities + on_bounds[: self._n].sum())

    @property
    def best_multipliers(self) -> Array:
        """Those that `examine` tested, in the user's units."""
        return self.multipliers if self._tested is None else self.model.unscaled(self._tested)

    def reported_multipliers(self) -> Array:
        """Also for fixed variables, which the subproblem does not see."""
        multipliers, point, n = self.best_multipliers.copy(), self.point, self._n
        if not self._scaling.is_free.all():
            balance = -point.gradient - multipliers[n:] @ point.jacobian
            multipliers[:n] = np.where(self._scaling.is_free, multipliers[:n], balance)
        return multipliers

    def examine(self) -> Errors:
        """Make the KKT test; unless it holds, solve the subproblem, whose multipliers are tried."""
        model = self.model
        violations = self._merit.violations(model.point)
        feasibility = termination.feasibility_error(model, violations, self._tolerance)
        may_be_done = self.step_length == 1 and self.errors.optimality**2 <= 100 * self._tolerance
        self._proposal, self._tested, self.errors = None, None, Errors(feasibility, np.inf)
        if may_be_done and feasibility <= self._tolerance:
            self._test_with(model.scaled(self.multipliers))
            if self.errors.within(self._tolerance):
                return self.errors
        proposal = self._proposal = self._propose()
        if proposal is not None:
            self._test_with(proposal.step.multipliers)
        # Where the rows' gradients become dependent, the subproblem's multipliers never settle.
        if feasibility <= self._tolerance < self.errors.optimality and (
            proposal is None or largest(proposal.step.direction) < 1e-3 * self.errors.optimality
        ):
            self._test_with(least_squares_multipliers(model.quadratic, self._touched_sides()))
        return self.errors

    def _propose(self) -> Proposal | None:
        """Far from feasibility, the step stops short of the bounds if it can.

        The quickest way to satisfy balances is often to shut every flow, and there is no way back.
        """
        quadratic, relaxable = self.model.quadratic, ~self.program.defining
        arguments = self._sides, self._radius, relaxable
        if largest(quadratic.violations()) > FAR:
            proposal = self._proposer.propose(quadratic.short_of_bounds(REACH), *arguments)
            if proposal is not None:
                return proposal
        return self._proposer.propose(quadratic, *arguments)

    def _test_with(self, multipliers: Array) -> None:
        error = termination.optimality_error(self.model, multipliers)
        if error < self.errors.optimality:
            self._tested, self.errors = multipliers, Errors(self.errors.feasibility, error)

    def advance(self) -> bool:
        """Take a step; False if none makes progress."""
        self._progress.note_iterate(self.errors, self._tolerance)
        if self._progress.is_idle or (self._progress.wants_restoration and not self.is_feasible):
            return False
        if (self._suspects_saddle() and self.leave_saddle()) or self._take_step():
            return True
        # Once more, believing nothing that earlier steps suggested.
        if self._curvature.forget():
            self.model = self._curvature.model(self.point, self.multipliers[self._n :], None)
        self._sides = 1.0 * self._is_equality
        self._radius = min(self._radius, FIRST_RADIUS) / 10
        earlier = self._tested
        self.examine()
        if earlier is not None:
            self._test_with(earlier)
        return self._take_step()

    def leave_saddle(self) -> bool:
        """At a KKT point, move to a clearly better point near by if there is one."""
        proposal, is_exact = self._proposal, self._curvature.is_exact
        if self._tested is None or (proposal and proposal.is_strictly_convex and is_exact):
            return False
        escape = Escape(self.model, self._tested, self._merit, self.search)
        if (point := escape.lower_point(knows_curvature=is_exact)) is None:
            return False
        try:
            self.restart(point, self.best_multipliers[self._n :])
        except EvaluationError:
            return False
        return True

    def acceptable_error(self) -> float | None:
        """When no step helps: the KKT error, if rounding or noise in the objective explains it."""
        if not self.is_feasible:
            return None
        self._test_with(least_squares_multipliers(self.model.quadratic, self._touched_sides()))
        if self._tested is None:
            return None
        model = self.model
        size = max(model.objective_size, min(abs(self.point.objective), model.objective_change))
        error = termination.optimality_error(model, self._tested, size=size)
        return error if error <= max(ACCEPTABLE, self._tolerance) else None

    def _take_step(self) -> bool:
        if (proposal := self._proposal) is None:
            return False
        model, step = self.model, proposal.step
        slope, curvature = self._merit.update(model, step)
        negligible = NEGLIGIBLE * (abs(model.point.objective) + model.objective_unit)
        if slope > negligible:
            return False
        for trial in self.search.trials(model, proposal, min(slope, 0.0)):
            multipliers = model.unscaled(step.multipliers)
            if trial.length < 1:
                multipliers = self.multipliers + trial.length * (multipliers - self.multipliers)
            try:
                self.model = self._curvature.model(trial.point, multipliers[self._n :], model)
            except EvaluationError as error:
                self.search.blame_bounds(model, trial.point.x, error)
                continue
            self.multipliers, self._tested, self.search.last_error = multipliers, None, None
            self._sides = self._guess_sides(step.multipliers)
            if trial.length < 1:
                self._sides *= self._sides == self._touched_sides()
            self._adapt_radius(trial, largest(step.direction), -slope - curvature / 2)
            noise = self._merit.noise(model)
            self._progress.note_step(trial.length, trial.decrease, negligible, noise)
            self.step_length = trial.length
            return True
        return False

    def _adapt_radius(self, trial: TrialIterate, size: float, predicted: float) -> None:
        if trial.length < 1:
            self._radius = max(min(self._radius, 2 * trial.length * size), self._radius / 10)
        elif abs(trial.decrease - predicted) <= 1e-3 * predicted:
            self._radius = max(self._radius, 10 * size)
        elif trial.decrease >= 0.5 * predicted:
            self._radius = max(self._radius, 3 * size)

    def _suspects_saddle(self) -> bool:
        if (proposal := self._proposal) is None or not proposal.convex.shift:
            return False
        size = largest(proposal.step.direction)
        return self._progress.suspects_saddle(proposal.convex.shift, size, self.errors)

    def _guess_sides(self, multipliers: Array) -> Array:
        sides = np.where(self._is_equality, 1.0, np.sign(multipliers))
        return sides * np.isfinite(np.where(sides > 0, self._scaling.upper, self._scaling.lower))

    def _touched_sides(self) -> Array:
        """The bounds that the iterate lies on or beyond."""
        quadratic = self.model.quadratic
        sides = 1.0 * (quadratic.upper <= 1e-8) - (quadratic.lower >= -1e-8)
        return np.where(self._is_equality, 1.0, sides)
