"""Local models of the black boxes, kept up to date as their runs arrive."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.gp.model_selection import ModelSelection
from pyomo_mlfp.optimization.refine.gp.posterior import Observations, Posterior
from pyomo_mlfp.optimization.refine.gp.prior import prior_for
from pyomo_mlfp.optimization.refine.gp.warps import InputScaling
from pyomo_mlfp.optimization.refine.predictor import LocalPredictor

# A fit sees a bounded number of runs, so its cost does not grow with the budget.
_NEIGHBOURS_PER_INPUT = 12
_MOST_NEIGHBOURS = 130
# Closer to the centre than this, a run's change is mostly rounding error.
_SMALLEST_DISTANCE = 1e-8


@dataclass(frozen=True, eq=False)
class LocalModel:
    """One posterior per output of a black box, and their means."""

    posteriors: tuple[Posterior, ...]
    predictor: LocalPredictor

    def deviations(self, points: Array) -> Array:
        """Standard deviations of the outputs, of shape `(k, n_outputs)`."""
        scaling, predictor = self.predictor.scaling, self.predictor
        covariances = [p.covariance(scaling.offsets(points, p.powers)) for p in self.posteriors]
        slopes = 1 + predictor.bends * (predictor.predict(points) - predictor.base)
        return np.sqrt(np.abs([c.diagonal() for c in covariances])).T * np.abs(slopes)

    @property
    def noise(self) -> Array:
        """The standard deviation of each output's noise at the centre; zero if it shows none."""
        return np.sqrt([p.noise * p.variance for p in self.posteriors])

    def draw(self, radius: float, rng: np.random.Generator) -> LocalPredictor:
        """The means, with slopes over `radius` drawn from what the runs leave possible."""
        n = self.predictor.n_inputs
        secants = np.concatenate([np.eye(n), -np.eye(n)])
        slopes = []
        for posterior in self.posteriors:
            covariance = secants.T @ posterior.covariance(radius * secants) @ secants
            variances, axes = np.linalg.eigh(covariance)
            slopes.append(axes @ (np.sqrt(np.abs(variances)) * rng.normal(size=n)) / (2 * radius))
        return self.predictor.tilted(np.array(slopes))


class BoxFitter:
    """Fits one black box. `widths` are its inputs' ranges, NaN where the data must tell."""

    def __init__(self, widths: Array, positive: Mask, n_outputs: int) -> None:
        self._widths, self._positive = widths, positive
        self._selections = [ModelSelection(prior_for(len(widths))) for _ in range(n_outputs)]

    def fit(
        self, inputs: Array, outputs: Array, centres: Array, base: Array, allow_noise: bool = True
    ) -> LocalModel:
        """A model for use near `centres`, one per instance, the first of which gave `base`."""
        widths = np.where(np.isnan(self._widths), np.ptp(inputs, axis=0), self._widths)
        positive = self._positive & (inputs > 0).all(axis=0)
        scaling = InputScaling(centres[0], np.where(widths > 0, widths, 1.0), positive)
        squares = cdist(scaling.offsets(inputs), scaling.offsets(centres), "sqeuclidean")
        near = _neighbours(squares, len(widths))
        points, values, squared_distances = inputs[near], outputs[near], squares[near].min(axis=1)
        if not len(near):
            # Nothing has moved this black box's inputs yet, so it passes for a constant.
            points, values, squared_distances = (
                (scaling.centre + scaling.width)[None],
                base[None],
                np.ones(1),
            )
        posteriors = []
        for selection, first, column in zip(self._selections, base, values.T, strict=True):
            data = Observations(scaling, first, points, column - first, squared_distances)
            posteriors.append(selection.most_probable(data, allow_noise))
        return LocalModel(tuple(posteriors), LocalPredictor.of(posteriors, base))


class ModelFitters:
    """A fitter for each black box of a history."""

    def __init__(self, history: History) -> None:
        problem = history.problem
        self._history, self.allow_noise = history, True
        widths = np.full(len(problem.nlp.start), np.nan)
        widths[problem.design] = problem.region.upper - problem.region.lower
        # Only a design variable is sure to stay within its bounds while a subproblem is solved.
        positive = np.zeros(len(widths), dtype=bool)
        positive[problem.design] = problem.region.lower > 0
        self._fitters = [
            BoxFitter(
                widths[box.link.inputs].max(axis=0),
                np.asarray(positive[box.link.inputs].all(axis=0)),
                len(box.read),
            )
            for box in problem.boxes
        ]

    def fit(self, centre: Trial) -> list[LocalModel]:
        models = []
        for box, fitter in zip(self._history.problem.boxes, self._fitters, strict=True):
            data = self._history.training_data(box)
            inputs, base = centre.x[box.link.inputs], centre.x[box.read_columns[0]]
            models.append(fitter.fit(*data, inputs, base, self.allow_noise))
        return models


def _neighbours(squares: Array, n: int) -> Indices:
    """The runs nearest to any centre, nearest first, from their squared distances to each."""
    count = max(min(_NEIGHBOURS_PER_INPUT * (n + 1) * squares.shape[1], _MOST_NEIGHBOURS), 3 * n)
    order = np.argsort(squares.min(axis=1), kind="stable")
    return order[squares[order, 0] > _SMALLEST_DISTANCE**2][:count]
