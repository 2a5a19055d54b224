"""Local models of the black boxes, kept up to date as their runs arrive."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.problem import BlackBox
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.coordinates import Coordinates
from pyomo_mlfp.optimization.refine.gp.model_selection import ModelSelection
from pyomo_mlfp.optimization.refine.gp.posterior import Observations, Posterior
from pyomo_mlfp.optimization.refine.gp.rotated import RotatedPosterior
from pyomo_mlfp.optimization.refine.gp.warps import InputScaling
from pyomo_mlfp.optimization.refine.predictor import LocalPredictor

# A fit sees a bounded number of runs, so its cost does not grow with the budget.
_NEIGHBOURS_PER_INPUT, _MOST_NEIGHBOURS = 12, 130
_LEAST_NEIGHBOURS_PER_INPUT = 8
# Closer to the centre than this, a run's change is mostly rounding error.
_SMALLEST_DISTANCE = 1e-8
# An optimistic slope is steeper by this share of the whole gradient's standard deviation.
_OPTIMISM = 0.8


@dataclass(frozen=True, eq=False)
class LocalModel:
    """One posterior per output of a black box, and their means."""

    posteriors: tuple[Posterior, ...]
    predictor: LocalPredictor

    def deviations(self, points: Array) -> Array:
        """Standard deviations of the outputs, of shape `(k, n_outputs)`."""
        scaling = self.predictor.scaling
        covariances = [p.moments(scaling.offsets(points, p.powers))[1] for p in self.posteriors]
        straight = np.sqrt(np.abs([covariance.diagonal() for covariance in covariances])).T
        return straight * self.predictor.at(points).warp_slope

    @property
    def noise(self) -> Array:
        """The standard deviation of each output's noise at the centre; zero if it shows none."""
        return np.array([posterior.noise_deviation for posterior in self.posteriors])

    def draw(self, radius: float, rng: np.random.Generator) -> LocalPredictor:
        """The means, with slopes over `radius` drawn from what the runs leave possible."""
        identity, slopes = np.eye(self.predictor.n_inputs), []
        for posterior in self.posteriors:
            _, deviations, axes = _slopes_along(posterior, radius * identity)
            slopes.append(axes @ (deviations * rng.normal(size=len(axes))) / radius)
        return self.predictor.tilted(np.array(slopes))

    def optimistic(self, radius: float, among: Mask) -> LocalPredictor:
        """The means, with each rotated model `among` the outputs steeper where it is least sure.

        Plain steps stay in a few directions, and so leave most of a full Hessian unknown.
        """
        slopes = np.zeros((len(among), self.predictor.n_inputs))
        for index, posterior in enumerate(self.posteriors):
            if among[index] and isinstance(posterior, RotatedPosterior):
                steps = radius * np.linalg.inv(posterior.shape)
                mean, deviations, axes = _slopes_along(posterior, steps)
                size = np.copysign(_OPTIMISM * np.linalg.norm(deviations), mean @ axes[:, -1])
                slopes[index] = size * axes[:, -1] @ posterior.shape / radius
        return self.predictor.tilted(slopes) if slopes.any() else self.predictor


def _slopes_along(posterior: Posterior, steps: Array) -> tuple[Array, Array, Array]:
    """Central differences along the rows of `steps`: their mean, and their principal deviations."""
    n = len(steps)
    secants = np.concatenate([np.eye(n), -np.eye(n)]) / 2
    mean, covariance = posterior.moments(np.concatenate([steps, -steps]))
    variances, axes = np.linalg.eigh(secants.T @ covariance @ secants)
    return mean @ secants, np.sqrt(np.abs(variances)), axes


