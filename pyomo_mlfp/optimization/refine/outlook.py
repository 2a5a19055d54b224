"""What the local models expect of the best step from one trial."""

from itertools import product

import numpy as np

from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.geometry import Atlas
from pyomo_mlfp.optimization.refine.merit import Pricing, TrialMerit, has_value
from pyomo_mlfp.optimization.refine.model import LocalModel
from pyomo_mlfp.optimization.refine.subproblem import Candidate, Subproblem
from pyomo_mlfp.optimization.refine.trust_region import TrustRegion

# The share of a step's gain that may be given up to make it likelier to be feasible.
_PRICE_OF_SAFETY = 0.2


class Outlook:
    """The solved subproblem, and the merit that its step is judged by.

    Attributes:
        level: The merit of the centre, without its noise.
        noise: The standard deviation that the outputs' noise gives the merit.
        gain: The fall in merit that the proposal promises.
        length: The proposal's distance from the centre.
    """

    def __init__(
        self,
        problem: BlackBoxProblem,
        atlas: Atlas,
        models: list[LocalModel],
        centre: Trial,
        trust: TrustRegion,
        pricing: Pricing,
    ) -> None:
        self._problem, self._atlas, self._models = problem, atlas, models
        edge = None if trust.leaps else atlas.edge(centre.design, trust.forgiven)
        self.subproblem = Subproblem(problem, atlas, models, centre, trust.radius, edge)
        here = self._smoothed(centre)
        self.proposal = proposal = self.subproblem.solve(self.subproblem.means, here.x)
        near = atlas.nearest(centre.design, 2 * len(centre.design) + 2)
        multipliers = proposal.multipliers if proposal.feasible else None
        balanced = TrialMerit.balanced(problem.nlp, near)
        self.merit = pricing.merit(balanced, here, proposal.expected, multipliers)
        self.level = self.merit(here)
        self.noise = self._noise_of_merit(here)
        self.gain = self.level - self.merit(proposal.expected)
        self.length = atlas.distance(proposal.design, centre.design)

    def safe_proposal(self) -> Candidate:
        """The proposal, moved a little inside its active inequalities if it still gains there."""
        safer = self.subproblem.backed_off(self.proposal, _PRICE_OF_SAFETY * self.gain)
        gains = self.merit(safer.expected) < self.level
        return safer if gains and self._atlas.is_new(safer.design) else self.proposal

    def ratio(self, proposal: Candidate, trial: Trial) -> float:
        """The true gain over the expected one, which nears one where noise hides both."""
        expected = self.level - self.merit(proposal.expected) + 2 * self.noise
        return (self.level - self.merit(trial) + 2 * self.noise) / max(expected, 1e-300)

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
                change = self.merit(self._problem.predict(here.design, predictors)) - self.level
                variance += change * change / 2 if np.isfinite(change) else 0.0
        return float(np.sqrt(variance))
