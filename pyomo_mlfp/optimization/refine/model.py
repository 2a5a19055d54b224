"""Local models of one black box, kept up to date as its runs arrive."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.optimization.refine.learning import improve
from pyomo_mlfp.optimization.refine.predictor import LocalPredictor
from pyomo_mlfp.optimization.refine.prior import Prior, T, prior_for
from pyomo_mlfp.optimization.refine.process import Hypothesis, Observations, Process
from pyomo_mlfp.optimization.refine.warps import Frame
from pyomo_mlfp.sampling.campaign import Campaign
from pyomo_mlfp.sampling.trial import Trial

# A fit sees a bounded number of runs, so its cost does not grow with the budget.
_MOST_NEIGHBOURS = 130
# In units of log probability: what noise must gain to be believed.
_DOUBT_OF_NOISE = 5.0
_FIRST_STEPS = 8


@dataclass(frozen=True, eq=False)
class LocalModel:
    """One process per output, and their means."""

    processes: tuple[Process, ...]
    predictor: LocalPredictor

    def deviations(self, points: Array) -> Array:
        """Standard deviations of the outputs, of shape `(k, n_outputs)`."""
        frame, predictor = self.predictor.frame, self.predictor
        variances = [
            p.covariance(frame.offsets(points, p.powers)).diagonal() for p in self.processes
        ]
        slopes = 1 + predictor.bends * (predictor.predict(points) - predictor.base)
        return np.sqrt(np.abs(variances)).T * np.abs(slopes)

    @property
    def noise(self) -> Array:
        """The standard deviation of each output's noise at the centre; zero if it shows none."""
        return np.sqrt([p.noise * p.variance for p in self.processes])

    def draw(self, radius: float, rng: np.random.Generator) -> LocalPredictor:
        """The means, with slopes over `radius` drawn from what the runs leave possible."""
        n = self.predictor.n_inputs
        secants = np.concatenate([np.eye(n), -np.eye(n)])
        slopes = []
        for process in self.processes:
            covariance = secants.T @ process.covariance(radius * secants) @ secants
            variances, axes = np.linalg.eigh(covariance)
            slopes.append(axes @ (np.sqrt(np.abs(variances)) * rng.normal(size=n)) / (2 * radius))
        return self.predictor.tilted(np.array(slopes))


class Learner:
    """Fits one black box. `widths` are its inputs' ranges, NaN where the data must tell."""

    def __init__(self, widths: Array, positive: Mask, n_outputs: int) -> None:
        self._widths, self._positive = widths, positive
        self._outputs = [_Contest(prior_for(len(widths))) for _ in range(n_outputs)]

    def fit(self, inputs: Array, outputs: Array, centres: Array, base: Array) -> LocalModel:
        """A model for use near `centres`, one per instance, the first of which gave `base`."""
        widths = np.where(np.isnan(self._widths), np.ptp(inputs, axis=0), self._widths)
        positive = self._positive & (inputs > 0).all(axis=0)
        frame = Frame(centres[0], np.where(widths > 0, widths, 1.0), positive)
        distances = cdist(frame.offsets(inputs), frame.offsets(centres), "sqeuclidean")
        near = _neighbours(distances, inputs.shape[1])
        points, remoteness = inputs[near], distances[near].min(axis=1)
        processes = tuple(
            contest.winner(Observations(frame, first, points, values - first, remoteness))
            for contest, first, values in zip(self._outputs, base, outputs[near].T, strict=True)
        )
        return LocalModel(processes, LocalPredictor.of(processes, base))


def _neighbours(distances: Array, n: int) -> Indices:
    count = max(min(int(T["nb"] * (n + 1)) * distances.shape[1], _MOST_NEIGHBOURS), 3 * n)
    order = np.argsort(distances.min(axis=1), kind="stable")
    return order[distances[order, 0] > 0][:count]


