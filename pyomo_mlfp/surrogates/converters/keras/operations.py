"""Keras's activations, and the operations that a functional model may apply outside any layer."""

import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing import layers, reductions
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol

_SAME_NAME = "tanh sigmoid relu softplus softsign mish exp log sqrt square reciprocal sin cos erf"

# The defaults are those of `keras.activations`.
_FUNCTIONS: dict[str, Callable[..., Symbol]] = {
    **{name: operator.methodcaller("apply", name) for name in _SAME_NAME.split()},
    **dict.fromkeys(["silu", "swish"], operator.methodcaller("apply", "swish")),
    **dict.fromkeys(["hard_silu", "hard_swish"], layers.DERIVED["hardswish"]),
    "linear": lambda x: x,
    "exponential": np.exp,
    "elu": lambda x, alpha=1.0: layers.elu(x, alpha),
    "celu": lambda x, alpha=1.0: layers.celu(x, alpha),
    "selu": lambda x: layers.elu(x, layers.SELU_ALPHA) * layers.SELU_SCALE,
    "gelu": lambda x, approximate=False: layers.gelu(x, "tanh" if approximate else "none"),
    "leaky_relu": lambda x, negative_slope=0.2: layers.leaky_relu(x, negative_slope),
    "relu6": lambda x: layers.clip(x, 0.0, 6.0),
    "hard_tanh": lambda x: layers.clip(x, -1.0, 1.0),
    "hard_sigmoid": layers.hard_sigmoid,
    "log_sigmoid": layers.log_sigmoid,
    "soft_shrink": layers.soft_shrink,
    "tanh_shrink": lambda x: x - x.apply("tanh"),
    "squareplus": lambda x, b=4: (x + (x**2 + b) ** 0.5) / 2,
    "glu": layers.glu,
    "softmax": lambda x, axis=-1: reductions.log_softmax(x, axis).apply("exp"),
    "log_softmax": lambda x, axis=-1: reductions.log_softmax(x, axis),
}


def _reduction(combine: Callable[..., Symbol]) -> Callable[..., Symbol]:
    def apply(x: Symbol, axis: Any = None, keepdims: bool = False) -> Symbol:
        if axis is None or 0 in np.mod(axis, x.ndim).reshape(-1):
            raise NotImplementedError("it reduces over the batch")
        return reductions.reduced(combine, x, np.ravel(axis).tolist(), keepdims=keepdims)

    return apply


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_FUNCTIONS,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "true_divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "absolute": np.absolute,
    "abs": np.absolute,
    "maximum": layers.maximum,
    "minimum": layers.minimum,
    "matmul": layers.matmul,
    "get_item": lambda x, key: x[tuple(key) if isinstance(key, list) else key],
    "concatenate": np.concatenate,
    "stack": np.stack,
    "sum": _reduction(reductions.sum_of),
    "mean": _reduction(reductions.mean_of),
}


def activated(x: Symbol, activation: Any) -> Symbol:
    """`x` after the activation of that name."""
    if not isinstance(activation, str) or activation not in _FUNCTIONS:
        name = activation.get("class_name") if isinstance(activation, dict) else activation
        raise NotImplementedError(f"the activation {name!r} is not supported")
    return _FUNCTIONS[activation](x)


def operation(kind: str, config: dict[str, Any], given: list[Any], keywords: dict[str, Any]) -> Any:
    """The result of one of `keras.ops`."""
    options = {key: value for key, value in config.items() if key != "name" and value is not None}
    try:
        return _OPERATIONS[snake_case(kind)](*given, **keywords, **options)
    except (KeyError, TypeError) as error:
        raise NotImplementedError(f"its operation {kind} is not supported") from error


def snake_case(name: str) -> str:
    """A class's name as Keras spells it in a file of weights: "LeakyReLU" is "leaky_re_lu"."""
    return re.sub(r"(?<=.)(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", "_", name).lower()
