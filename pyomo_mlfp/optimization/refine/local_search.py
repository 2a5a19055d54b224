"""One trust-region search, from a trial to a local optimum of the true problem."""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import Search
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Atlas
from pyomo_mlfp.optimization.refine.ledger import Ledger
from pyomo_mlfp.optimization.refine.merit import Pricing, has_value, spread
from pyomo_mlfp.optimization.refine.model import Learners
from pyomo_mlfp.optimization.refine.outlook import Outlook
from pyomo_mlfp.optimization.refine.trust_region import SMALLEST_RADIUS, TrustRegion

SAME_BASIN = 0.05
# Before a search converges, its runs must span every direction at about this distance.
_CHECK_RADIUS = 2e-3
_SHORTEST_STEP = 1e-8
_MOST_REPAIRS = 5
_QUIET_STEPS_PER_INPUT = 5


class Ending(Enum):
    """Why a search stopped."""

    CONVERGED = "Converged: the local models, checked in every direction, promise no further gain."
    NOISE = "Converged: the gain that is left is smaller than the noise in the outputs."
    COLLAPSED = (
        "Stalled: no step improves on the point, down to the smallest trust region. The outputs "
        "may have a kink or a jump there."
    )
    INFEASIBLE = "Stopped: no step reduces the violation of the constraints."
    OUTDONE = "Stopped: the search was heading for a known optimum, or a worse one."
    BUDGET = "The budget ended before the search converged; a larger one would continue it."


