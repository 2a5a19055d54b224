"""One trust-region search, from a trial to a local optimum of the true problem."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.runs import Key, key_of
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.merit import PenaltyUpdate, has_value, spread
from pyomo_mlfp.optimization.refine.model import ModelFitters
from pyomo_mlfp.optimization.refine.scheduler import Scheduler
from pyomo_mlfp.optimization.refine.step import TrialStep
from pyomo_mlfp.optimization.refine.subproblem import Candidate
from pyomo_mlfp.optimization.refine.trust_region import SMALLEST_RADIUS, TrustRegion

# Before a search converges, its runs must span every direction at about this distance.
_CHECK_RADIUS = 2e-3
_SHORTEST_STEP = 1e-8
_MOST_REPAIRS = 5
_NOISY_STEPS_PER_INPUT = 5
# A search is abandoned once its steps promise less than this share of what it trails by.
_HOPELESS = 0.1


class StopReason(Enum):
    """Why a search stopped."""

    CONVERGED = "Converged: the local models, checked in every direction, promise no further gain."
    NOISE = "Converged: the gain that is left is smaller than the noise in the outputs."
    COLLAPSED = (
        "Stalled: no step improves on the point, down to the smallest trust region. The outputs "
        "may have a kink or a jump there."
    )
    INFEASIBLE = "Stopped: no step reduces the violation of the constraints."
    KNOWN = "Stopped: the search was heading for a known optimum."
    WORSE = "Stopped: the search was heading for a worse optimum than a known one."
    BUDGET = "The budget ended before the search converged; a larger one would continue it."


class LocalResult(NamedTuple):
    reason: StopReason
    optimum: Trial
    # The smallest difference between two optima that means something.
    resolution: float


@dataclass(frozen=True, eq=False)
class SearchTools:
    """What all local searches share. `used` are the designs that one has made or started from."""

    history: History
    geometry: Geometry
    fitters: ModelFitters
    scheduler: Scheduler
    used: set[Key] = field(default_factory=set)

    def is_fresh(self, trial: Trial) -> bool:
        return key_of(trial.design) not in self.used


class LocalSearch:
    """A search from `start`. It gives up when it cannot beat the `optima` of earlier searches."""

    def __init__(
        self,
        tools: SearchTools,
        start: Trial,
        radius: float,
        optima: Sequence[Trial],
        holds_integers: bool = False,
    ) -> None:
        self._tools, self._history, self._geometry = tools, tools.history, tools.geometry
        self._centre, self._n, self._optima = start, len(start.design), optima
        self._trust = TrustRegion(radius, self._n, holds_integers)
        self._penalty_update = PenaltyUpdate()
        objectives = [trial.objective for trial in tools.history.trials if has_value(trial)]
        self._scale = float(spread(np.array(objectives[: 2 * self._n + 2]))) or abs(start.objective)
        self._noisy_steps = self._repairs = 0
        self._last_gain, self._noise, self._sampled_last = np.inf, 0.0, False
        # The search's own designs that are under way, each with the step that it is, if any.
        self._open: dict[Key, tuple[TrialStep, Candidate] | None] = {}
        self._n_seen, self._has_probed = len(tools.history.trials), False
        tools.used.add(key_of(start.design))

    def run(self) -> Search[LocalResult]:
        reason = None
        while reason is None:
            reason = yield from self._iterate()
        return LocalResult(reason, self._optimum, self._resolution)

    @property
    def _optimum(self) -> Trial:
        """The centre, or the best feasible trial if that is in the same basin."""
        best = self._history.best or self._centre
        beside = self._geometry.same_basin(best.design, self._centre.design)
        return best if beside and best.feasible else self._centre

    @property
    def _resolution(self) -> float:
        return 100 * self._negligible + 2 * self._noise

    @property
    def _negligible(self) -> float:
        """A reduction too small for a run: 1e-7 of the objective's size or spread, if less."""
        size = abs(self._centre.objective)
        near_zero = min(1e-12 * self._scale, 1e-9)
        return 1e-7 * min(size, self._scale) + near_zero + 1e-15 * size

    def _iterate(self) -> Search[StopReason | None]:
        history, geometry, trust = self._history, self._geometry, self._trust
        self._centre = history.current(self._centre)
        if not has_value(self._centre):
            # Its outputs have turned out to be a failure code.
            if not (others := geometry.nearest(self._centre.design, 1)):
                return StopReason.INFEASIBLE
            self._centre = others[0]
        if not history.remaining:
            return StopReason.BUDGET
        if trust.radius < SMALLEST_RADIUS:
            return StopReason.COLLAPSED if self._optimum.feasible else StopReason.INFEASIBLE
        models = self._tools.fitters.fit(self._centre)
        step = TrialStep(
            history.problem, geometry, models, self._centre, trust, self._penalty_update
        )
        self._noise, gain = step.noise, step.predicted_reduction
        if (reason := self._reason_to_abandon(step)) is not None:
            return reason
        design = step.proposal.design
        moves = geometry.distance(design, self._centre.design) > _SHORTEST_STEP
        is_open = geometry.is_new(design) or self._tools.scheduler.is_pending(design)
        stalled = gain <= self._negligible or not (moves and is_open)
        if step.noise > self._negligible and (stalled or gain < step.noise):
            return (yield from self._step_in_noise(step, stalled))
        self._noisy_steps = max(0, self._noisy_steps - 2)
        if stalled:
            return (yield from self._confirm_optimum(step))
        yield from self._step(step)
        return None

    def _step(self, step: TrialStep) -> Search[None]:
        proposal = step.next_candidate()
        self._last_gain, self._sampled_last = step.predicted_reduction, False
        designs = step.batch(proposal.design, self._history)
        if designs and designs[0] is proposal.design:
            self._open[key_of(proposal.design)] = step, proposal
        yield from self._run(designs, step, step.noise)

    def _step_in_noise(self, step: TrialStep, stalled: bool) -> Search[StopReason | None]:
        """The reduction is below the noise: alternate steps with Thompson samples."""
        self._noisy_steps += 1
        if self._noisy_steps > _NOISY_STEPS_PER_INPUT * (self._n + 1):
            if (yield from self._confirm_noise(step)):
                return StopReason.NOISE
            self._tools.fitters.allow_noise = False
        elif self._sampled_last and not stalled:
            yield from self._step(step)
        else:
            self._sampled_last = True
            yield from self._run(step.batch(step.sample(self._history.rng), self._history), step)
        return None

    def _confirm_noise(self, step: TrialStep) -> Search[bool]:
        """Tell noise from a kink, by a run next to the centre: only noise shows there."""
        geometry, centre = self._geometry, self._centre
        toward = geometry.nearest(centre.design, self._n + 2)[-1].design - centre.design
        design = geometry.region.project(centre.design + 1e-3 * toward)
        if design is None or not geometry.is_new(design):
            return True
        yield from self._run([design], step, wait=True)
        trial = next(t for t in self._history.trials if key_of(t.design) == key_of(design))
        # No change at all is an output that has been rounded, which is noise too.
        return not 0 < abs(step.merit(trial) - step.merit(centre)) < 0.02 * step.noise

    def _confirm_optimum(self, step: TrialStep) -> Search[StopReason | None]:
        """The models see no gain: make the point truly feasible, and check their slopes."""
        self._last_gain, gain = max(step.predicted_reduction, 0.0), step.predicted_reduction
        if designs := self._repair(step):
            yield from self._run(designs, step, wait=True)
        elif (designs := self._checks()) or self._open:
            yield from self._run(designs, step)
        elif gain < -100 * self._negligible or (
            gain > self._negligible and self._trust.radius > _CHECK_RADIUS
        ):
            # The subproblem's solve went wrong, or led to a point already run.
            self._trust.radius /= 4
            self._trust.holds_integers = True
        elif not (step.proposal.feasible or self._centre.feasible):
            return StopReason.INFEASIBLE
        elif designs := self._probes():
            yield from self._run(designs, step, -self._resolution)
        else:
            return StopReason.CONVERGED
        return None

    def _repair(self, step: TrialStep) -> list[Array]:
        """Designs ever further inside the constraints, until a run as good is feasible."""
        best, allowance = self._history.best or self._centre, self._negligible * 10**self._repairs
        confirmed = best.feasible and best.objective <= step.centre_merit + 100 * allowance
        if confirmed or not step.proposal.feasible or self._repairs == _MOST_REPAIRS:
            return []
        self._repairs += 1
        return [step.subproblem.backed_off(step.proposal, allowance, least=0.3).design]

    def _checks(self) -> list[Array]:
        designs: list[Array] = []
        centre, radius = self._centre.design, min(_CHECK_RADIUS, self._trust.radius)
        while len(designs) < self._tools.scheduler.room:
            if (design := self._geometry.geometry_point(centre, radius, designs)) is None:
                break
            designs.append(design)
        return designs

    def _probes(self) -> list[Array]:
        """The checks are too coarse for an input at zero, whose optimum may be decades smaller."""
        if self._has_probed:
            return []
        self._has_probed = True
        return self._geometry.probes_near_zero(self._centre.design)

    def _reason_to_abandon(self, step: TrialStep) -> StopReason | None:
        proposal, shortfall = step.proposal, 0.0
        for optimum in self._optima:
            behind = proposal.expected.objective - optimum.objective
            if optimum.feasible and behind >= -self._resolution:
                if self._geometry.same_basin(proposal.design, optimum.design):
                    return StopReason.KNOWN
                shortfall = max(shortfall, behind)
        is_slow = max(step.predicted_reduction, self._last_gain) < _HOPELESS * shortfall
        return StopReason.WORSE if is_slow and step.length < self._trust.radius / 2 else None

    def _run(
        self, designs: list[Array], step: TrialStep, slack: float = 0.0, wait: bool = False
    ) -> Search[None]:
        """Run designs, or without any, wait for a run. Then take in the runs that have ended."""
        history, scheduler, known = self._history, self._tools.scheduler, self._history.n_designs
        expected = [history.problem.predict(d, step.subproblem.means).objective for d in designs]
        for design in designs[: history.remaining]:
            if history.is_new(design):
                self._open.setdefault(key_of(design), None)
                self._tools.used.add(key_of(design))
        if wait:
            yield from scheduler.run_to_end(designs[0], expected)
        elif designs:
            yield from scheduler.run(designs, expected)
        if history.n_designs == known:
            if any(key in self._open for key in map(key_of, history.pending)):
                yield from scheduler.wait()
            else:
                # Nothing was learnt, so the same step would come again for ever.
                self._trust.radius /= 2
                self._open.clear()
        self._take_in(step, slack)

    def _take_in(self, step: TrialStep, slack: float) -> None:
        """Update the trust region by the steps that have ended, and move to one that gains."""
        trials, geometry = self._history.trials, self._geometry
        own = [trial for trial in trials[self._n_seen :] if key_of(trial.design) in self._open]
        self._n_seen = len(trials)
        for trial in own:
            if (taken := self._open.pop(key_of(trial.design))) is not None:
                taken[0].update(self._trust, taken[1], trial)
        if own and step.merit(best := min(own, key=step.merit)) < step.centre_merit + slack:
            self._centre = best
            if geometry.adapt_to(best.design):
                self._trust.radius = max(self._trust.radius, 0.1)
