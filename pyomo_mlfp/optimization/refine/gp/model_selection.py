"""The choice among several Gaussian processes for one output, by posterior probability."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mlfp.optimization.refine.gp.hyperparameters import improve
from pyomo_mlfp.optimization.refine.gp.monomial_prior import monomial_prior
from pyomo_mlfp.optimization.refine.gp.monomials import MonomialPosterior
from pyomo_mlfp.optimization.refine.gp.posterior import Hyperparameters, Observations, Posterior
from pyomo_mlfp.optimization.refine.gp.rotated import RotatedPosterior, rotated_prior

# The prior log-odds against each kind of model.
_PENALTY_FOR_WARPS, _PENALTY_FOR_ROTATION, _PENALTY_FOR_NOISE = 1.0, 1.0, 5.0
_COLD_STEPS, _WARM_STEPS = 8, 2
_FITS_BETWEEN_COLD_STARTS = 4
# A model that trails the best sits out one fit for each so much of log probability.
_DEFICIT_PER_PAUSE = 5.0


@dataclass
class _Candidate:
    """One kind of model. `starts` gives other hyperparameters to try, beside the last ones."""

    starts: Callable[[Observations, int], list[Posterior]]
    penalty: float
    last: Posterior | None = None
    fits: int = 0
    fitted_at: int = 0
    due_at: int = 0

    @property
    def cost(self) -> float:
        return np.inf if self.last is None else self.last.cost + self.penalty

    def refit(self, data: Observations, now: int) -> None:
        self.fits += 1
        fitted = self.starts(data, self.fits)
        if (last := self.last) is not None:
            warm = type(last)(last.prior, data, last.carried_to(data, now - self.fitted_at))
            fitted.insert(0, improve(warm, _WARM_STEPS))
        self.last, self.fitted_at = min(fitted, key=lambda p: p.cost, default=None), now


class ModelSelection:
    """Fits a plain, a warped, a rotated and a noisy model, each from its last hyperparameters.

    Now and then each also starts cold, in case the warm start holds a poor local optimum.
    """

    def __init__(self, n_inputs: int) -> None:
        self._n, self._fits = n_inputs, 0
        self._exact = [_Candidate(self._plain, 0.0), _Candidate(self._warped, _PENALTY_FOR_WARPS)]
        self._exact.append(_Candidate(self._rotated, _PENALTY_FOR_ROTATION))
        self._noisy = _Candidate(self._with_noise, _PENALTY_FOR_NOISE)

    def most_probable(self, data: Observations, allow_noise: bool) -> Posterior:
        if not data.changes.any():
            prior = rotated_prior(self._n)
            return RotatedPosterior(prior, data, Hyperparameters(prior.mean))
        self._fits += 1
        soonest = max(self._fits, min(candidate.due_at for candidate in self._exact))
        due = [candidate for candidate in self._exact if candidate.due_at <= soonest]
        for candidate in due:
            candidate.refit(data, self._fits)
        self._best_exact = best = min(due, key=lambda candidate: candidate.cost)
        for candidate in due:
            pause = min((candidate.cost - best.cost) / _DEFICIT_PER_PAUSE, max(3, self._n))
            candidate.due_at = self._fits + 1 + int(np.nan_to_num(pause))
        if allow_noise and len(data.points) >= 2 * self._n + 4:
            self._noisy.refit(data, self._fits)
            if self._noisy.cost < best.cost:
                best = self._noisy
            elif self._noisy.cost > best.cost + _PENALTY_FOR_NOISE:
                self._noisy.last = None
        assert best.last is not None
        return best.last

    def _plain(self, data: Observations, fits: int) -> list[Posterior]:
        prior, starts = monomial_prior(self._n), []
        if fits == 1 or fits % (2 * _FITS_BETWEEN_COLD_STARTS) == _FITS_BETWEEN_COLD_STARTS:
            starts.append((prior.mean, _COLD_STEPS))
        if fits % 2:
            starts.append((prior.simple_starts[fits // 2 % 2], _COLD_STEPS // 2))
        return [improve(MonomialPosterior(prior, data, Hyperparameters(v)), k) for v, k in starts]

    def _warped(self, data: Observations, fits: int) -> list[Posterior]:
        prior = monomial_prior(self._n)
        if fits > 1 and fits % (2 * _FITS_BETWEEN_COLD_STARTS):
            return []
        cold = MonomialPosterior(prior, data, Hyperparameters(prior.mean, warped=True))
        return [improve(cold, _COLD_STEPS)]

    def _rotated(self, data: Observations, fits: int) -> list[Posterior]:
        prior = rotated_prior(self._n)
        if fits > 1 and fits % (2 * _FITS_BETWEEN_COLD_STARTS + self._n):
            return []
        cold = RotatedPosterior(prior, data, Hyperparameters(prior.mean, warped=True))
        return [improve(cold, _COLD_STEPS)]

    def _with_noise(self, data: Observations, fits: int) -> list[Posterior]:
        """A smooth start whose noise variance is that of the nearest leave-one-out errors."""
        exact = self._best_exact.last
        if exact is None or fits % max(_FITS_BETWEEN_COLD_STARTS, self._n // 2) != 1:
            return []
        prior, last = exact.prior, exact.hyperparameters
        errors = exact.weights / np.sum(exact.inverse_factor**2, axis=0)
        squared_slope = np.mean(exact.targets**2) / np.mean(np.sum(exact.offsets**2, axis=1))
        values = prior.mean.copy()
        if last.warped:
            values[prior.powers.start :] = last.values[prior.powers.start :]
        values[prior.noise] = np.log(
            max(np.mean(errors[: self._n + 3] ** 2) / squared_slope, 1e-30)
        )
        start = type(exact)(prior, data, replace(last, values=values, noisy=True))
        return [improve(start, _COLD_STEPS // 2)]
