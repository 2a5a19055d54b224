"""ONNX's dense, element-wise and reducing operators.

An operator takes its inputs by position and its attributes by keyword. Inputs are symbols or,
where they are constant, arrays.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing import composites
from pyomo_mlfp.surrogates.converters.tracing.symbol import (
    Symbol,
    check_size,
    rearranged,
    weighted_sums,
)
from pyomo_mlfp.surrogates.networks.activations import ACTIVATIONS


def _function(name: str) -> Callable[[Any], Any]:
    return lambda x: x.apply(name) if isinstance(x, Symbol) else ACTIVATIONS[name].value(x)


def _broadcasting(combine: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        check_size(math.prod(np.broadcast_shapes(*(operand.shape for operand in operands))))
        return reduce(combine, operands)

    return apply


def _divide(a: Any, b: Any) -> Any:
    if not isinstance(a, Symbol) and a.dtype.kind == "i":
        return np.trunc(a / b).astype(np.int64)
    return a / b


def _matmul(a: Any, b: Any) -> Any:
    if not isinstance(a, Symbol) and not isinstance(b, Symbol):
        check_size(a.size * b.size // max(a.shape[-1], 1))
    return composites.matmul(a, b)


def _gemm(
    a: Any,
    b: Any,
    c: Any = None,
    *,
    alpha: float = 1.0,
    beta: float = 1.0,
    transA: int = 0,
    transB: int = 0,
) -> Any:
    a = rearranged(np.transpose, a) if transA else a
    product = _matmul(a, rearranged(np.transpose, b) if transB else b)
    product = product if alpha == 1.0 else product * alpha
    return product if c is None else _broadcasting(operator.add)(product, c * beta)


def _clip(x: Symbol, lower: Any = None, upper: Any = None, **limits: float) -> Symbol:
    return composites.clip(x, limits.get("min", lower), limits.get("max", upper))


def _dropout(x: Any, ratio_input: Any = None, training: Any = False, **_: Any) -> Any:
    if training:
        raise NotImplementedError("it is in training mode")
    return x


def _batch_normalization(
    x: Symbol,
    scale: Any,
    shift: Any,
    mean: Any,
    variance: Any,
    *,
    epsilon: float = 1e-5,
    momentum: float = 0.9,
    spatial: int = 1,
    training_mode: int = 0,
) -> Symbol:
    if training_mode or not spatial:
        raise NotImplementedError("it is in training mode, or not spatial")
    return composites.batch_norm(x, mean, variance, scale, shift, epsilon)


def _layer_normalization(
    x: Symbol,
    scale: Any,
    shift: Any = None,
    *,
    axis: int = -1,
    epsilon: float = 1e-5,
    stash_type: int = 1,
) -> Symbol:
    axes = range(axis % x.ndim, x.ndim)
    centered = x - _reduction(mean_of)(x, axes)
    result = centered * (_reduction(mean_of)(centered**2, axes) + epsilon) ** -0.5 * scale
    return result if shift is None else result + shift


def _instance_normalization(x: Symbol, scale: Any, shift: Any, *, epsilon: float = 1e-5) -> Symbol:
    scale, shift = (composites.per_channel(part, x) for part in (scale, shift))
    return _layer_normalization(x, scale, shift, axis=2, epsilon=epsilon)


def sum_of(x: Symbol, groups: np.ndarray) -> Symbol:
    """The sum of the elements of `x` that are numbered along the last axis of `groups`."""
    return weighted_sums([x], groups, 1.0, groups.shape[:-1])


def mean_of(x: Symbol, groups: np.ndarray) -> Symbol:
    """Likewise their mean. Numbers below zero are left out."""
    counts = (groups >= 0).sum(axis=-1, keepdims=True)
    return weighted_sums([x], groups, 1.0 / counts, groups.shape[:-1])


def maximum_of(x: Symbol, groups: np.ndarray) -> Symbol:
    """Likewise the largest."""
    filled = np.where(groups >= 0, groups, groups.max(axis=-1, keepdims=True))
    return _pairwise(x, filled, Symbol.maximum)


def _log_sum_exp_of(x: Symbol, groups: np.ndarray) -> Symbol:
    # Unlike the usual shift by the maximum, this has no kink.
    return _pairwise(x, groups, lambda a, b: a + (b - a).apply("softplus"))


def _pairwise(x: Symbol, groups: np.ndarray, combine: Callable[[Any, Any], Symbol]) -> Symbol:
    """Reduce each group by combining its halves, again and again."""

    def part(whole: Symbol, start: int, stop: int | None) -> Symbol:
        return rearranged(lambda places: places[..., start:stop], whole)

    rest = rearranged(lambda places: places.reshape(-1)[groups], x)
    while half := rest.shape[-1] // 2:
        paired = combine(part(rest, 0, half), part(rest, half, 2 * half))
        rest = rearranged(lambda a, b: np.concatenate([a, b[..., 2 * half :]], -1), paired, rest)
    return rest.reshape(groups.shape[:-1])


def _reduction(combine: Callable[[Symbol, np.ndarray], Symbol]) -> Callable[..., Symbol]:
    def apply(
        x: Symbol,
        axes_input: Any = None,
        *,
        axes: Any = (),
        keepdims: int = 1,
        noop_with_empty_axes: int = 0,
    ) -> Symbol:
        chosen = [int(axis) % x.ndim for axis in (axes if axes_input is None else axes_input)]
        chosen = chosen or ([] if noop_with_empty_axes else list(range(x.ndim)))
        places = np.moveaxis(np.arange(x.size).reshape(x.shape), chosen, range(-len(chosen), 0))
        result = combine(x, places.reshape(*places.shape[: x.ndim - len(chosen)], -1))
        kept = [1 if axis in chosen else size for axis, size in enumerate(x.shape)]
        return result.reshape(kept) if keepdims else result

    return apply


def _log_softmax(x: Symbol, *, axis: int = -1) -> Symbol:
    return x - _reduction(_log_sum_exp_of)(x, [axis])


def _linear_regressor(
    x: Symbol,
    *,
    coefficients: Any,
    intercepts: Any = None,
    targets: int = 1,
    post_transform: str = "NONE",
) -> Symbol:
    if post_transform != "NONE":
        raise NotImplementedError(f"it has the post_transform {post_transform}")
    bias = None if intercepts is None else np.array(intercepts)
    return x.dense(np.reshape(coefficients, (targets, -1)), bias)


_FUNCTIONS = "Tanh Sigmoid Relu Softplus Softsign Mish Abs Sqrt Reciprocal Exp Log Sin Cos Atan Erf"

OPERATORS: dict[str, Callable[..., Any]] = {
    "Gemm": _gemm,
    "MatMul": _matmul,
    "Add": _broadcasting(operator.add),
    "Sum": _broadcasting(operator.add),
    "Sub": _broadcasting(operator.sub),
    "Mul": _broadcasting(operator.mul),
    "Div": _broadcasting(_divide),
    "Pow": _broadcasting(operator.pow),
    "Max": _broadcasting(composites.maximum),
    "Min": _broadcasting(composites.minimum),
    "Mean": lambda *operands: _broadcasting(operator.add)(*operands) / len(operands),
    "Neg": operator.neg,
    **{name: _function(name.lower()) for name in _FUNCTIONS.split()},
    "Tan": lambda x: _function("sin")(x) / _function("cos")(x),
    "Sinh": composites.sinh,
    "Cosh": composites.cosh,
    "Swish": lambda x, *, alpha=1.0: x * (x if alpha == 1.0 else x * alpha).apply("sigmoid"),
    "Gelu": composites.gelu,
    "Elu": lambda x, *, alpha=1.0: composites.elu(x, alpha),
    "Celu": lambda x, *, alpha=1.0: composites.celu(x, alpha),
    "Selu": lambda x, *, alpha=composites.SELU_ALPHA, gamma=composites.SELU_SCALE: (
        composites.elu(x, alpha) * gamma
    ),
    "LeakyRelu": lambda x, *, alpha=0.01: composites.leaky_relu(x, alpha),
    "PRelu": composites.leaky_relu,
    "HardSigmoid": lambda x, *, alpha=0.2, beta=0.5: composites.hard_sigmoid(x, alpha, beta),
    "HardSwish": lambda x: x * composites.hard_sigmoid(x),
    "Clip": _clip,
    "Dropout": _dropout,
    "BatchNormalization": _batch_normalization,
    "LayerNormalization": _layer_normalization,
    "InstanceNormalization": _instance_normalization,
    "Softmax": lambda x, *, axis=-1: _log_softmax(x, axis=axis).apply("exp"),
    "LogSoftmax": _log_softmax,
    "ReduceSum": _reduction(sum_of),
    "ReduceMean": _reduction(mean_of),
    "ReduceMax": _reduction(maximum_of),
    "ReduceMin": _reduction(lambda x, groups: -maximum_of(-x, groups)),
    "ReduceSumSquare": _reduction(lambda x, groups: sum_of(x**2, groups)),
    "ReduceL2": _reduction(lambda x, groups: sum_of(x**2, groups).apply("sqrt")),
    "GlobalAveragePool": lambda x: _reduction(mean_of)(x, range(2, x.ndim)),
    "GlobalMaxPool": lambda x: _reduction(maximum_of)(x, range(2, x.ndim)),
    "Scaler": lambda x, *, offset=0.0, scale=1.0: (x - np.array(offset)) * np.array(scale),
    "LinearRegressor": _linear_regressor,
}