class _Contest:
    """Rival accounts of one output: plain, warped and noisy. Each resumes where it left off."""

    def __init__(self, prior: Prior) -> None:
        self._prior = prior
        self._plain: Process | None = None
        self._warped: Process | None = None
        self._noisy: Process | None = None
        self._fits = 0
        self.exact = False

    def winner(self, data: Observations) -> Process:
        prior = self._prior
        if not data.changes.any():
            return Process(prior, data, Hypothesis(prior.mean))
        self._fits += 1
        self._plain = self._resume(self._plain, data, Hypothesis(prior.mean))
        self._warped = self._resume(self._warped, data, Hypothesis(prior.mean, warped=True))
        best = min(
            self._plain, self._warped, key=lambda p: p.cost + T["warp"] * p.hypothesis.warped
        )
        if self._fits % 4 == 0:
            self._challenge(data, best)
        if self.exact or len(data.points) < 2 * prior.n_inputs + 4:
            return best
        if self._noisy is not None:
            self._noisy = self._resume(self._noisy, data, self._noisy.hypothesis)
        if self._fits % 4 == 2:
            fresh = improve(Process(prior, data, _with_noise(best)), 4)
            if self._noisy is None or fresh.cost < self._noisy.cost:
                self._noisy = fresh
        if self._noisy is not None and self._noisy.cost > best.cost + _DOUBT_OF_NOISE / 2 - 2:
            self._noisy = None
        if self._noisy is not None and self._noisy.cost + _DOUBT_OF_NOISE < best.cost:
            return self._noisy
        return best

    def _resume(self, last: Process | None, data: Observations, first: Hypothesis) -> Process:
        if last is None:
            return improve(Process(self._prior, data, first), _FIRST_STEPS)
        return improve(Process(self._prior, data, _carried(last, data)), T["it"])

    def _challenge(self, data: Observations, best: Process) -> None:
        """A fresh start, in case the warm ones have settled on a poor local optimum."""
        assert self._plain is not None and self._warped is not None
        warped = self._fits % 8 == 0
        fresh = improve(
            Process(self._prior, data, Hypothesis(self._prior.mean, warped)), _FIRST_STEPS
        )
        if warped:
            self._warped = min(self._warped, fresh, key=lambda p: p.cost)
        else:
            self._plain = min(self._plain, fresh, key=lambda p: p.cost)


def _carried(last: Process, data: Observations) -> Hypothesis:
    """The last hypothesis, with the output's pole where it was if the new runs allow it."""
    if not last.bend:
        return last.hypothesis
    ends = np.array([min(data.changes.min(), 0.0), max(data.changes.max(), 0.0)])
    low, high = 1 + last.bend * (ends + data.base - last.data.base)
    if min(low, high) <= 0:
        return last.hypothesis
    values = last.hypothesis.values.copy()
    values[last.prior.skew] = np.clip(np.log(high / low), -25, 25)
    return replace(last.hypothesis, values=values)


def _with_noise(process: Process) -> Hypothesis:
    """A smooth account in which noise explains the leave-one-out errors nearest the centre."""
    prior = process.prior
    errors = process.weights / np.sum(process.inverse_factor**2, axis=0)
    noise = np.mean(errors[: prior.n_inputs + 3] ** 2)
    values = prior.mean.copy()
    if process.hypothesis.warped:
        values[prior.powers.start :] = process.hypothesis.values[prior.powers.start :]
    slope = np.mean(process.targets**2) / np.mean(np.sum(process.offsets**2, axis=1))
    values[prior.noise] = np.log(max(noise / slope, 1e-30))
    return Hypothesis(values, process.hypothesis.warped, noisy=True)


class Learners:
    """A learner for each black box of a campaign."""

    def __init__(self, campaign: Campaign) -> None:
        study = campaign.study
        self._campaign = campaign
        widths = np.full(len(study.problem.start), np.nan)
        widths[study.design] = study.region.upper - study.region.lower
        # Only a design variable is sure to stay within its bounds while a subproblem is solved.
        positive = np.zeros(len(widths), dtype=bool)
        positive[study.design] = study.region.lower > 0
        self._learners = [
            Learner(
                widths[box.link.inputs].max(axis=0),
                positive[box.link.inputs].all(axis=0),
                len(box.output_names),
            )
            for box in study.boxes
        ]

    def rule_out_noise(self):
        for learner in self._learners:
            for contest in learner._outputs:
                contest.exact = True

    def fit(self, centre: Trial) -> list[LocalModel]:
        models = []
        for box, learner in zip(self._campaign.study.boxes, self._learners, strict=True):
            data, link = self._campaign.dataset(box), box.link
            models.append(
                learner.fit(data.X, data.Y, centre.x[link.inputs], centre.x[link.outputs[0]])
            )
        return models
