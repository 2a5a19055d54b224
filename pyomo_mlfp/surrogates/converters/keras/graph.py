"""Run a Keras model's description, the JSON of `config.json`, on symbols."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.conversion import Request
from pyomo_mlfp.surrogates.converters.keras.layers import LAYERS
from pyomo_mlfp.surrogates.converters.keras.operations import operation, snake_case
from pyomo_mlfp.surrogates.converters.keras.options import Options
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, arguments, end_to_end
from pyomo_mlfp.surrogates.predictor import Predictor

MAX_LAYERS = 2_000
MAX_INPUTS = 1_000_000

# A layer's name, the number of its call, and the number of that call's output.
_Place = tuple[str, int, int]


class Weights(Protocol):
    """The weights of a model or of one of its layers."""

    def of_layer(self, name: str, stored_name: str) -> "Weights":
        """Those of one layer. In a file, it goes by its class and a count: `stored_name`."""

    def arrays(self) -> list[Array]: ...


def input_shapes(model: dict[str, Any], request: Request) -> list[tuple[int, ...]]:
    """The shape of one sample of each input."""
    entries = _layers(model)
    if model["class_name"] == "Functional":
        by_name = {entry["name"]: entry for entry in entries}
        entries = [by_name[place[0]] for place in _places(model["config"]["input_layers"])]
    else:
        entries = entries[:1]
    configs = [entry["config"] for entry in entries]
    shapes = [tuple(c.get("batch_shape") or c["batch_input_shape"])[1:] for c in configs]
    if any(None in shape for shape in shapes):
        if len(request.input_shapes or ()) != len(shapes):
            raise ValueError(
                f"its inputs {shapes} have axes of open size. Give as_surrogate the input_shape "
                "of one sample, without the batch axis"
            )
        shapes = list(request.input_shapes or ())
    count = sum(map(math.prod, shapes))
    if not 0 < count <= MAX_INPUTS or any(size < 1 for shape in shapes for size in shape):
        raise ValueError(f"it claims {count:,} inputs, and must have from 1 to {MAX_INPUTS:,}")
    return shapes


def translate(
    model: dict[str, Any], weights: Weights, shapes: Sequence[tuple[int, ...]]
) -> Predictor:
    """The model's outputs, end to end, as a function of its inputs, end to end.

    Raises NotImplementedError for a layer or an option that is not supported.
    """
    with np.errstate(all="ignore"):
        outputs = _Walk().model(model, weights, arguments([(1, *shape) for shape in shapes]))
        return as_network(end_to_end(_flat(outputs)), sum(map(math.prod, shapes)))


class _Walk:
    """One pass through a model and the models nested in it."""

    def __init__(self) -> None:
        self._n_calls = 0

    def model(self, model: dict[str, Any], weights: Weights, inputs: Any) -> Any:
        entries, counts, stored_names = _layers(model), Counter[str](), []
        for entry in entries:
            name = snake_case(entry["class_name"]) if _is_layer(entry) else ""
            stored_names.append(f"{name}_{counts[name]}" if counts[name] else name)
            counts[name] += 1
        layers = list(zip(entries, stored_names, strict=True))
        if model["class_name"] == "Functional":
            return self._functional(model["config"], layers, weights, _flat(inputs))
        (value,) = _flat(inputs)
        for entry, stored_name in layers:
            if entry["class_name"] != "InputLayer":
                value = self._call(entry, stored_name, weights, [value], {})
        return value

    def _functional(
        self,
        config: dict[str, Any],
        layers: list[tuple[Any, str]],
        weights: Weights,
        inputs: list[Any],
    ) -> list[Any]:
        values = dict(zip(_places(config["input_layers"]), inputs, strict=True))
        pending = [
            (entry, stored_name, number, node)
            for entry, stored_name in layers
            for number, node in enumerate(entry["inbound_nodes"])
        ]
        # The layers stand in order, but one that is called twice may have to wait for a later one.
        while pending:
            waiting = []
            for entry, stored_name, number, node in pending:
                if not isinstance(node, dict):
                    raise NotImplementedError("it is a functional model written by Keras 2")
                try:
                    given, keywords = _revived([node["args"], node["kwargs"]], values)
                except KeyError:
                    waiting.append((entry, stored_name, number, node))
                    continue
                results = _flat(self._call(entry, stored_name, weights, given, keywords))
                values |= {(entry["name"], number, i): value for i, value in enumerate(results)}
            if len(waiting) == len(pending):
                raise ValueError(
                    f"its layer {waiting[0][0]['name']!r} reads a value that is never computed"
                )
            pending = waiting
        # Among the outputs, Keras counts a nested functional model's calls from 1.
        nested = {entry["name"] for entry, _ in layers if entry["class_name"] == "Functional"}
        places = _places(config["output_layers"])
        return [values[name, call - (name in nested), i] for name, call, i in places]

    def _call(
        self,
        entry: dict[str, Any],
        stored_name: str,
        weights: Weights,
        given: Any,
        keywords: dict[str, Any],
    ) -> Any:
        self._n_calls += 1
        if self._n_calls > MAX_LAYERS:
            raise ValueError(f"it has more than the limit of {MAX_LAYERS:,} layers")
        kind, config = entry["class_name"], entry["config"]
        if not _is_layer(entry):
            return operation(kind, _revived(config, {}), given, keywords)
        label = f"its {kind} layer {config['name']!r}"
        if not _is_stock(entry) or kind not in (*LAYERS, "Functional", "Sequential"):
            raise NotImplementedError(f"{label} is not supported")
        if len(given) != 1 or any(value for value in _flat(keywords)):
            raise NotImplementedError(
                f"{label} is called in training mode, or with a mask or a state"
            )
        own = weights.of_layer(config["name"], stored_name)
        if kind not in LAYERS:
            outputs = _flat(self.model(entry, own, given[0]))
            return outputs[0] if len(outputs) == 1 else outputs
        options, arrays = Options(_revived(config, {})), own.arrays()
        if not all(np.isfinite(array).all() for array in arrays):
            raise ValueError(f"{label} has weights that are not finite. Train the model again")
        try:
            result = LAYERS[kind](given[0], options, arrays)
            options.check_all_read()
        except NotImplementedError as error:
            raise NotImplementedError(f"in {label}, {error}") from error
        except ValueError as error:
            raise ValueError(f"in {label}, {error}") from error
        return result


def _layers(model: dict[str, Any]) -> list[dict[str, Any]]:
    if not _is_stock(model) or model["class_name"] not in ("Functional", "Sequential"):
        raise NotImplementedError(f"its class {model['class_name']} is defined by Python code")
    return model["config"]["layers"]


def _is_stock(entry: dict[str, Any]) -> bool:
    """Whether the class is Keras's own, and not a user's of the same name."""
    return re.match(r"keras($|\.)", entry["module"] or "") is not None


def _is_layer(entry: dict[str, Any]) -> bool:
    """False for a bare operation, such as `x * 2`."""
    return not re.match(r"keras\.(src\.)?ops", entry["module"] or "")


def _places(entry: Any) -> list[_Place]:
    flat = _flat(_revived(entry, {}))
    return [tuple(flat[start : start + 3]) for start in range(0, len(flat), 3)]


def _flat(value: Any) -> list[Any]:
    """The leaves of nested lists and dicts, in Keras's order."""
    if isinstance(value, dict):
        value = [value[key] for key in sorted(value)]
    if isinstance(value, list | tuple):
        return [leaf for member in value for leaf in _flat(member)]
    return [value]


def _revived(entry: Any, values: dict[_Place, Symbol]) -> Any:
    """An argument from its JSON. Raises KeyError for a tensor that is not yet among `values`."""
    if isinstance(entry, list | tuple):
        return [_revived(member, values) for member in entry]
    if not isinstance(entry, dict):
        return entry
    config = entry.get("config", {})
    match entry.get("class_name"):
        case "__keras_tensor__":
            return values[tuple(config["keras_history"])]
        case "__tuple__":
            return tuple(_revived(config["value"] if isinstance(config, dict) else config, values))
        case "__slice__":
            return slice(config["start"], config["stop"], config["step"])
        case "__ellipsis__":
            return ...
        case "__numpy__" | "__tensor__":
            return np.array(config["value"])
    return {key: _revived(member, values) for key, member in entry.items()}
