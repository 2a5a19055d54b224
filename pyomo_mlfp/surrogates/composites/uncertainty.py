"""Standard deviations as further outputs: a Gaussian process's own, or an ensemble's spread."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.composites.pipeline import Pipeline, compose
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.predictor import Pass, Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise


@dataclass(frozen=True, eq=False)
class OwnStd(Predictor):
    """`mean`, with `both` for `with_std` to put in its place: the means, then their deviations.

    It is for a converter whose model's deviation does not follow from the mean's structure, and
    is never stored: the converter removes it with `means_only` unless `std` was requested.
    """

    mean: Predictor
    both: Predictor

    @property
    def n_inputs(self) -> int:
        return self.mean.n_inputs

    @property
    def n_outputs(self) -> int:
        return self.mean.n_outputs

    def at(self, points: Array) -> Pass:
        return self.mean.at(points)


def means_only(predictor: Predictor) -> Predictor:
    """The predictor with each `OwnStd` replaced by its mean."""
    if isinstance(predictor, Composite):
        return predictor.with_parts(tuple(map(means_only, predictor.parts)))
    return means_only(predictor.mean) if isinstance(predictor, OwnStd) else predictor


def with_std(surrogate: Surrogate) -> Surrogate:
    """The surrogate's outputs, then the standard deviation of each, named `<output>_std`."""
    predictor = predictor_with_std(surrogate.predictor)
    names = surrogate.output_names
    if names is not None:
        names = (*names, *(f"{name}_std" for name in names))
    return replace(surrogate, predictor=predictor, output_names=names)


def predictor_with_std(predictor: Predictor) -> Predictor:
    match predictor:
        case OwnStd():
            return means_only(predictor.both)
        case GaussianProcess(with_std=True) | Ensemble(with_std=True):
            raise ValueError("The surrogate already gives its standard deviation. Leave std out.")
        case GaussianProcess():
            return replace(predictor, with_std=True)
        case Ensemble() if predictor.weights.min() >= 0 and np.isclose(predictor.weights.sum(), 1):
            return replace(predictor, with_std=True)
        case Stack():
            return _stack_with_std(predictor)
        case Pipeline():
            return _pipeline_with_std(predictor)
    raise ValueError(
        "std=True needs a Gaussian process or an averaging ensemble, followed by nothing but "
        "linear scalers, and this model is neither. If it came from SMT, GPyTorch or BoTorch, "
        "convert the original with std=True. For a model of log(y), embed the inner model "
        "and write the exponential in Pyomo. For a spread, combine several models with "
        'ensemble([...], std=True), or use fit(data, kind="gp") or kind="ensemble".'
    )


def _stack_with_std(stack: Stack) -> Predictor:
    doubled = Stack(tuple(map(predictor_with_std, stack.members)))
    halves = [np.arange(own.start, own.stop).reshape(2, -1) for own in doubled.output_ranges]
    return compose(doubled, Selection(np.hstack(halves).ravel(), doubled.n_outputs))


def _pipeline_with_std(pipeline: Pipeline) -> Predictor:
    *leading, last = pipeline.stages
    if leading and isinstance(last, Elementwise) and last.function == "inverse_yeo_johnson":
        return compose(predictor_with_std(compose(*leading)), _through_increasing(last))
    if not leading or not isinstance(last, Scaling | Selection):
        return compose(*leading, predictor_with_std(last))
    model = predictor_with_std(compose(*leading))
    if isinstance(last, Selection):
        columns = np.concatenate([last.columns, last.columns + last.width])
        return compose(model, Selection(columns, 2 * last.width))
    unshifted = np.zeros(last.n_inputs)
    return compose(
        model,
        Scaling(
            np.concatenate([last.center, unshifted]),
            np.concatenate([last.factor, np.abs(last.factor)]),
            np.concatenate([last.offset, unshifted]),
        ),
    )


def _through_increasing(stage: Elementwise) -> Predictor:
    """From means `m` and deviations `s` to `f(m)` and `(f(m + s) - f(m - s)) / 2`."""
    unit, zeros = np.eye(stage.n_inputs), np.zeros(stage.n_inputs)
    return compose(
        Affine(np.kron([[1, 0], [1, 1], [1, -1]], unit).astype(float), np.tile(zeros, 3)),
        replace(stage, parameters=np.tile(stage.parameters, 3)),
        Affine(np.kron([[1, 0, 0], [0, 0.5, -0.5]], unit).astype(float), np.tile(zeros, 2)),
    )
