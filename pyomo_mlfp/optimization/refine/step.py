"""One trust-region step: the subproblem's solution, and the reduction that it predicts."""

from itertools import product

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.merit import PenaltyUpdate, TrialMerit, has_value
from pyomo_mlfp.optimization.refine.model import LocalModel
from pyomo_mlfp.optimization.refine.subproblem import Candidate, Subproblem
from pyomo_mlfp.optimization.refine.trust_region import TrustRegion

# The share of a step's gain that may be given up to make it likelier to be feasible.
_BACK_OFF_SHARE = 0.2
# Designs that run side by side are at least this share of the step's length apart.
_SPACING = 0.1
# With fewer inputs than this, plain steps soon determine a full Hessian.
_OPTIMISM_FROM = 4


class TrialStep:
    """The solved subproblem, and the merit that its step is judged by.

    Attributes:
        centre_merit: The merit of the centre, without its noise.
        noise: The standard deviation that the outputs' noise gives the merit.
        predicted_reduction: The fall in merit that the models predict for the proposal.
        length: The proposal's distance from the centre.
    """

    def __init__(
        self,
        problem: BlackBoxProblem,
        geometry: Geometry,
        models: list[LocalModel],
        centre: Trial,
        trust: TrustRegion,
        penalty_update: PenaltyUpdate,
    ) -> None:
        self._problem, self._geometry, self.models = problem, geometry, models
        self._origin, self._radius = centre.design, trust.radius
        self._crosses = trust.ignores_boundary
        boundary = (
            None if self._crosses else geometry.boundary(centre.design, trust.ignored_failures)
        )
        box = geometry.around(centre.design, trust.radius, 0 if trust.holds_integers else 1)
        self.subproblem = Subproblem(problem, geometry, models, centre, box, boundary)
        here = self._smoothed(centre)
        self.proposal = proposal = self.subproblem.solve(self.subproblem.means, here.x)
        near = geometry.nearest(centre.design, 2 * len(centre.design) + 2)
        multipliers = proposal.multipliers if proposal.feasible else None
        balanced = TrialMerit.balanced(problem.nlp, near)
        self.merit = penalty_update.merit(balanced, here, proposal.expected, multipliers)
        self.centre_merit = self.merit(here)
        self.noise = self._noise_of_merit(here)
        self.predicted_reduction = self.centre_merit - self.merit(proposal.expected)
        self.length = geometry.step_length(proposal.design, centre.design)

    def next_candidate(self) -> Candidate:
        """The proposal, adjusted for the models' uncertainty.

        It moves inside its active inequalities if it still gains there. Or, where the models know
        too little of a full Hessian, it moves along their least certain slope as well.
        """
        subproblem, proposal, is_new = self.subproblem, self.proposal, self._geometry.is_new
        safer = subproblem.backed_off(proposal, _BACK_OFF_SHARE * self.predicted_reduction)
        if safer is not proposal and self.merit(safer.expected) < self.centre_merit:
            return safer if is_new(safer.design) else proposal
        if len(self._origin) < _OPTIMISM_FROM:
            return proposal
        bolder = subproblem.optimistic(proposal, self.length)
        return bolder if bolder is not proposal and is_new(bolder.design) else proposal

    def sample(self, rng: np.random.Generator) -> Array:
        """Thompson sampling: the best design under models drawn from the posterior."""
        drawn = [model.draw(self._radius / 2, rng) for model in self.models]
        return self.subproblem.solve(drawn, self.proposal.expected.x).design

    def batch(self, first: Array, history: History) -> list[Array]:
        """`first` unless a run like it is under way, and samples for the other free workers."""
        geometry, designs = self._geometry, list[Array]()
        length = max(geometry.step_length(first, self._origin), 0.1 * self._radius)

        def is_apart(design: Array, *others: Array) -> bool:
            near = (*history.pending, *designs, *others)
            return all(geometry.distance(design, other) > _SPACING * length for other in near)

        if is_apart(first):
            designs.append(first)
        for _ in range(history.free_workers - len(designs)):
            if is_apart(sample := self.sample(history.rng), self._origin):
                designs.append(sample)
            elif (design := geometry.geometry_point(first, length / 2, designs)) is not None:
                designs.append(design)
        return designs

    def update(self, trust: TrustRegion, candidate: Candidate, trial: Trial) -> None:
        """Update the trust region by the true run of a candidate of this step."""
        moved_integers = not self._geometry.same_integers(trial.design, self._origin)
        if not has_value(trial):
            trust.after_failure(self.length, candidate.at_boundary, moved_integers)
            return
        if self._crosses:
            trust.ignored_failures += self._geometry.failures_within(self._origin, self.length)
        predicted = self.centre_merit - self.merit(candidate.expected) + 2 * self.noise
        actual = self.centre_merit - self.merit(trial) + 2 * self.noise
        ratio = float(actual) / max(float(predicted), 1e-3 * self.predicted_reduction, 1e-200)
        trust.after_success(ratio, self.length, candidate.at_boundary, moved_integers)

    def _smoothed(self, centre: Trial) -> Trial:
        if not any(model.noise.any() for model in self.models):
            return centre
        smoothed = self._problem.predict(centre.design, self.subproblem.means)
        return smoothed if has_value(smoothed) else centre

    def _noise_of_merit(self, here: Trial) -> float:
        variance = 0.0
        for index, model in enumerate(self.models):
            predictors = list(self.subproblem.means)
            for shift, sign in product(np.diag(model.noise)[model.noise > 0], (1, -1)):
                predictors[index] = model.predictor.shifted(sign * shift)
                shifted = self._problem.predict(here.design, predictors)
                change = self.merit(shifted) - self.centre_merit
                variance += change * change / 2 if np.isfinite(change) else 0.0
        return float(np.sqrt(variance))
