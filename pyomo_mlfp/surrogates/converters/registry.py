"""`as_surrogate`, and the registry of converters behind it."""

import math
import operator
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.conversion import (
    Conversion,
    Request,
    check_input_count,
    verified,
)
from pyomo_mlfp.surrogates.converters.library import (
    converter_name,
    file_converter_names,
    imported,
    libraries,
)
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.storage.file import is_stored
from pyomo_mlfp.surrogates.surrogate import Surrogate, as_points, displaced, load

_REGISTERED: dict[type, tuple[Callable[[Any], Any], Callable[[Any, Array], Any] | None]] = {}
# Outside models often compute in float32.
_OUTSIDE_TOLERANCE = 1e-4


def as_surrogate(
    model: Any,
    n_inputs: int | None = None,
    *,
    input_shape: Sequence[int] | Sequence[Sequence[int]] | None = None,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
    input_scaler: Any = None,
    output_scaler: Any = None,
    domain: ArrayLike | Domain | None = None,
    std: bool = False,
    smoothing: float | None = None,
) -> Surrogate:
    """Turn a trained model into a `Surrogate`, checked against the model's own predictions.

    The model is copied: it stays as it was, and later changes to it do not reach the surrogate.

    Args:
        model: A trained model from one of the [supported libraries](models.md), a torch
            function, a `Surrogate`, the path of an ONNX, Keras or saved surrogate's file, or a
            type given to `register_converter`.
        n_inputs: The number of inputs. Needed only where the model does not show it.
        input_shape: The shape of one sample, without the batch axis, for a network that takes
            sequences or images; a list of shapes for one with several arguments. The inputs
            fill them in turn, in row-major order.
        input_names: A name for each input.
        output_names: A name for each of the model's outputs.
        input_scaler: The fitted scikit-learn transformer that made the model's training inputs.
        output_scaler: The fitted scikit-learn transformer that made its training targets.
        domain: The training inputs `(k, n_inputs)`, in the user's units, or another surrogate's
            `domain`. A solution outside it gets a warning.
        std: Add, for each output, a Gaussian process's standard deviation or an ensemble's
            spread as a further output.
        smoothing: Blur the splits of trees over this part of each input's range, such as 0.05, so
            that they have a gradient. `smoothing_errors` compares the result with the original.

    Raises:
        TypeError: If no converter knows the model's type.
        ValueError: If the model is unfitted, has weights that are not finite, takes another
            number of inputs, or is not reproduced by its conversion.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> from torch import nn
        >>> module = nn.Sequential(nn.Linear(2, 8), nn.Tanh(), nn.Linear(8, 1))
        >>> mlfp.as_surrogate(module, input_names=["T", "p"], output_names=["yield"])
        Surrogate: network 2-8-1 (tanh)
          inputs:  T, p
          outputs: yield
    """
    request = replace(_request(n_inputs, input_shape, std), training_inputs=domain)
    if input_scaler is not None:
        # The scaler takes the user's inputs, and may hand the model more or fewer.
        request = replace(request, n_inputs=_width_after(input_scaler, request))
    surrogate = convert(model, request)
    if input_scaler is not None or output_scaler is not None:
        with_scalers = imported("scikit.convert.with_scalers")
        surrogate = with_scalers(surrogate, input_scaler, output_scaler)
        check_input_count("The input scaler", surrogate.n_inputs, n_inputs)
    if input_names is not None:
        surrogate = replace(surrogate, input_names=_names(input_names, "input_names", surrogate))
    if output_names is not None:
        surrogate = replace(surrogate, output_names=_names(output_names, "output_names", surrogate))
    if domain is not None:
        surrogate = replace(surrogate, domain=_domain(domain, surrogate))
    if smoothing is not None:
        # Imported here, as is `with_std`, since they bring in slow parts of SciPy.
        from pyomo_mlfp.surrogates.trees.smoothing import smoothed

        surrogate = smoothed(surrogate, smoothing)
    if std:
        from pyomo_mlfp.surrogates.composites.uncertainty import with_std

        surrogate = with_std(surrogate)
    return surrogate


def register_converter(
    cls: type,
    converter: Callable[[Any], Any],
    *,
    predict: Callable[[Any, Array], Any] | None = None,
) -> None:
    """Let `as_surrogate`, and everything that takes a model, accept instances of `cls`.

    Args:
        cls: The class; its subclasses are covered too. It takes precedence over the built-in
            converters, and replaces an earlier registration.
        converter: Takes the instance and returns any other model that `as_surrogate` accepts,
            such as a torch module or the result of `from_functions`.
        predict: Takes the instance and a batch `(k, n_inputs)`, and returns the instance's own
            prediction, with which each conversion is compared. By default that is its `predict`
            method or else a call of it, where it has either.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> class Square:
        ...     def predict(self, X):
        ...         return X**2
        >>> def convert(model):
        ...     return mlfp.from_functions(model.predict, lambda X: 2 * X, n_inputs=1, n_outputs=1)
        >>> mlfp.register_converter(Square, convert)
        >>> mlfp.as_surrogate(Square()).at([3.0]).jacobian
        array([[6.]])
    """
    if not isinstance(cls, type) or not callable(converter):
        raise TypeError(
            "register_converter takes a class and a function of its instances, "
            f"not {cls!r} and {converter!r}."
        )
    _REGISTERED[cls] = converter, predict