class BoxFitter:
    """Fits the outputs of one black box."""

    def __init__(self, n_inputs: int, n_outputs: int, largest_noise: float = np.inf) -> None:
        self.selections = [ModelSelection(n_inputs, largest_noise) for _ in range(n_outputs)]

    def fit(
        self,
        inputs: Array,
        outputs: Array,
        scaling: InputScaling,
        base: Array,
        other_centres: Array,
    ) -> LocalModel:
        """A model for use near the scaling's centre, which gave `base`, and near the others."""
        centres, powers = np.vstack([scaling.centre, other_centres]), scaling.default_powers
        offsets = scaling.offsets(inputs, powers)
        squares = cdist(offsets, scaling.offsets(centres, powers), "sqeuclidean")
        near = _neighbours(squares, inputs.shape[1])
        points, values, distances = inputs[near], outputs[near], squares[near].min(axis=1)
        if not len(near):
            # Nothing has moved this black box's inputs yet, so it passes for a constant.
            points, values, distances = centres[:1] + scaling.width, base[None], np.ones(1)
        posteriors = []
        for selection, first, column in zip(self.selections, base, values.T, strict=True):
            data = Observations(scaling, first, points, column - first, distances)
            posteriors.append(selection.most_probable(data))
        return LocalModel(tuple(posteriors), LocalPredictor.of(posteriors, base))


class ModelFitters:
    """A fitter for each black box of a history."""

    def __init__(self, history: History, coordinates: Coordinates) -> None:
        self._history, self._coordinates = history, coordinates
        # The largest noise in the merit that a repeated run has borne out.
        self.confirmed_noise = 0.0
        boxes = history.problem.boxes
        # Among whole numbers alone, no run can tell noise from a rugged output.
        self._largest_noise = noise = 0.0 if coordinates.region.integer.all() else np.inf
        self._fitters = [BoxFitter(len(box.input_names), len(box.read), noise) for box in boxes]

    def fit(self, centre: Trial) -> list[LocalModel]:
        models = []
        for box, fitter in zip(self._history.problem.boxes, self._fitters, strict=True):
            inputs, outputs = self._history.training_data(box)
            scaling, base = self._scaling(box, centre, inputs), centre.x[box.read_columns[0]]
            others = centre.x[box.link.inputs[1:]]
            models.append(fitter.fit(inputs, outputs, scaling, base, others))
        return models

    def allow_noise(self) -> None:
        for fitter in self._fitters:
            for selection in fitter.selections:
                selection.largest_noise = self._largest_noise

    def rule_out_noise(self, models: list[LocalModel]) -> None:
        """From now on, believe only in noise that is far smaller than these models'."""
        for fitter, model in zip(self._fitters, models, strict=True):
            for selection, noise in zip(fitter.selections, model.noise, strict=True):
                selection.largest_noise = noise / 30 if noise else selection.largest_noise

    def _scaling(self, box: BlackBox, centre: Trial, inputs: Array) -> InputScaling:
        """An input that is a design variable has that one's axis. The runs show another's range."""
        problem, coordinates, columns = self._history.problem, self._coordinates, box.link.inputs
        region, point = problem.region, centre.x[columns[0]]

        def of_inputs(values: Array | Mask, otherwise: float) -> Array:
            whole = np.full(len(centre.x), otherwise)
            whole[problem.design] = values
            return whole[columns]

        origin = of_inputs(coordinates.origin, 0.0)[0] * (len(columns) == 1)
        logarithmic = problem.logarithmic_inputs(box) | (origin != 0)
        # Only a design variable is sure to keep its sign while a subproblem is solved.
        signed = logarithmic | of_inputs(region.lower > 0, 0.0).all(axis=0)
        signed &= ((inputs - origin) * (point - origin) > 0).all(axis=0)
        scaling = InputScaling(point, np.ones(len(point)), origin, signed, logarithmic & signed)
        seen = np.ptp(scaling.offsets(inputs, scaling.default_powers), axis=0)
        width = of_inputs(coordinates.widths_at(centre.design), np.nan)[0]
        # A logarithmic axis says nothing of a linear one's range.
        is_known = np.isfinite(width) & (
            of_inputs(coordinates.logarithmic, 0.0)[0] == scaling.logarithmic
        )
        return replace(scaling, width=np.where(is_known, width, np.where(seen > 0, seen, 1.0)))


def _neighbours(squares: Array, n: int) -> Indices:
    """The runs nearest to any centre, nearest first, from their squared distances to each."""
    count = min(_NEIGHBOURS_PER_INPUT * (n + 1) * squares.shape[1], _MOST_NEIGHBOURS)
    count = max(count, min(_LEAST_NEIGHBOURS_PER_INPUT * n, 3 * _MOST_NEIGHBOURS), 3 * n)
    order = np.argsort(squares.min(axis=1), kind="stable")
    return order[squares[order, 0] > _SMALLEST_DISTANCE**2][:count]
