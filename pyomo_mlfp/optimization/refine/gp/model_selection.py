"""The choice among three Gaussian processes for one output, by posterior probability."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp.optimization.refine.gp.hyperparameters import improve
from pyomo_mlfp.optimization.refine.gp.posterior import Hyperparameters, Observations, Posterior
from pyomo_mlfp.optimization.refine.gp.prior import Prior
from pyomo_mlfp.optimization.refine.gp.warps import LARGEST_SKEW

# The prior log-odds against the warped and against the noisy model.
_PENALTY_FOR_WARPS = 1.0
_PENALTY_FOR_NOISE = 5.0
_COLD_STEPS, _WARM_STEPS = 8, 2
_FITS_BETWEEN_COLD_STARTS = 4


class ModelSelection:
    """Fits a plain, a warped and a noisy model, each from its last hyperparameters."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self._exact: dict[bool, Posterior] = {}
        self._noisy: Posterior | None = None
        self._fits = 0

    def most_probable(self, data: Observations, allow_noise: bool) -> Posterior:
        if not data.changes.any():
            return Posterior(self._prior, data, Hyperparameters(self._prior.mean))
        self._fits += 1
        for warped in (False, True):
            self._exact[warped] = self._fit_exact(data, warped)
        plain, bent = self._exact[False], self._exact[True]
        best = bent if bent.cost + _PENALTY_FOR_WARPS < plain.cost else plain
        if not allow_noise or len(data.points) < 2 * self._prior.n_inputs + 4:
            return best
        noisy = self._fit_noisy(data, best)
        self._noisy = noisy if noisy is not None and noisy.cost < best.cost else None
        return noisy if noisy is not None and noisy.cost + _PENALTY_FOR_NOISE < best.cost else best

    def _fit_exact(self, data: Observations, warped: bool) -> Posterior:
        """Now and then from a cold start too, in case the warm one holds a poor local optimum."""
        candidates = [self._resume(self._exact[warped], data)] if warped in self._exact else []
        turn = self._fits % (2 * _FITS_BETWEEN_COLD_STARTS)
        if not candidates or turn == (0 if warped else _FITS_BETWEEN_COLD_STARTS):
            cold = Posterior(self._prior, data, Hyperparameters(self._prior.mean, warped))
            candidates.append(improve(cold, _COLD_STEPS))
        if not warped and self._fits % 2:
            start = self._prior.simple_starts[self._fits // 2 % 2]
            simple = Posterior(self._prior, data, Hyperparameters(start))
            candidates.append(improve(simple, _COLD_STEPS // 2))
        return min(candidates, key=lambda posterior: posterior.cost)

    def _fit_noisy(self, data: Observations, best: Posterior) -> Posterior | None:
        candidates = [] if self._noisy is None else [self._resume(self._noisy, data)]
        if self._fits % _FITS_BETWEEN_COLD_STARTS == 2:
            candidates.append(
                improve(Posterior(self._prior, data, _with_noise(best)), _COLD_STEPS // 2)
            )
        return min(candidates, key=lambda posterior: posterior.cost, default=None)

    def _resume(self, last: Posterior, data: Observations) -> Posterior:
        return improve(Posterior(self._prior, data, _carried(last, data)), _WARM_STEPS)


def _carried(last: Posterior, data: Observations) -> Hyperparameters:
    """The last hyperparameters, with the output's pole where it was if the new runs allow it."""
    if not last.bend:
        return last.hyperparameters
    ends = np.array([min(data.changes.min(), 0.0), max(data.changes.max(), 0.0)])
    low, high = 1 + last.bend * (ends + data.base - last.data.base)
    if min(low, high) <= 0:
        return last.hyperparameters
    values = last.hyperparameters.values.copy()
    values[last.prior.skew] = np.clip(np.log(high / low), -LARGEST_SKEW, LARGEST_SKEW)
    return replace(last.hyperparameters, values=values)


def _with_noise(posterior: Posterior) -> Hyperparameters:
    """A smooth start whose noise variance is that of the nearest leave-one-out errors."""
    prior = posterior.prior
    errors = posterior.weights / np.sum(posterior.inverse_factor**2, axis=0)
    noise = np.mean(errors[: prior.n_inputs + 3] ** 2)
    values = prior.mean.copy()
    if posterior.hyperparameters.warped:
        values[prior.powers.start :] = posterior.hyperparameters.values[prior.powers.start :]
    squared_slope = np.mean(posterior.targets**2) / np.mean(np.sum(posterior.offsets**2, axis=1))
    values[prior.noise] = np.log(max(noise / squared_slope, 1e-30))
    return Hyperparameters(values, posterior.hyperparameters.warped, noisy=True)
