"""The choice among several Gaussian processes for one output, by posterior probability."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mlfp.optimization.refine.gp.hyperparameters import improve
from pyomo_mlfp.optimization.refine.gp.kinked import KinkedPosterior, kinked_prior
from pyomo_mlfp.optimization.refine.gp.kinks import Kinks
from pyomo_mlfp.optimization.refine.gp.monomial_prior import monomial_prior
from pyomo_mlfp.optimization.refine.gp.monomials import MonomialPosterior
from pyomo_mlfp.optimization.refine.gp.posterior import Hyperparameters, Observations, Posterior
from pyomo_mlfp.optimization.refine.gp.rotated import RotatedPosterior, rotated_prior

# The prior log-odds against each kind of model.
_PENALTY_FOR_WARPS, _PENALTY_FOR_ROTATION, _PENALTY_FOR_NOISE = 1.0, 1.0, 5.0
_PENALTY_FOR_KINKS, _MOST_INPUTS_WITH_KINKS = 3.0, 12
# Once an output has shown kinks, a smooth model that fits as well is likely to be overfitted.
_ODDS_FOR_KNOWN_KINKS = 10.0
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
    has_won: bool = False

    @property
    def cost(self) -> float:
        if self.last is None:
            return np.inf
        keeps_kinks = self.has_won and self.last.hyperparameters.kinks.count
        return self.last.cost + (-_ODDS_FOR_KNOWN_KINKS if keeps_kinks else self.penalty)

    def refit(self, data: Observations, now: int) -> None:
        self.fits += 1
        fitted = self.starts(data, self.fits)
        if (last := self.last) is not None:
            warm = type(last)(last.prior, data, last.carried_to(data, now - self.fitted_at))
            fitted.insert(0, _improved(warm, _WARM_STEPS, now))
        self.last, self.fitted_at = min(fitted, key=lambda p: p.cost, default=None), now


def _improved(posterior: Posterior, steps: int, seed: int) -> Posterior:
    if isinstance(posterior, KinkedPosterior):
        return improve(posterior.with_better_kinks(seed), steps)
    return improve(posterior, steps)


class ModelSelection:
    """Fits a plain, a warped, a rotated, a kinked and a noisy model, each from where it last was.

    Now and then each also starts cold, in case the warm start holds a poor local optimum.
    """

    def __init__(self, n_inputs: int, largest_noise: float) -> None:
        self._n, self._fits, self.largest_noise = n_inputs, 0, largest_noise
        self._exact = [_Candidate(self._plain, 0.0), _Candidate(self._warped, _PENALTY_FOR_WARPS)]
        self._exact.append(_Candidate(self._rotated, _PENALTY_FOR_ROTATION))
        self._kinked = _Candidate(self._with_kinks, _PENALTY_FOR_KINKS)
        self._noisy = _Candidate(self._with_noise, _PENALTY_FOR_NOISE)
        self._best_smooth: Posterior | None = None

    def most_probable(self, data: Observations) -> Posterior:
        if not data.changes.any():
            prior = rotated_prior(self._n)
            return RotatedPosterior(prior, data, Hyperparameters(prior.mean))
        self._fits += 1
        soonest = max(self._fits, min(candidate.due_at for candidate in self._exact))
        due = [candidate for candidate in self._exact if candidate.due_at <= soonest]
        for candidate in due:
            candidate.refit(data, self._fits)
        best = min(due, key=lambda candidate: candidate.cost)
        self._best_smooth = best.last
        has_enough = len(data.points) >= 5 * (self._n + 1) and self._n <= _MOST_INPUTS_WITH_KINKS
        if has_enough and self._kinked.due_at <= self._fits:
            due.append(self._kinked)
            self._kinked.refit(data, self._fits)
            best = min(due, key=lambda candidate: candidate.cost)
            if best.last is not None and best.last.hyperparameters.kinks.count:
                best.has_won = True
        for candidate in due:
            pause = min((candidate.cost - best.cost) / _DEFICIT_PER_PAUSE, max(3, self._n))
            candidate.due_at = self._fits + 1 + int(np.nan_to_num(pause))
        if len(data.points) >= 2 * self._n + 4:
            noisy = self._noisy
            noisy.refit(data, self._fits)
            is_too_large = (
                noisy.last is not None and noisy.last.noise_deviation > self.largest_noise
            )
            if is_too_large or noisy.cost > best.cost + _PENALTY_FOR_NOISE:
                noisy.last = None
            best = min(best, noisy, key=lambda candidate: candidate.cost)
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

    def _with_kinks(self, data: Observations, fits: int) -> list[Posterior]:
        """Start without the smooth residual, which would pin a kink where it is first put."""
        if fits % 2 == 0:
            return []
        prior, last = kinked_prior(self._n), self._kinked.last
        kinks = last.carried_to(data).kinks if last is not None and fits % 4 == 3 else Kinks()
        values = prior.mean.copy()
        values[prior.residual] = -12.0
        cold = KinkedPosterior(prior, data, Hyperparameters(values, kinks=kinks))
        return [_improved(cold.with_better_kinks(fits + 1), _COLD_STEPS // 2, fits)]

    def _with_noise(self, data: Observations, fits: int) -> list[Posterior]:
        """A smooth start whose noise variance is that of the nearest leave-one-out errors."""
        exact = self._best_smooth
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
