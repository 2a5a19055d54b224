"""One trust-region search, from a trial to a local optimum of the true problem."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.merit import PenaltyUpdate, has_value, spread
from pyomo_mlfp.optimization.refine.model import ModelFitters
from pyomo_mlfp.optimization.refine.step import TrialStep
from pyomo_mlfp.optimization.refine.trust_region import SMALLEST_RADIUS, TrustRegion

SAME_BASIN = 0.05
# Before a search converges, its runs must span every direction at about this distance.
_CHECK_RADIUS = 2e-3
_SHORTEST_STEP = 1e-8
_MOST_REPAIRS = 5
_NOISY_STEPS_PER_INPUT = 5


class StopReason(Enum):
    """Why a search stopped."""

    CONVERGED = "Converged: the local models, checked in every direction, promise no further gain."
    NOISE = "Converged: the gain that is left is smaller than the noise in the outputs."
    COLLAPSED = (
        "Stalled: no step improves on the point, down to the smallest trust region. The outputs "
        "may have a kink or a jump there."
    )
    INFEASIBLE = "Stopped: no step reduces the violation of the constraints."
    ABANDONED = "Stopped: the search was heading for a known optimum, or a worse one."
    BUDGET = "The budget ended before the search converged; a larger one would continue it."


class LocalSearch:
    """A search from `start`. It gives up on nearing one of the `optima` of earlier searches."""

    def __init__(
        self,
        history: History,
        fitters: ModelFitters,
        start: Trial,
        radius: float,
        optima: Sequence[Trial],
    ) -> None:
        self._history, self._fitters, self._optima = history, fitters, optima
        self._geometry, self._penalty_update, self._trust = (
            Geometry(history),
            PenaltyUpdate(),
            TrustRegion(radius),
        )
        self._centre, self._n = start, len(start.design)
        objectives = [trial.objective for trial in history.trials if has_value(trial)]
        self._scale = float(spread(np.array(objectives[: 2 * self._n + 2]))) or abs(start.objective)
        self._noisy_steps = self._repairs = 0
        self._last_gain, self._noise, self._sampled_last = np.inf, 0.0, False

    @property
    def optimum(self) -> Trial:
        """The centre, or the best feasible trial if that is in the same basin."""
        best, centre = min(self._history.trials, key=lambda trial: trial.rank), self._centre
        beside = self._geometry.distance(best.design, centre.design) < SAME_BASIN
        return best if beside and best.feasible else centre

    @property
    def resolution(self) -> float:
        """The smallest difference between two optima that means something."""
        return 100 * self._negligible + 2 * self._noise

    @property
    def _negligible(self) -> float:
        """A reduction too small for a run: 1e-7 of the objective's size or spread, if less."""
        size = abs(self._centre.objective)
        near_zero = min(1e-12 * self._scale, 1e-9)
        return 1e-7 * min(size, self._scale) + near_zero + 1e-15 * size

    def run(self) -> Search[StopReason]:
        while self._history.remaining:
            if self._trust.radius < SMALLEST_RADIUS:
                return StopReason.COLLAPSED if self.optimum.feasible else StopReason.INFEASIBLE
            if (reason := (yield from self._iterate())) is not None:
                return reason
        return StopReason.BUDGET

    def _iterate(self) -> Search[StopReason | None]:
        problem, models = self._history.problem, self._fitters.fit(self._centre)
        step = TrialStep(
            problem, self._geometry, models, self._centre, self._trust, self._penalty_update
        )
        self._noise = step.noise
        if any(self._cannot_beat(step, optimum) for optimum in self._optima):
            return StopReason.ABANDONED
        moves = step.length > _SHORTEST_STEP and self._geometry.is_new(step.proposal.design)
        stalled = step.predicted_reduction <= self._negligible or not moves
        if step.noise > self._negligible and (stalled or step.predicted_reduction < step.noise):
            return (yield from self._step_in_noise(step, stalled))
        self._noisy_steps = max(0, self._noisy_steps - 2)
        if stalled:
            return (yield from self._confirm_optimum(step))
        yield from self._step(step)
        return None

    def _step(self, step: TrialStep) -> Search[None]:
        trust, origin, proposal = self._trust, self._centre.design, step.safe_proposal()
        self._last_gain, self._sampled_last = step.predicted_reduction, False
        trial = yield from self._run(self._batch(proposal.design, step), step, step.noise)
        if not has_value(trial):
            trust.after_failure(step.length, proposal.at_boundary)
            return
        if trust.ignores_boundary:
            trust.ignored_failures += self._geometry.failures_within(origin, step.length)
        trust.after_success(step.ratio(proposal, trial), step.length, proposal.at_boundary)

    def _step_in_noise(self, step: TrialStep, stalled: bool) -> Search[StopReason | None]:
        """The reduction is below the noise: alternate steps with Thompson samples."""
        self._noisy_steps += 1
        if self._noisy_steps > _NOISY_STEPS_PER_INPUT * (self._n + 1):
            if (yield from self._confirm_noise(step)):
                return StopReason.NOISE
            self._fitters.allow_noise = False
        elif self._sampled_last and not stalled:
            yield from self._step(step)
        else:
            self._sampled_last = True
            sampled_optimum = step.subproblem.sampled_optimum(
                step.proposal.expected.x, self._history.rng
            )
            yield from self._run(self._batch(sampled_optimum, step), step)
        return None

    def _confirm_noise(self, step: TrialStep) -> Search[bool]:
        """Tell noise from a kink, by a run next to the centre: only noise shows there."""
        centre = self._centre
        toward = self._geometry.nearest(centre.design, self._n + 2)[-1].design - centre.design
        design = self._geometry.region.project(centre.design + 1e-3 * toward)
        if design is None:
            return True
        trial = yield from self._run([design], step)
        # No change at all is an output that has been rounded, which is noise too.
        return not 0 < abs(step.merit(trial) - step.merit(centre)) < 0.02 * step.noise

    def _confirm_optimum(self, step: TrialStep) -> Search[StopReason | None]:
        """The models see no gain: make the point truly feasible, and check their slopes."""
        if designs := self._repair(step) or self._checks():
            yield from self._run(designs, step)
            return None
        # The subproblem's solve went wrong, or led to a point already run.
        misled = step.predicted_reduction < -100 * self._negligible
        if misled or (
            step.predicted_reduction > self._negligible and self._trust.radius > _CHECK_RADIUS
        ):
            self._trust.radius /= 4
            return None
        feasible = step.proposal.feasible or self._centre.feasible
        return StopReason.CONVERGED if feasible else StopReason.INFEASIBLE

    def _repair(self, step: TrialStep) -> list[Array]:
        """Designs ever further inside the constraints, until a run as good is feasible."""
        best, allowance = (
            min(self._history.trials, key=lambda trial: trial.rank),
            self._negligible * 10**self._repairs,
        )
        confirmed = best.feasible and best.objective <= step.centre_merit + 100 * allowance
        if confirmed or not step.proposal.feasible or self._repairs == _MOST_REPAIRS:
            return []
        self._repairs += 1
        return [step.subproblem.backed_off(step.proposal, allowance, least=0.3).design]

    def _checks(self) -> list[Array]:
        designs: list[Array] = []
        radius = min(_CHECK_RADIUS, self._trust.radius)
        while len(designs) < self._history.batch_size:
            if (
                design := self._geometry.geometry_point(self._centre.design, radius, designs)
            ) is None:
                break
            designs.append(design)
        return designs

    def _cannot_beat(self, step: TrialStep, optimum: Trial) -> bool:
        shortfall = step.proposal.expected.objective - optimum.objective
        if not optimum.feasible or shortfall < -self.resolution:
            return False
        if self._geometry.distance(step.proposal.design, optimum.design) < SAME_BASIN:
            return True
        slow = max(step.predicted_reduction, self._last_gain) < 1e-3 * shortfall
        return slow and step.length < self._trust.radius / 2

    def _batch(self, first: Array, step: TrialStep) -> list[Array]:
        """`first`, and for the other workers the optima of models drawn from the posterior."""
        geometry, designs, origin = self._geometry, [first], self._centre.design
        length = max(geometry.distance(first, origin), 0.1 * self._trust.radius)
        for _ in range(self._history.batch_size - 1):
            sampled_optimum = step.subproblem.sampled_optimum(
                step.proposal.expected.x, self._history.rng
            )
            if (
                min(geometry.distance(sampled_optimum, other) for other in [origin, *designs])
                > 0.1 * length
            ):
                designs.append(sampled_optimum)
            elif (design := geometry.geometry_point(first, length / 2, designs)) is not None:
                designs.append(design)
        return designs

    def _run(self, designs: list[Array], step: TrialStep, slack: float = 0.0) -> Search[Trial]:
        """Run the designs, and move to the best if it gains. Returns the trial of the first."""
        history, known = self._history, len(self._history.trials)
        expected = [history.problem.predict(d, step.subproblem.means).objective for d in designs]
        trials = yield from history.run(np.array(designs), expected)
        if len(history.trials) == known:
            # Nothing was learnt, so the same step would come again for ever.
            self._trust.radius /= 2
        best = min(trials, key=step.merit)
        if step.merit(best) < step.centre_merit + slack:
            self._centre = best
        return trials[0]
