"""A GPyTorch or BoTorch model as its posterior mean, between BoTorch's transforms if it has any."""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from typing import Any

import gpytorch
import torch

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.composites.uncertainty import OwnStd, predictor_with_std
from pyomo_mlfp.surrogates.converters.comparison import mismatch
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.gpytorch.posterior import (
    ExactPosterior,
    by_output,
    prior_values,
    traced_transform,
)
from pyomo_mlfp.surrogates.converters.processes import process_conversion
from pyomo_mlfp.surrogates.converters.pytorch.caller import leaving_no_trace
from pyomo_mlfp.surrogates.converters.pytorch.precision import Float64Mode
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.symbol import arguments, end_to_end
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Scaling


def convert_model(model: Any, request: Request) -> Conversion:
    """Convert a float64 copy, which also gives the posterior to compare with."""
    try:
        with _exact_algebra():
            members = list(map(_float64_copy, _members(model)))
            predictor = side_by_side(list(map(_predictor, members)))
    except NotImplementedError as error:
        raise ValueError(
            f"Cannot convert the {type(model).__name__}: {error}. Any model can be replaced by one "
            'that is fitted to its data or to its predictions: fit(Dataset(X, y), kind="gp").'
        ) from error

    def own(moment: str, points: Array) -> Array:
        with _exact_algebra():
            parts = [_moment(member, moment, torch.tensor(points)) for member in members]
        return torch.cat(parts, dim=1).numpy(force=True)

    return process_conversion(
        predictor,
        request,
        _training_inputs(members[0]),
        lambda x: own("mean", x),
        lambda x: own("variance", x),
    )


@contextlib.contextmanager
def _exact_algebra() -> Iterator[None]:
    """Turn off GPyTorch's iterative approximations, which it uses on large data."""
    settings = gpytorch.settings
    with (
        leaving_no_trace(),
        warnings.catch_warnings(action="ignore"),
        settings.fast_computations(False, False, False),
        settings.fast_pred_var(False),
        settings.min_variance(double_value=0.0),
        settings.lazily_evaluate_kernels(True),
    ):
        yield


def _members(model: Any) -> list[Any]:
    if isinstance(getattr(model, "models", None), torch.nn.ModuleList):
        return [member for part in model.models for member in _members(part)]
    if not isinstance(model, gpytorch.models.ExactGP):
        raise NotImplementedError(
            "only exact Gaussian processes are supported, and it is no ExactGP"
        )
    if model.train_inputs is None:
        raise NotImplementedError("it has no training data")
    if hasattr(model, "_task_feature") or getattr(model, "_is_fully_bayesian", False):
        raise NotImplementedError(
            "models with a task feature, and fully Bayesian ones, are not supported"
        )
    if hasattr(model, "posterior") and model.batch_shape:
        raise NotImplementedError("it is a batch of models")
    return [model]


def _float64_copy(model: Any) -> Any:
    """A copy whose `forward`, the user's own code, is seen to compute what it did before.

    The priors are compared, since a posterior in float32 can be off by far more than rounding.
    """
    own, wide = (copy.deepcopy(model).cpu().eval() for _ in range(2))
    inputs = own.train_inputs
    if inputs[0].dtype is torch.float64:
        return wide
    forward = wide.double().forward

    def widened(*arguments: Any, **options: Any) -> Any:
        with Float64Mode(inputs[0].dtype):
            return forward(*arguments, **options)

    wide.forward = widened
    found, expected = (prior_values(m.forward(*m.train_inputs)) for m in (wide, own))
    if fault := mismatch(found, expected, 1e-3):
        raise NotImplementedError(f"its forward computes another function in float64 ({fault})")
    return wide


def _training_inputs(model: Any) -> Array:
    """In the user's units. BoTorch keeps these aside when it transforms them."""
    original = getattr(model, "_original_train_inputs", None)
    inputs = model.train_inputs[0] if original is None else original
    return inputs.double().reshape(-1, inputs.shape[-1]).numpy(force=True)


def _moment(model: Any, name: str, x: torch.Tensor) -> torch.Tensor:
    if hasattr(model, "posterior"):
        return getattr(model.posterior(x), name)
    distribution = model(x)
    return by_output(getattr(distribution, name), distribution)


def _predictor(model: Any) -> Predictor:
    predictor = ExactPosterior(model).predictor()
    if not hasattr(model, "posterior"):
        return predictor
    if hasattr(model, "input_transform"):
        inputs = traced_transform(model.transform_inputs, _training_inputs(model)[0])
        predictor = compose(inputs, predictor)
    return _untransformed(predictor, getattr(model, "outcome_transform", None))


def _untransformed(predictor: Predictor, transform: Any) -> Predictor:
    """The posterior in the user's units, for one of BoTorch's outcome transforms."""
    name, count = type(transform).__name__, predictor.n_outputs
    if transform is None:
        return predictor
    if name == "ChainedOutcomeTransform":
        for part in reversed(transform.values()):
            predictor = _untransformed(predictor, part)
        return predictor
    if name == "Standardize":
        mean, scale = (t.numpy(force=True).flatten() for t in (transform.means, transform.stdvs))
        return compose(predictor, Scaling.restoring(mean, scale))
    if name != "Log":
        raise NotImplementedError(f"its outcome transform {name} is neither Standardize nor Log")
    # The moments of a log-normal variable. expm1(v) is written with tanh, to keep its digits.
    location, deviation = arguments([(count,), (count,)])
    half_variance = 0.5 * deviation**2
    mean, tanh = (location + half_variance).apply("exp"), half_variance.apply("tanh")
    both = end_to_end([mean, mean * (2.0 * tanh / (1.0 - tanh)) ** 0.5])
    latent = predictor_with_std(predictor)
    return OwnStd(*(compose(latent, as_network(result, 2 * count)) for result in (mean, both)))
