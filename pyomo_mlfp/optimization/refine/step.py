"""One trust-region step: the subproblem's solution, and the reduction that it predicts."""

from itertools import product

import numpy as np

from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.merit import PenaltyUpdate, TrialMerit, has_value
from pyomo_mlfp.optimization.refine.model import LocalModel
from pyomo_mlfp.optimization.refine.subproblem import Candidate, Subproblem
from pyomo_mlfp.optimization.refine.trust_region import TrustRegion

# The share of a step's gain that may be given up to make it likelier to be feasible.
_BACK_OFF_SHARE = 0.2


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
        self._problem, self._geometry, self._models = problem, geometry, models
        boundary = (
            None
            if trust.ignores_boundary
            else geometry.boundary(centre.design, trust.ignored_failures)
        )
        self.subproblem = Subproblem(problem, geometry, models, centre, trust.radius, boundary)
        here = self._smoothed(centre)
        self.proposal = proposal = self.subproblem.solve(self.subproblem.means, here.x)
        near = geometry.nearest(centre.design, 2 * len(centre.design) + 2)
        multipliers = proposal.multipliers if proposal.feasible else None
        balanced = TrialMerit.balanced(problem.nlp, near)
        self.merit = penalty_update.merit(balanced, here, proposal.expected, multipliers)
        self.centre_merit = self.merit(here)
        self.noise = self._noise_of_merit(here)
        self.predicted_reduction = self.centre_merit - self.merit(proposal.expected)
        self.length = geometry.distance(proposal.design, centre.design)

    def safe_proposal(self) -> Candidate:
        """The proposal, moved a little inside its active inequalities if it still gains there."""
        safer = self.subproblem.backed_off(
            self.proposal, _BACK_OFF_SHARE * self.predicted_reduction
        )
        gains = self.merit(safer.expected) < self.centre_merit
        return safer if gains and self._geometry.is_new(safer.design) else self.proposal

    def ratio(self, proposal: Candidate, trial: Trial) -> float:
        """`(actual reduction + 2 noise) / (predicted reduction + 2 noise)`."""
        expected = self.centre_merit - self.merit(proposal.expected) + 2 * self.noise
        return (self.centre_merit - self.merit(trial) + 2 * self.noise) / max(expected, 1e-300)

    def _smoothed(self, centre: Trial) -> Trial:
        if not any(model.noise.any() for model in self._models):
            return centre
        smoothed = self._problem.predict(centre.design, self.subproblem.means)
        return smoothed if has_value(smoothed) else centre

    def _noise_of_merit(self, here: Trial) -> float:
        variance = 0.0
        for index, model in enumerate(self._models):
            predictors = list(self.subproblem.means)
            for shift, sign in product(np.diag(model.noise)[model.noise > 0], (1, -1)):
                predictors[index] = model.predictor.shifted(sign * shift)
                change = (
                    self.merit(self._problem.predict(here.design, predictors)) - self.centre_merit
                )
                variance += change * change / 2 if np.isfinite(change) else 0.0
        return float(np.sqrt(variance))
