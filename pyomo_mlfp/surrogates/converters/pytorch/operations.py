"""torch's elementary (ATen) operators as functions of symbols, by name without underscores.

Each gets all the positional arguments of the operator's schema, and the keywords that were given.
One with several results returns the leading ones. Any error sends the module to autograd.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing import conditions, layers, reductions, windows
from pyomo_mlfp.surrogates.converters.tracing.reductions import mean_of, reduced, sum_of
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol
from pyomo_mlfp.surrogates.networks.steps import Add, Multiply, Power, Sparse


def _times(value: Any, factor: Any) -> Any:
    return value if factor == 1 else value * factor


def _softplus(x: Symbol, beta: float, threshold: float) -> Symbol:
    # Past the threshold torch returns its input, which at 20 is softplus to within 1e-10.
    if threshold < 20.0:
        raise NotImplementedError("its threshold makes a jump")
    return _times(_times(x, beta).apply("softplus"), 1 / beta)


def _elu(x: Symbol, alpha: float, scale: float, input_scale: float) -> Symbol:
    if input_scale <= 0:
        raise NotImplementedError("its input scale is not positive")
    return _times(layers.elu(_times(x, input_scale), alpha * input_scale), scale / input_scale)


def _divide(a: Any, b: Any, *, rounding_mode: str | None = None) -> Symbol:
    if rounding_mode is not None:
        raise NotImplementedError("it rounds")
    return a / b


def _power(base: Any, exponent: Any) -> Symbol:
    """A root of a sum of squares is a norm written by hand, and has its kink."""
    is_root = isinstance(exponent, float) and 0 < exponent <= 0.5
    if is_root and _is_sum_of_squares(base.steps, base.number):
        return reductions.root(base, 1 / exponent)
    return base**exponent


def _is_sum_of_squares(steps: list[Any], number: int, *, is_term: bool = False) -> bool:
    match steps[number - 1] if number else None:
        case Power(exponent=2.0) | Multiply() as step:
            # The root of a single square is left to `Symbol`, which makes it `abs`.
            return is_term and step.operands[0] == step.operands[-1]
        case Add() | Sparse() as step if isinstance(step, Add) or (
            step.entries.min() >= 0 and not step.bias.any()
        ):
            return all(_is_sum_of_squares(steps, i, is_term=True) for i in set(step.operands))
    return False


def _add_product(bias: Any, a: Any, b: Any, *, beta: float = 1, alpha: float = 1) -> Symbol:
    if isinstance(a, Symbol) and isinstance(b, np.ndarray) and b.ndim == 2 and alpha == beta == 1:
        return a.dense(b.T, bias)
    return _times(layers.matmul(a, b), alpha) + _times(bias, beta)


def _over_axes(combine: Callable[..., Symbol]) -> Callable[..., Symbol]:
    def apply(x: Symbol, dim: Any = None, keepdim: bool = False, *, dtype: Any = None) -> Symbol:
        x = x if x.ndim else x.reshape((1,))
        axes = range(x.ndim) if dim in (None, []) else np.ravel(dim).tolist()
        return reduced(combine, x, axes, keepdims=keepdim)

    return apply


def _variance(
    x: Symbol, dim: Any, *, correction: float | None = None, keepdim: bool = False
) -> Symbol:
    mean = _over_axes(mean_of)(x, dim, True)
    count = x.size // mean.size - (1 if correction is None else correction)
    return _over_axes(sum_of)((x - mean) ** 2, dim, keepdim) / count


def _norm(x: Symbol, order: float, dim: Any, keepdim: bool, *, dtype: Any = None) -> Symbol:
    if order == math.inf:
        return _over_axes(reductions.maximum_of)(x.apply("abs"), dim, keepdim)
    if not order >= 1:
        raise NotImplementedError("its order is below 1")
    sizes = x if order % 2 == 0 else x.apply("abs")
    return reductions.root(_over_axes(sum_of)(sizes**order, dim, keepdim), order)


def _affine(
    x: Symbol, scale: Any, shift: Any, shaped: Callable[[Any], Any] = lambda w: w
) -> Symbol:
    x = x if scale is None else x * shaped(scale)
    return x if shift is None else x + shaped(shift)


def _batch_norm(
    x: Symbol,
    scale: Any,
    shift: Any,
    mean: Any,
    variance: Any,
    training: bool,
    _: float,
    eps: float,
) -> Symbol:
    if not training:
        return layers.batch_norm(x, mean, variance, scale, shift, eps)
    # Instance normalisation comes here, with the statistics of the sample itself.
    standardized = reductions.standardized(x, [0, *range(2, x.ndim)], eps)
    return _affine(standardized, scale, shift, partial(layers.per_channel, x=x))


def _layer_norm(x: Symbol, shape: list[int], scale: Any, shift: Any, eps: float) -> Symbol:
    return _affine(reductions.standardized(x, range(-len(shape), 0), eps), scale, shift)


def _group_norm(x: Symbol, scale: Any, shift: Any, batch: int, *sizes_and_eps: Any) -> Symbol:
    *_, groups, eps = sizes_and_eps
    standardized = reductions.standardized(x.reshape((batch, groups, -1)), [2], eps)
    return _affine(standardized.reshape(x.shape), scale, shift, partial(layers.per_channel, x=x))


def _layout(rank: int, strides: Any, pads: Any, gaps: Any) -> dict[str, Any]:
    strides, pads, gaps = (np.broadcast_to(sizes, rank).tolist() for sizes in (strides, pads, gaps))
    return {"strides": strides, "pads": pads * 2, "dilations": gaps}


def _convolution(x: Symbol, kernel: Any, bias: Any, *settings: Any) -> Symbol:
    strides, pads, gaps, is_transposed, output_padding, groups, *_ = settings
    layout = _layout(x.ndim - 2, strides, pads, gaps) | {"group": groups}
    if is_transposed:
        return windows.transposed_convolution(
            x, kernel, bias, output_padding=output_padding, **layout
        )
    return windows.convolution(x, kernel, bias, **layout)


def _max_pool(
    rank: int, x: Symbol, kernel: Any, strides: Any, pads: Any, gaps: Any, ceil: bool
) -> Symbol:
    layout = _layout(rank, strides or kernel, pads, gaps)
    images, kernel = x.reshape((1, -1, *x.shape[-rank:])), np.broadcast_to(kernel, rank).tolist()
    return windows.max_pool(images, kernel_shape=kernel, ceil_mode=ceil, **layout)


def _adaptive_max_pool(x: Symbol, sizes: list[int]) -> Symbol:
    kernel, rest = np.divmod(x.shape[-len(sizes) :], sizes)
    if rest.any():
        raise NotImplementedError("its windows differ in size")
    return _max_pool(len(sizes), x, kernel.tolist(), None, 0, 1, False)


_SAME_NAME = "tanh sigmoid relu mish abs reciprocal exp log sin cos atan erf"

OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: operator.methodcaller("apply", name) for name in _SAME_NAME.split()},
    **{name: getattr(np, name) for name in ("log1p", "expm1", "log2", "log10", "exp2")},
    **dict.fromkeys(["clone", "to_copy"], lambda x, **_: x),
    "copy": lambda target, source, _: source,
    "silu": operator.methodcaller("apply", "swish"),
    "softplus": _softplus,
    "gelu": layers.gelu,
    "elu": _elu,
    "celu": layers.celu,
    "glu": layers.glu,
    "leaky_relu": layers.leaky_relu,
    "prelu_kernel": layers.leaky_relu,
    "hardtanh": layers.clip,
    "hardsigmoid": layers.hard_sigmoid,
    "softshrink": layers.soft_shrink,
    "log_sigmoid_forward": layers.log_sigmoid,
    "threshold": lambda x, limit, value: conditions.where(conditions.greater(x, limit), x, value),
    "rsqrt": lambda x: x**-0.5,
    "erfc": lambda x: 1.0 - x.apply("erf"),
    **layers.DERIVED,
    "clamp": layers.clip,
    "clamp_min": layers.maximum,
    "clamp_max": layers.minimum,
    "maximum": layers.maximum,
    "minimum": layers.minimum,
    "logaddexp": lambda a, b: a + (b - a).apply("softplus"),
    "neg": operator.neg,
    "add": lambda a, b, alpha=1: a + _times(b, alpha),
    "sub": lambda a, b, alpha=1: a - _times(b, alpha),
    "rsub": lambda a, b, alpha=1: b - _times(a, alpha),
    "mul": operator.mul,
    "div": _divide,
    "pow": _power,
    "sqrt": lambda x: _power(x, 0.5),
    "addcmul": lambda a, b, c, *, value=1: a + _times(b * c, value),
    "addcdiv": lambda a, b, c, *, value=1: a + _times(b / c, value),
    "lerp": lambda a, b, weight: a + weight * (b - a),
    **dict.fromkeys(["mm", "bmm", "mv", "dot"], layers.matmul),
    **dict.fromkeys(["addmm", "addmv", "baddbmm"], _add_product),
    "sum": _over_axes(sum_of),
    "mean": _over_axes(mean_of),
    "prod": _over_axes(reductions.product_of),
    "logsumexp": _over_axes(reductions.log_sum_exp_of),
    **dict.fromkeys(["max", "amax"], _over_axes(reductions.maximum_of)),
    **dict.fromkeys(["min", "amin"], _over_axes(reductions.minimum_of)),
    "var": _variance,
    "std": lambda *args, **options: reductions.root(_variance(*args, **options)),
    "var_mean": lambda x, dim, **options: (
        _variance(x, dim, **options),
        _over_axes(mean_of)(x, dim),
    ),
    "linalg_vector_norm": _norm,
    **dict.fromkeys(
        ["softmax", "safe_softmax"], lambda x, dim, _: reductions.log_softmax(x, dim).apply("exp")
    ),
    "log_softmax": lambda x, dim, _: reductions.log_softmax(x, dim),
    "native_batch_norm": _batch_norm,
    "native_batch_norm_legit_no_training": lambda *args: _batch_norm(*args[:5], False, *args[5:]),  # type: ignore[call-arg]
    "native_layer_norm": _layer_norm,
    "native_group_norm": _group_norm,
    "convolution": _convolution,
    **{f"max_pool{rank}d_with_indices": partial(_max_pool, rank) for rank in (2, 3)},
    **dict.fromkeys(["adaptive_max_pool2d", "adaptive_max_pool3d"], _adaptive_max_pool),
    **dict.fromkeys(["gt", "ge"], conditions.greater),
    **dict.fromkeys(["lt", "le"], lambda a, b: conditions.greater(b, a)),
    **dict.fromkeys(["logical_not", "bitwise_not"], lambda condition: 1 - condition),
    "where": conditions.where,
    "masked_fill": lambda x, mask, value: conditions.where(mask, value, x),
}
