"""From a Keras model in memory to a surrogate, on any of Keras's back ends."""

import math
import warnings
from typing import Any

import keras
import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import DOUBLE, SINGLE, tolerance_for
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request, wide_probe_points
from pyomo_mlfp.surrogates.converters.keras.graph import input_shapes, translate
from pyomo_mlfp.surrogates.converters.library import imported
from pyomo_mlfp.surrogates.surrogate import Surrogate

_ROUNDING = {"float64": DOUBLE, "float16": 2.0**-10, "bfloat16": 2.0**-7}


def convert_model(model: Any, request: Request) -> Conversion:
    """Translate the model's layers. On the torch back end, any other model is traced."""
    if not model.built:
        raise ValueError(f"The Keras model {model.name!r} has no weights yet. Train it first.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            description = keras.saving.serialize_keras_object(model)
        shapes = input_shapes(description, request)
        predictor = translate(description, _LayerWeights(model), shapes)
    except (NotImplementedError, TypeError) as error:
        if keras.backend.backend() == "torch":
            return _traced(model, request)
        raise ValueError(
            f"Cannot convert the Keras model {model.name!r}: {error}. Any model is taken on the "
            "torch back end: set KERAS_BACKEND=torch before importing keras, and load it again."
        ) from error
    except ValueError as error:
        raise ValueError(f"Cannot convert the Keras model {model.name!r}: {error}.") from error

    def reference(points: Array) -> Array:
        parts = np.split(points, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=1)
        samples = [part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True)]
        outputs = [_as_array(output) for output in _call(model, samples)]
        return np.hstack([output.reshape(len(points), -1) for output in outputs])

    rounding = max(_ROUNDING.get(layer.compute_dtype, SINGLE) for layer in [model, *model.layers])
    probes = wide_probe_points(predictor.n_inputs)
    return Conversion(Surrogate(predictor), reference, probes, tolerance_for(rounding), rounding)


def _call(model: Any, samples: list[Any]) -> list[Any]:
    """The model's outputs, flattened, for its inputs, flattened."""
    given = samples if len(samples) > 1 else samples[0]
    if isinstance(model, keras.Function):
        given = keras.tree.pack_sequence_as(model.input, samples)
    return keras.tree.flatten(model(given, training=False))


def _traced(model: Any, request: Request) -> Conversion:
    built_for = (model.get_build_config() or {}).get("input_shape", ())
    shapes = [tuple(tensor.shape) for tensor in getattr(model, "inputs", None) or ()] or [built_for]
    if request.input_shapes is None and all(
        shape and all(isinstance(size, int) for size in shape[1:]) for shape in shapes
    ):
        request = Request(None, tuple(tuple(shape[1:]) for shape in shapes))
    if request.input_shapes is None and request.n_inputs is None:
        raise ValueError(f"Give as_surrogate n_inputs for the Keras model {model.name!r}.")
    return imported("pytorch.convert.convert_uncopied")(
        lambda *samples: _call(model, list(samples)), request, f"The Keras model {model.name!r}"
    )


def _as_array(tensor: Any) -> Array:
    if hasattr(tensor, "detach"):
        return tensor.detach().cpu().double().numpy().copy()
    return np.array(keras.ops.convert_to_numpy(tensor), dtype=np.float64)


class _LayerWeights:
    def __init__(self, layer: Any) -> None:
        self._layer = layer

    def of_layer(self, name: str, stored_name: str) -> "_LayerWeights":
        return _LayerWeights(self._layer.get_layer(name))

    def arrays(self) -> list[Array]:
        return [_as_array(variable.value) for variable in self._layer.weights]
