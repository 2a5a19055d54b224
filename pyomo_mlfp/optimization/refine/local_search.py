"""One trust-region search, from a trial to a local optimum of the true problem."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import Search
from pyomo_mlfp.blackbox.runs import Key, key_of
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.local_result import LocalResult, StopReason
from pyomo_mlfp.optimization.refine.merit import PenaltyUpdate, has_value, spread
from pyomo_mlfp.optimization.refine.step import TrialStep
from pyomo_mlfp.optimization.refine.tools import SearchTools
from pyomo_mlfp.optimization.refine.trust_region import SMALLEST_RADIUS, TrustRegion
from pyomo_mlfp.optimization.refine.validation import CHECK_RADIUS, Validation

_SHORTEST_STEP = 1e-8
_COLLAPSING = 1e-5
_MOST_REPAIRS = 5
_NOISY_STEPS_PER_INPUT = 5
# A search is abandoned once its steps promise less than this share of what it trails by.
_HOPELESS = 0.1


class LocalSearch:
    """A search from `start`. It gives up when it cannot beat the results of `earlier` ones."""

    def __init__(
        self,
        tools: SearchTools,
        start: Trial,
        radius: float,
        earlier: Sequence[LocalResult],
        holds_integers: bool = False,
    ) -> None:
        self._tools, self._history, self._geometry = tools, tools.history, tools.geometry
        self._centre, self._n, self._earlier = start, len(start.design), earlier
        self._trust = TrustRegion(radius, self._n, holds_integers)
        self._penalty_update = PenaltyUpdate()
        objectives = [trial.objective for trial in tools.history.trials if has_value(trial)]
        self._scale = float(spread(np.array(objectives[: 2 * self._n + 2]))) or abs(start.objective)
        self._noisy_steps = self._repairs = 0
        self._last_gain, self._noise, self._sampled_last = np.inf, 0.0, False
        # The search's own designs that are under way, each with what to do when it ends.
        self._open: dict[Key, Callable[[Trial], None] | None] = {}
        self._n_seen, self._has_doubted = len(tools.history.trials), False
        self._validation = Validation(tools.geometry, tools.history.rng)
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
        if trust.radius < _COLLAPSING and not self._has_doubted:
            # Noise may have been ruled out by chance.
            self._has_doubted = True
            self._tools.fitters.allow_noise()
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
            self._open[key_of(proposal.design)] = partial(step.update, self._trust, proposal)
        yield from self._run(designs, step, step.noise)

    def _step_in_noise(self, step: TrialStep, stalled: bool) -> Search[StopReason | None]:
        """The reduction is below the noise: alternate steps with Thompson samples."""
        self._noisy_steps += 1
        is_last = self._noisy_steps > _NOISY_STEPS_PER_INPUT * (self._n + 1)
        if is_last or step.noise > 10 * self._tools.fitters.confirmed_noise:
            if not (yield from self._is_noise(step, 0.02 if is_last else 0.003)):
                self._tools.fitters.rule_out_noise(step.models)
                self._noisy_steps = 0
            elif is_last:
                return StopReason.NOISE
            else:
                self._tools.fitters.confirmed_noise = step.noise
        elif self._sampled_last and not stalled:
            yield from self._step(step)
        else:
            self._sampled_last = True
            yield from self._run(step.batch(step.sample(self._history.rng), self._history), step)
        return None

    def _is_noise(self, step: TrialStep, least_share: float) -> Search[bool]:
        """Tell noise from a kink or a ripple: only noise shows in a run next to the centre."""
        geometry, centre = self._geometry, self._centre
        toward = geometry.nearest(centre.design, self._n + 2)[-1].design - centre.design
        design = geometry.region.project(centre.design + least_share / 20 * toward)
        if design is None or not geometry.is_new(design):
            return True
        yield from self._run([design], step, wait=True)
        trial = yield from self._tools.scheduler.trial_at(design)
        # No change at all is an output that has been rounded, which is noise too.
        return not 0 < abs(step.merit(trial) - step.merit(centre)) < least_share * step.noise

    def _confirm_optimum(self, step: TrialStep) -> Search[StopReason | None]:
        """The models see no gain: make the point truly feasible, and test them around it."""
        trust, validation, centre = self._trust, self._validation, self._centre.design
        self._last_gain, gain = max(step.predicted_reduction, 0.0), step.predicted_reduction
        has_kinks = not all(predictor.is_smooth for predictor in step.subproblem.means)
        room = self._tools.scheduler.room
        if designs := self._repair(step):
            yield from self._run(designs, step, wait=True)
        elif (designs := validation.designs(centre, trust.radius, room, has_kinks)) or self._open:
            yield from self._run(designs, step, are_checks=True)
        elif gain < -100 * self._negligible or (
            gain > self._negligible and trust.radius > CHECK_RADIUS
        ):
            # The subproblem's solve went wrong, or led to a point already run.
            trust.radius, trust.holds_integers = trust.radius / 4, True
        elif not (step.proposal.feasible or self._centre.feasible):
            return StopReason.INFEASIBLE
        elif designs := validation.probes(centre):
            yield from self._run(designs, step, -self._resolution)
        else:
            return StopReason.COLLAPSED if validation.has_failed else StopReason.CONVERGED
        return None

    def _repair(self, step: TrialStep) -> list[Array]:
        """Designs ever further inside the constraints, until a run as good is feasible."""
        best, allowance = self._history.best or self._centre, self._negligible * 10**self._repairs
        confirmed = best.feasible and best.objective <= step.centre_merit + 100 * allowance
        if confirmed or not step.proposal.feasible or self._repairs == _MOST_REPAIRS:
            return []
        self._repairs += 1
        return [step.subproblem.backed_off(step.proposal, allowance, least=0.3).design]

    def _reason_to_abandon(self, step: TrialStep) -> StopReason | None:
        proposal, shortfall = step.proposal, 0.0
        for _, optimum, resolution in self._earlier:
            behind = proposal.expected.objective - optimum.objective
            if optimum.feasible and behind >= -resolution:
                if self._geometry.same_basin(proposal.design, optimum.design):
                    return StopReason.KNOWN
                shortfall = max(shortfall, behind)
        is_slow = max(step.predicted_reduction, self._last_gain) < _HOPELESS * shortfall
        return StopReason.WORSE if is_slow and step.length < self._trust.radius / 2 else None

    def _run(
        self,
        designs: list[Array],
        step: TrialStep,
        slack: float = 0.0,
        *,
        wait: bool = False,
        are_checks: bool = False,
    ) -> Search[None]:
        """Run designs, or without any, wait for a run. Then take in the runs that have ended."""
        history, scheduler, known = self._history, self._tools.scheduler, self._history.n_designs
        expected = [history.problem.predict(d, step.subproblem.means) for d in designs]
        for trial in expected[: history.remaining]:
            if history.is_new(trial.design):
                callback = partial(self._record_check, step, trial) if are_checks else None
                self._open.setdefault(key_of(trial.design), callback)
                self._tools.used.add(key_of(trial.design))
        objectives = [trial.objective for trial in expected]
        if wait:
            yield from scheduler.trial_at(designs[0], objectives)
        elif designs:
            yield from scheduler.run(designs, objectives)
        if history.n_designs == known and len(history.trials) == self._n_seen:
            if any(key in self._open for key in map(key_of, history.pending)):
                yield from scheduler.wait()
            else:
                # Nothing was learnt, so the same step would come again for ever.
                self._trust.radius /= 2
                self._open.clear()
        self._take_in(step, slack)

    def _record_check(self, step: TrialStep, expected: Trial, trial: Trial) -> None:
        actual, predicted = (step.merit(t) - step.centre_merit for t in (trial, expected))
        self._validation.record(actual, predicted, self._resolution)

    def _take_in(self, step: TrialStep, slack: float) -> None:
        """Learn from the search's own runs that have ended, and move to the best if it gains."""
        trials = self._history.trials
        own = [trial for trial in trials[self._n_seen :] if key_of(trial.design) in self._open]
        self._n_seen = len(trials)
        for trial in own:
            if (callback := self._open.pop(key_of(trial.design))) is not None:
                callback(trial)
        if own and step.merit(best := min(own, key=step.merit)) < step.centre_merit + slack:
            self._centre = best
            if step.merit(best) < step.centre_merit - self._resolution:
                self._validation.restart()
            if self._geometry.adapt_to(best.design):
                self._trust.radius = max(self._trust.radius, 0.1)
