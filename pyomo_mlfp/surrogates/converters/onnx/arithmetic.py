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

from pyomo_mlfp.surrogates.converters.tracing import conditions, layers, reductions, windows
from pyomo_mlfp.surrogates.converters.tracing.reductions import (
    log_softmax,
    maximum_of,
    mean_of,
    reduced,
    standardized,
    sum_of,
)
from pyomo_mlfp.surrogates.converters.tracing.symbol import (
    Symbol,
    check_size,
    rearranged,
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
    if not isinstance(a, Symbol) and not isinstance(b, Symbol) and a.dtype.kind == "i":
        return np.trunc(a / b).astype(np.int64)
    return a / b


def _matmul(a: Any, b: Any) -> Any:
    if not isinstance(a, Symbol) and not isinstance(b, Symbol):
        check_size(a.size * b.size // max(a.shape[-1], 1))
    return layers.matmul(a, b)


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
    return layers.clip(x, limits.get("min", lower), limits.get("max", upper))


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
    return layers.batch_norm(x, mean, variance, scale, shift, epsilon)


def _layer_normalization(
    x: Symbol,
    scale: Any,
    shift: Any = None,
    *,
    axis: int = -1,
    epsilon: float = 1e-5,
    stash_type: int = 1,
) -> Symbol:
    result = standardized(x, range(axis % x.ndim, x.ndim), epsilon) * scale
    return result if shift is None else result + shift


def _instance_normalization(x: Symbol, scale: Any, shift: Any, *, epsilon: float = 1e-5) -> Symbol:
    scale, shift = (layers.per_channel(part, x) for part in (scale, shift))
    return _layer_normalization(x, scale, shift, axis=2, epsilon=epsilon)


def _group_normalization(
    x: Symbol,
    scale: Any,
    shift: Any,
    *,
    num_groups: int,
    epsilon: float = 1e-5,
    stash_type: int = 1,
) -> Symbol:
    result = standardized(x.reshape((x.shape[0], num_groups, -1)), [2], epsilon).reshape(x.shape)
    # Before opset 21, the scale and the shift are given for each group.
    scale, shift = (
        layers.per_channel(np.repeat(a, x.shape[1] // a.size), x) for a in (scale, shift)
    )
    return result.scaled(scale, shift)


def _not(flags: Any) -> Any:
    return 1 - flags if isinstance(flags, conditions.Condition) else np.logical_not(flags)


def _where(*operands: Any) -> Any:
    check_size(math.prod(np.broadcast_shapes(*(operand.shape for operand in operands))))
    return conditions.where(*operands)


def _reduction(combine: Callable[[Symbol, np.ndarray], Symbol]) -> Callable[..., Symbol]:
    def apply(
        x: Symbol,
        axes_input: Any = None,
        *,
        axes: Any = (),
        keepdims: int = 1,
        noop_with_empty_axes: int = 0,
    ) -> Symbol:
        chosen = np.ravel(axes if axes_input is None else axes_input).tolist()
        chosen = chosen or ([] if noop_with_empty_axes else list(range(x.ndim)))
        return reduced(combine, x, chosen, keepdims=bool(keepdims))

    return apply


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
    bias = np.array(intercepts) if intercepts else None
    return x.dense(np.reshape(coefficients, (targets, -1)), bias)


_FUNCTIONS = "Tanh Sigmoid Relu Softplus Softsign Mish Abs Sqrt Reciprocal Exp Log Sin Cos Atan Erf"
_DERIVED = "Tan Asin Acos Sinh Cosh Asinh Acosh Atanh HardSwish"

OPERATORS: dict[str, Callable[..., Any]] = {
    "Gemm": _gemm,
    "MatMul": _matmul,
    "Add": _broadcasting(operator.add),
    "Sum": _broadcasting(operator.add),
    "Sub": _broadcasting(operator.sub),
    "Mul": _broadcasting(operator.mul),
    "Div": _broadcasting(_divide),
    "Pow": _broadcasting(operator.pow),
    "Max": _broadcasting(layers.maximum),
    "Min": _broadcasting(layers.minimum),
    "Mean": lambda *operands: _broadcasting(operator.add)(*operands) / len(operands),
    "Neg": operator.neg,
    **{name: _function(name.lower()) for name in _FUNCTIONS.split()},
    **{name: layers.DERIVED[name.lower()] for name in _DERIVED.split()},
    "Swish": lambda x, *, alpha=1.0: x * (x if alpha == 1.0 else x * alpha).apply("sigmoid"),
    "Gelu": layers.gelu,
    "Elu": lambda x, *, alpha=1.0: layers.elu(x, alpha),
    "Celu": lambda x, *, alpha=1.0: layers.celu(x, alpha),
    "Selu": lambda x, *, alpha=layers.SELU_ALPHA, gamma=layers.SELU_SCALE: (
        layers.elu(x, alpha) * gamma
    ),
    "LeakyRelu": lambda x, *, alpha=0.01: layers.leaky_relu(x, alpha),
    "PRelu": layers.leaky_relu,
    "HardSigmoid": lambda x, *, alpha=0.2, beta=0.5: layers.hard_sigmoid(x, alpha, beta),
    "Clip": _clip,
    "Dropout": _dropout,
    "BatchNormalization": _batch_normalization,
    "LayerNormalization": _layer_normalization,
    "InstanceNormalization": _instance_normalization,
    "GroupNormalization": _group_normalization,
    "RMSNormalization": lambda x, scale, *, axis=-1, epsilon=1e-5, stash_type=1: (
        reductions.unit_mean_square(x, range(axis % x.ndim, x.ndim), epsilon) * scale
    ),
    "Greater": _broadcasting(conditions.greater),
    "Less": _broadcasting(lambda a, b: conditions.greater(b, a)),
    "GreaterOrEqual": _broadcasting(lambda a, b: _not(conditions.greater(b, a))),
    "LessOrEqual": _broadcasting(lambda a, b: _not(conditions.greater(a, b))),
    "Equal": _broadcasting(np.equal),
    "Not": _not,
    "Where": _where,
    "Softmax": lambda x, *, axis=-1: log_softmax(x, axis).apply("exp"),
    "LogSoftmax": lambda x, *, axis=-1: log_softmax(x, axis),
    "ReduceSum": _reduction(sum_of),
    "ReduceMean": _reduction(mean_of),
    "ReduceMax": _reduction(maximum_of),
    "ReduceMin": _reduction(reductions.minimum_of),
    "ReduceProd": _reduction(reductions.product_of),
    "ReduceLogSumExp": _reduction(reductions.log_sum_exp_of),
    "ReduceLogSum": _reduction(lambda x, groups: sum_of(x, groups).apply("log")),
    "ReduceL1": _reduction(lambda x, groups: sum_of(x.apply("abs"), groups)),
    "ReduceSumSquare": _reduction(lambda x, groups: sum_of(x**2, groups)),
    "ReduceL2": _reduction(lambda x, groups: sum_of(x**2, groups).apply("sqrt")),
    "GlobalAveragePool": lambda x: _reduction(mean_of)(x, range(2, x.ndim)),
    "GlobalMaxPool": lambda x: _reduction(maximum_of)(x, range(2, x.ndim)),
    "Conv": windows.convolution,
    "ConvTranspose": windows.transposed_convolution,
    "AveragePool": windows.average_pool,
    "MaxPool": windows.max_pool,
    "Scaler": lambda x, *, offset=0.0, scale=1.0: (x - np.array(offset)) * np.array(scale),
    "LinearRegressor": _linear_regressor,
}
