"""Layers that several libraries have, written with the elementary steps."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing.reductions import reduced, sum_of
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, rearranged, weighted_sums

SELU_ALPHA, SELU_SCALE = 1.6732632423543772, 1.0507009873554805


def leaky_relu(x: Symbol, slope: Any) -> Symbol:
    return x * slope + x.apply("relu") * (1.0 - slope)


def elu(x: Symbol, alpha: float) -> Symbol:
    if alpha == 1.0:
        return x.apply("elu")
    return x.apply("elu") * alpha + x.apply("relu") * (1.0 - alpha)


def celu(x: Symbol, alpha: float) -> Symbol:
    if alpha <= 0.0:
        raise NotImplementedError("alpha is not positive")
    return (x / alpha).apply("elu") * alpha


def gelu(x: Symbol, approximate: str = "none") -> Symbol:
    if approximate == "none":
        return x.apply("gelu")
    return x * ((x + 0.044715 * x**3) * math.sqrt(8.0 / math.pi)).apply("sigmoid")


def clip(x: Symbol, lower: Any, upper: Any) -> Symbol:
    if lower is not None:
        is_relu = isinstance(lower, int | float) and lower == 0
        x = x.apply("relu") if is_relu else maximum(x, lower)
    return x if upper is None else minimum(x, upper)


def hard_sigmoid(x: Symbol, slope: float = 1.0 / 6.0, offset: float = 0.5) -> Symbol:
    return clip(x.scaled(slope, offset), 0.0, 1.0)


def log_sigmoid(x: Symbol) -> Symbol:
    return -(-x).apply("softplus")


def soft_shrink(x: Symbol, threshold: float = 0.5) -> Symbol:
    return (x - threshold).apply("relu") - (-x - threshold).apply("relu")


def glu(x: Symbol, axis: int = -1) -> Symbol:
    first, second = (rearranged(lambda a, i=i: np.split(a, 2, axis)[i], x) for i in (0, 1))
    return first * second.apply("sigmoid")


# Functions that are written with others, by their names in torch and, in lower case, in ONNX.
DERIVED: dict[str, Callable[[Symbol], Symbol]] = {
    "sinh": lambda x: (x.apply("exp") - (-x).apply("exp")) * 0.5,
    "cosh": lambda x: (x.apply("exp") + (-x).apply("exp")) * 0.5,
    "tan": lambda x: x.apply("sin") / x.apply("cos"),
    "asin": lambda x: (x * (1.0 - x**2) ** -0.5).apply("atan"),
    "acos": lambda x: math.pi / 2 - DERIVED["asin"](x),
    "asinh": lambda x: x.apply("asinh"),
    "acosh": lambda x: (x + (x**2 - 1.0) ** 0.5).apply("log"),
    "atanh": lambda x: ((1.0 + x) / (1.0 - x)).apply("log") / 2,
    "hardswish": lambda x: x * hard_sigmoid(x),
}


def maximum(a: Any, b: Any) -> Any:
    if isinstance(a, Symbol):
        return a.maximum(b)
    return b.maximum(a) if isinstance(b, Symbol) else np.maximum(a, b)


def minimum(a: Any, b: Any) -> Any:
    return -maximum(-a, -b)


def per_channel(values: Any, x: Symbol) -> Any:
    """`values`, shaped to run along the second axis of `x`."""
    return np.reshape(values, (-1,) + (1,) * (x.ndim - 2))


def batch_norm(x: Symbol, mean: Any, variance: Any, scale: Any, shift: Any, eps: float) -> Symbol:
    factor = (1.0 if scale is None else scale) / np.sqrt(variance + eps)
    offset = (0.0 if shift is None else shift) - mean * factor
    return x.scaled(per_channel(factor, x), per_channel(offset, x))


def matmul(a: Any, b: Any) -> Any:
    """`a @ b`, with numpy's rules for vectors and stacks of matrices."""
    if not isinstance(a, Symbol) and not isinstance(b, Symbol):
        return a @ b
    if not isinstance(b, Symbol) and b.ndim <= 2:
        product = a.dense(np.atleast_2d(b.T))
        return product.reshape(a.shape[:-1]) if b.ndim == 1 else product
    if not isinstance(a, Symbol) and a.ndim == 2 and b.shape in ((b.size,), (b.size, 1)):
        return b.reshape((-1,)).dense(a).reshape((len(a), *b.shape[1:]))
    # Lay out each pair of a row and a column along the last axis, and sum their products.
    rows = a if b.ndim == 1 else a[..., None, :]
    columns = b if b.ndim == 1 else rearranged(lambda m: m.mT, b)
    columns = columns[..., None, :, :] if min(a.ndim, b.ndim) > 1 else columns
    if isinstance(a, Symbol) and isinstance(b, Symbol):
        return reduced(sum_of, rows * columns, [-1], keepdims=False)
    symbol, weights = (rows, columns) if isinstance(a, Symbol) else (columns, rows)
    shape = np.broadcast_shapes(rows.shape, columns.shape)[:-1]
    return weighted_sums([symbol], np.arange(symbol.size).reshape(symbol.shape), weights, shape)