class LocalSearch:
    """A search from `start`. It gives up on nearing one of the `optima` of earlier searches."""

    def __init__(
        self,
        ledger: Ledger,
        learners: Learners,
        start: Trial,
        radius: float,
        optima: Sequence[Trial],
    ) -> None:
        self._ledger, self._learners, self._optima = ledger, learners, optima
        self._atlas, self._pricing, self._trust = Atlas(ledger), Pricing(), TrustRegion(radius)
        self._centre, self._n = start, len(start.design)
        objectives = [trial.objective for trial in ledger.trials if has_value(trial)]
        self._scale = float(spread(np.array(objectives[: 2 * self._n + 2]))) or abs(start.objective)
        self._quiet_steps = self._repairs = 0
        self._last_gain, self._noise, self._guessed = np.inf, 0.0, False

    @property
    def optimum(self) -> Trial:
        """Where the search stands: its centre, or a feasible trial that takes its place."""
        best, centre = self._ledger.best, self._centre
        beside = self._atlas.distance(best.design, centre.design) < SAME_BASIN
        return best if beside and best.feasible else centre

    @property
    def resolution(self) -> float:
        """The smallest difference between two optima that means something."""
        return 100 * self._negligible + 2 * self._noise

    @property
    def _negligible(self) -> float:
        """A gain that is not worth a run. Neither a large constant nor a large range hides one."""
        size = abs(self._centre.objective)
        near_zero = min(1e-12 * self._scale, 1e-9)
        return 1e-7 * min(size, self._scale) + near_zero + 1e-15 * size

    def run(self) -> Search[Ending]:
        while self._ledger.remaining:
            if self._trust.radius < SMALLEST_RADIUS:
                return Ending.COLLAPSED if self.optimum.feasible else Ending.INFEASIBLE
            if (ending := (yield from self._iterate())) is not None:
                return ending
        return Ending.BUDGET

    def _iterate(self) -> Search[Ending | None]:
        problem, models = self._ledger.problem, self._learners.fit(self._centre)
        outlook = Outlook(problem, self._atlas, models, self._centre, self._trust, self._pricing)
        self._noise = outlook.noise
        if any(self._is_outdone(outlook, optimum) for optimum in self._optima):
            return Ending.OUTDONE
        moves = outlook.length > _SHORTEST_STEP and self._atlas.is_new(outlook.proposal.design)
        stalled = outlook.gain <= self._negligible or not moves
        if outlook.noise > self._negligible and (stalled or outlook.gain < outlook.noise):
            return (yield from self._step_in_noise(outlook, stalled))
        self._quiet_steps = max(0, self._quiet_steps - 2)
        if stalled:
            return (yield from self._settle(outlook))
        yield from self._step(outlook)
        return None

    def _step(self, outlook: Outlook) -> Search[None]:
        trust, origin, proposal = self._trust, self._centre.design, outlook.safe_proposal()
        self._last_gain, self._guessed = outlook.gain, False
        trial = yield from self._run(self._batch(proposal.design, outlook), outlook, outlook.noise)
        if not has_value(trial):
            trust.after_failure(outlook.length, proposal.at_edge)
            return
        if trust.leaps:
            trust.forgiven += self._atlas.failures_within(origin, outlook.length)
        trust.after_success(outlook.ratio(proposal, trial), outlook.length, proposal.at_edge)

    def _step_in_noise(self, outlook: Outlook, stalled: bool) -> Search[Ending | None]:
        """Noise hides the gain: sharpen the models, at the optima of plausible ones in turn."""
        self._quiet_steps += 1
        if self._quiet_steps > _QUIET_STEPS_PER_INPUT * (self._n + 1):
            if (yield from self._confirm_noise(outlook)):
                return Ending.NOISE
            self._learners.allow_noise = False
        elif self._guessed and not stalled:
            yield from self._step(outlook)
        else:
            self._guessed = True
            guess = outlook.subproblem.guess(outlook.proposal.expected.x, self._ledger.rng)
            yield from self._run(self._batch(guess, outlook), outlook)
        return None

    def _confirm_noise(self, outlook: Outlook) -> Search[bool]:
        """A kink can pass for noise, but not between two runs that all but coincide."""
        centre = self._centre
        toward = self._atlas.nearest(centre.design, self._n + 2)[-1].design - centre.design
        design = self._atlas.region.project(centre.design + 1e-3 * toward)
        if design is None:
            return True
        trial = yield from self._run([design], outlook)
        # No change at all is an output that has been rounded, which is noise too.
        return not 0 < abs(outlook.merit(trial) - outlook.merit(centre)) < 0.02 * outlook.noise

    def _settle(self, outlook: Outlook) -> Search[Ending | None]:
        """The models see no gain: make the point truly feasible, and check their slopes."""
        if designs := self._repair(outlook) or self._checks():
            yield from self._run(designs, outlook)
            return None
        # The subproblem's solve went wrong, or led to a point already run.
        misled = outlook.gain < -100 * self._negligible
        if misled or (outlook.gain > self._negligible and self._trust.radius > _CHECK_RADIUS):
            self._trust.radius /= 4
            return None
        feasible = outlook.proposal.feasible or self._centre.feasible
        return Ending.CONVERGED if feasible else Ending.INFEASIBLE

    def _repair(self, outlook: Outlook) -> list[Array]:
        """A design inside the constraints, further each time, until one about as good is so."""
        best, allowance = self._ledger.best, self._negligible * 10**self._repairs
        confirmed = best.feasible and best.objective <= outlook.level + 100 * allowance
        if confirmed or not outlook.proposal.feasible or self._repairs == _MOST_REPAIRS:
            return []
        self._repairs += 1
        return [outlook.subproblem.backed_off(outlook.proposal, allowance, least=0.3).design]

    def _checks(self) -> list[Array]:
        designs: list[Array] = []
        radius = min(_CHECK_RADIUS, self._trust.radius)
        while len(designs) < self._ledger.batch_size:
            if (design := self._atlas.unexplored(self._centre.design, radius, designs)) is None:
                break
            designs.append(design)
        return designs

    def _is_outdone(self, outlook: Outlook, optimum: Trial) -> bool:
        shortfall = outlook.proposal.expected.objective - optimum.objective
        if not optimum.feasible or shortfall < -self.resolution:
            return False
        if self._atlas.distance(outlook.proposal.design, optimum.design) < SAME_BASIN:
            return True
        slow = max(outlook.gain, self._last_gain) < 1e-3 * shortfall
        return slow and outlook.length < self._trust.radius / 2

    def _batch(self, first: Array, outlook: Outlook) -> list[Array]:
        """`first`, and for the other workers the optima of other plausible models."""
        atlas, designs, origin = self._atlas, [first], self._centre.design
        length = max(atlas.distance(first, origin), 0.1 * self._trust.radius)
        for _ in range(self._ledger.batch_size - 1):
            guess = outlook.subproblem.guess(outlook.proposal.expected.x, self._ledger.rng)
            if min(atlas.distance(guess, other) for other in [origin, *designs]) > 0.1 * length:
                designs.append(guess)
            elif (design := atlas.unexplored(first, length / 2, designs)) is not None:
                designs.append(design)
        return designs

    def _run(self, designs: list[Array], outlook: Outlook, slack: float = 0.0) -> Search[Trial]:
        """Run the designs, and move to the best if it gains. Returns the trial of the first."""
        ledger, known = self._ledger, len(self._ledger.trials)
        expected = [ledger.problem.predict(d, outlook.subproblem.means).objective for d in designs]
        trials = yield from ledger.run(np.array(designs), expected)
        if len(ledger.trials) == known:
            # Nothing was learnt, so the same outlook would come again for ever.
            self._trust.radius /= 2
        best = min(trials, key=outlook.merit)
        if outlook.merit(best) < outlook.level + slack:
            self._centre = best
        return trials[0]
