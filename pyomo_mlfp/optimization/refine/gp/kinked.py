"""A smooth Gaussian process beside piecewise quadratic terms, for an output with kinks."""

from dataclasses import replace
from functools import cache

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.gp.kink_fit import PENALTY_PER_PIECE, KinkFit
from pyomo_mlfp.optimization.refine.gp.posterior import Hyperparameters, Observations, Prior
from pyomo_mlfp.optimization.refine.gp.rotated import RotatedPosterior, rotated_prior


@cache
def kinked_prior(n: int) -> Prior:
    return replace(
        rotated_prior(n),
        mean=np.array([0.0, 0.0, -1.0, -5.0, -4.0, -3.0, -14.0, np.log(2 / np.sqrt(n)), 0.0]),
        precision=np.diag(np.array([1.0, 3.0, 3.0, 8.0, 4.0, 5.0, 1.0, 0.3, 1.0]) ** -2),
        terms=slice(0, 4),
        residual=4,
        misfit=5,
        noise=6,
        rates=slice(7, 8),
        shears=slice(8, 8),
        powers=slice(8, 8),
        skew=8,
    )


class KinkedPosterior(RotatedPosterior):
    """Two independent errors allow for what the pieces miss.

    One grows as `|d|`, for kinks that are yet to be found, and the other as `|d|^2`.
    """

    def __init__(self, prior: Prior, data: Observations, hyperparameters: Hyperparameters) -> None:
        super().__init__(prior, data, hyperparameters)
        self._fit, kinks = KinkFit(self.offsets, data.changes, self.factor), hyperparameters.kinks
        # The pieces are uncertain too, which the cost and its gradient must know.
        count, factor = len(self.offsets), self._fit.whole_factor(kinks)
        variance = self.variance + self._fit.prior_squares(kinks) / count
        self.cost += count / 2 * np.log(variance / self.variance) + PENALTY_PER_PIECE * kinks.count
        self.cost += np.log(factor.diagonal() / self.factor.diagonal()).sum()
        self.variance, self.factor = variance, factor

    def with_better_kinks(self, seed: int) -> "KinkedPosterior":
        kinks = self._fit.best(self.hyperparameters.kinks, np.random.default_rng(seed))
        return KinkedPosterior(self.prior, self.data, replace(self.hyperparameters, kinks=kinks))

    def trend_parts(self, first: Array, second: Array) -> list[Array]:
        errors = np.zeros((len(first), len(second)))
        if first is second is self.offsets:
            np.fill_diagonal(errors, self.term_variances[3] * self.data.squared_distances)
        return [*super().trend_parts(first, second), errors]

    def carried_to(self, data: Observations, fits: int = 1) -> Hyperparameters:
        centre = self.data.scaling.offsets(data.scaling.centre, self.powers)
        return replace(self.hyperparameters, kinks=self.hyperparameters.kinks.about(centre))

    def _misfit_growth(self) -> Array:
        return self.data.squared_distances**2
