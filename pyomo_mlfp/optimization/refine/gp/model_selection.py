"""Rival accounts of one output, which compete by their posterior probability."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp.optimization.refine.gp.hyperparameters import improve
from pyomo_mlfp.optimization.refine.gp.posterior import Hypothesis, Observations, Process
from pyomo_mlfp.optimization.refine.gp.prior import Prior
from pyomo_mlfp.optimization.refine.gp.warps import LARGEST_SKEW

# In units of log probability: what the warps, and what noise, must gain to be believed.
_DOUBT_OF_WARPS = 1.0
_DOUBT_OF_NOISE = 5.0
_COLD_STEPS, _WARM_STEPS = 8, 2
_FITS_BETWEEN_COLD_STARTS = 4


class Contest:
    """A plain, a warped and a noisy process. Each resumes its learning where it left off."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self._exact: dict[bool, Process] = {}
        self._noisy: Process | None = None
        self._fits = 0

    def winner(self, data: Observations, allow_noise: bool) -> Process:
        if not data.changes.any():
            return Process(self._prior, data, Hypothesis(self._prior.mean))
        self._fits += 1
        for warped in (False, True):
            self._exact[warped] = self._fit_exact(data, warped)
        plain, bent = self._exact[False], self._exact[True]
        best = bent if bent.cost + _DOUBT_OF_WARPS < plain.cost else plain
        if not allow_noise or len(data.points) < 2 * self._prior.n_inputs + 4:
            return best
        noisy = self._fit_noisy(data, best)
        self._noisy = noisy if noisy is not None and noisy.cost < best.cost else None
        return noisy if noisy is not None and noisy.cost + _DOUBT_OF_NOISE < best.cost else best

    def _fit_exact(self, data: Observations, warped: bool) -> Process:
        """Now and then from a cold start too, in case the warm one holds a poor local optimum."""
        rivals = [self._resume(self._exact[warped], data)] if warped in self._exact else []
        turn = self._fits % (2 * _FITS_BETWEEN_COLD_STARTS)
        if not rivals or turn == (0 if warped else _FITS_BETWEEN_COLD_STARTS):
            cold = Process(self._prior, data, Hypothesis(self._prior.mean, warped))
            rivals.append(improve(cold, _COLD_STEPS))
        if not warped and self._fits % 2:
            start = self._prior.simple_starts[self._fits // 2 % 2]
            simple = Process(self._prior, data, Hypothesis(start))
            rivals.append(improve(simple, _COLD_STEPS // 2))
        return min(rivals, key=lambda process: process.cost)

    def _fit_noisy(self, data: Observations, best: Process) -> Process | None:
        rivals = [] if self._noisy is None else [self._resume(self._noisy, data)]
        if self._fits % _FITS_BETWEEN_COLD_STARTS == 2:
            rivals.append(improve(Process(self._prior, data, _with_noise(best)), _COLD_STEPS // 2))
        return min(rivals, key=lambda process: process.cost, default=None)

    def _resume(self, last: Process, data: Observations) -> Process:
        return improve(Process(self._prior, data, _carried(last, data)), _WARM_STEPS)


def _carried(last: Process, data: Observations) -> Hypothesis:
    """The last hypothesis, with the output's pole where it was if the new runs allow it."""
    if not last.bend:
        return last.hypothesis
    ends = np.array([min(data.changes.min(), 0.0), max(data.changes.max(), 0.0)])
    low, high = 1 + last.bend * (ends + data.base - last.data.base)
    if min(low, high) <= 0:
        return last.hypothesis
    values = last.hypothesis.values.copy()
    values[last.prior.skew] = np.clip(np.log(high / low), -LARGEST_SKEW, LARGEST_SKEW)
    return replace(last.hypothesis, values=values)


def _with_noise(process: Process) -> Hypothesis:
    """A smooth account in which noise explains the leave-one-out errors nearest the centre."""
    prior = process.prior
    errors = process.weights / np.sum(process.inverse_factor**2, axis=0)
    noise = np.mean(errors[: prior.n_inputs + 3] ** 2)
    values = prior.mean.copy()
    if process.hypothesis.warped:
        values[prior.powers.start :] = process.hypothesis.values[prior.powers.start :]
    squared_slope = np.mean(process.targets**2) / np.mean(np.sum(process.offsets**2, axis=1))
    values[prior.noise] = np.log(max(noise / squared_slope, 1e-30))
    return Hypothesis(values, process.hypothesis.warped, noisy=True)