def is_registered(model: Any) -> bool:
    """Whether a converter from `register_converter` covers `model`."""
    return any(cls in _REGISTERED for cls in type(model).__mro__)


def convert(model: Any, request: Request) -> Surrogate:
    """Run the converter for `model`, and check its answer."""
    name = f"the {type(model).__name__}"
    if isinstance(model, Surrogate):
        conversion = Conversion(model)
    elif isinstance(model, str | os.PathLike):
        name = os.fspath(model)
        conversion = _convert_file(Path(model), request)
    else:
        conversion = _convert_object(model, request)
    check_input_count(f"The model ({name})", conversion.surrogate.n_inputs, request.n_inputs)
    return verified(conversion, name)


def _convert_file(path: Path, request: Request) -> Conversion:
    if path.is_file() and is_stored(path):
        return Conversion(load(path))
    for name in file_converter_names(path) if path.exists() else ():
        if conversion := imported(name)(path, request):
            return conversion
    fault = f"The folder {path} holds no surrogate" if path.is_dir() else f"There is no file {path}"
    raise FileNotFoundError(f"{fault}. Give a model, or the path of a saved model or surrogate.")


def _convert_object(model: Any, request: Request) -> Conversion:
    for cls in type(model).__mro__:
        if cls in _REGISTERED:
            return _convert_registered(model, cls, request)
    if name := converter_name(model):
        return imported(name)(model, request)
    known = sorted(library.models for library in libraries().values())
    raise TypeError(
        f"Cannot make a surrogate from {type(model).__module__}.{type(model).__qualname__}. "
        f"Give {'; '.join(known)}; or a Surrogate. Add your own type with register_converter. A "
        "simulator goes into BlackBoxBlock; code with known derivatives into from_functions."
    )


def _convert_registered(model: Any, cls: type, request: Request) -> Conversion:
    converter, predict = _REGISTERED[cls]
    converted = converter(model)
    if converted is None or isinstance(converted, cls):
        raise TypeError(
            f"The converter for {cls.__name__} returned {converted!r}. It must return another "
            "kind of model: a torch module, say, or the result of from_functions."
        )
    reference = getattr(model, "predict", model if callable(model) else None)
    if predict is not None:
        reference = partial(predict, model)
    elif any(base.__module__.startswith("torch.nn") for base in type(model).__mro__):
        reference = imported("pytorch.convert.prediction_of")(model, request)
    return Conversion(
        convert(converted, replace(request, std=False)), reference, tolerance=_OUTSIDE_TOLERANCE
    )


def _request(n_inputs: int | None, input_shape: Sequence[Any] | None, std: bool) -> Request:
    try:
        count = None if n_inputs is None else operator.index(n_inputs)
        shapes = None
        if input_shape is not None:
            is_several = any(isinstance(entry, Sequence) for entry in input_shape)
            given = input_shape if is_several else [input_shape]
            shapes = tuple(tuple(map(operator.index, shape)) for shape in given)
    except TypeError:
        raise TypeError(
            "n_inputs is a whole number, and input_shape a tuple of them or a list of such tuples; "
            f"not {n_inputs!r} and {input_shape!r}."
        ) from None
    if (count is not None and count < 1) or any(n < 1 for shape in shapes or () for n in shape):
        raise ValueError(
            "n_inputs and input_shape (one sample, without the batch axis) must be positive, "
            f"not {n_inputs!r} and {input_shape!r}."
        )
    if shapes is None:
        return Request(count, None, std)
    total = sum(map(math.prod, shapes))
    check_input_count(f"A model with input_shape={input_shape}", total, count)
    return Request(total, shapes, std)


def _width_after(scaler: Any, request: Request) -> int | None:
    try:
        return len(scaler.get_feature_names_out())
    except (AttributeError, ValueError):
        return request.n_inputs


def _names(names: Sequence[str], argument: str, surrogate: Surrogate) -> tuple[str, ...]:
    if isinstance(names, str):
        raise TypeError(f"{argument} is a list of names: write [{names!r}].")
    given, known = tuple(map(str, names)), getattr(surrogate, argument) or ()
    if sorted(given) == sorted(known) and displaced(given, known):
        raise ValueError(
            f"{argument} renames by position, so {list(given)} would mislabel the model's own "
            f"{list(known)}. Leave it out: a block matches a dict by name, in any order."
        )
    return given


def _domain(given: Any, surrogate: Surrogate) -> Domain:
    if isinstance(given, Domain):
        return given
    points = as_points(given, surrogate, may_lack_values=True)
    if points.ndim != 2 or points.shape[1] != surrogate.n_inputs or not len(points):
        raise ValueError(
            f"domain has shape {points.shape}. Give the training inputs, a row per run: "
            f"shape (k, {surrogate.n_inputs})."
        )
    is_missing = np.isnan(points)
    if np.isinf(points).any() or is_missing.all(axis=0).any():
        raise ValueError(
            "domain holds numbers that are not finite: an infinite one, or NaN in every row of a "
            "column. Give each input's range in finite numbers."
        )
    if is_missing.any():
        # Trees and imputers train on such rows. They show the box, but not the shape within it.
        return Domain(np.nanmin(points, axis=0), np.nanmax(points, axis=0))
    return Domain.from_points(points)
