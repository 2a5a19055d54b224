"""The torch functions that a chain may hold, by name, as functions of symbols.

Parameters carry torch's names, since callers may pass them by keyword. A call with any other
argument fails to bind, and the module then goes to autograd.
"""

from collections.abc import Callable
from typing import Any

from pyomo_mlfp.surrogates.converters.tracing import layers
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol

# These read nothing of a tensor's values.
DESCRIBING = frozenset(
    "shape size dim ndim ndimension numel len dtype device is_cuda is_cpu is_floating_point "  # noqa: SIM905
    "requires_grad is_nested layout zeros_like ones_like full_like new_zeros new_ones new_full "
    "new_tensor".split()
)
# These keep the values of their first argument, in order.
RESHAPING = frozenset(
    "view reshape view_as reshape_as flatten unflatten squeeze unsqueeze contiguous clone "  # noqa: SIM905
    "detach float double half bfloat16 to type type_as cpu as_tensor atleast_1d atleast_2d "
    "ravel positive".split()
)
# These pick elements of their first argument.
SELECTING = frozenset(["getitem", "t", "T", "mT", "transpose", "permute", "select", "narrow"])


def _plain(function: str) -> Callable[..., Symbol]:
    return lambda input, inplace=False: input.apply(function)


def _softplus(input: Symbol, beta: float = 1.0, threshold: float = 20.0) -> Symbol:
    # Past the threshold torch returns its input, which at 20 is softplus to within 1e-10.
    if threshold < 20.0:
        raise NotImplementedError
    return input.apply("softplus") if beta == 1.0 else (input * beta).apply("softplus") / beta


def _dropout(input: Symbol, p: float = 0.5, training: bool = True, inplace: bool = False) -> Symbol:
    if training and p:
        raise NotImplementedError
    return input


def _batch_norm(
    input: Symbol,
    running_mean: Any,
    running_var: Any,
    weight: Any = None,
    bias: Any = None,
    training: bool = False,
    momentum: float = 0.1,
    eps: float = 1e-5,
    cudnn_enabled: bool = False,
) -> Symbol:
    if training:
        raise NotImplementedError
    return layers.batch_norm(input, running_mean, running_var, weight, bias, eps)


def _add(input: Any, other: Any, *, alpha: float = 1.0) -> Symbol:
    return input + (other if alpha == 1.0 else other * alpha)


def _clamp(input: Symbol, min: Any = None, max: Any = None) -> Symbol:
    return layers.clip(input, min, max)


_SAME_NAME = "tanh sigmoid relu mish softsign abs square sqrt reciprocal exp log sin cos atan erf"

OPERATIONS: dict[str, Callable[..., Symbol]] = {
    **{name: _plain(name) for name in _SAME_NAME.split()},
    "silu": _plain("swish"),
    "special_expit": _plain("sigmoid"),
    "arctan": _plain("atan"),
    "softplus": _softplus,
    "gelu": lambda input, approximate="none": layers.gelu(input, approximate),
    "elu": lambda input, alpha=1.0, inplace=False: layers.elu(input, alpha),
    "celu": lambda input, alpha=1.0, inplace=False: layers.celu(input, alpha),
    "selu": lambda input, inplace=False: layers.elu(input, layers.SELU_ALPHA) * layers.SELU_SCALE,
    "leaky_relu": lambda input, negative_slope=0.01, inplace=False: layers.leaky_relu(
        input, negative_slope
    ),
    "prelu": lambda input, weight: layers.leaky_relu(input, layers.per_channel(weight, input)),
    "relu6": lambda input, inplace=False: _clamp(input, 0.0, 6.0),
    "hardtanh": lambda input, min_val=-1.0, max_val=1.0, inplace=False: _clamp(
        input, min_val, max_val
    ),
    "hardsigmoid": lambda input, inplace=False: layers.hard_sigmoid(input),
    "hardswish": lambda input, inplace=False: input * layers.hard_sigmoid(input),
    "log_sigmoid": lambda input: -(-input).apply("softplus"),
    "tanhshrink": lambda input: input - input.apply("tanh"),
    "log1p": lambda input: (input + 1.0).apply("log"),
    "expm1": lambda input: input.apply("exp") - 1.0,
    "rsqrt": lambda input: input**-0.5,
    "sinh": layers.sinh,
    "cosh": layers.cosh,
    "clamp": _clamp,
    "clip": _clamp,
    "clamp_min": _clamp,
    "clamp_max": lambda input, max: _clamp(input, None, max),
    "maximum": layers.maximum,
    "minimum": layers.minimum,
    "neg": lambda input: -input,
    "add": _add,
    "radd": _add,
    "sub": lambda input, other, *, alpha=1.0: _add(input, other, alpha=-alpha),
    "rsub": lambda input, other: other - input,
    "mul": lambda input, other: input * other,
    "rmul": lambda input, other: input * other,
    "div": lambda input, other: input / other,
    "truediv": lambda input, other: input / other,
    "rdiv": lambda input, other: other / input,
    "pow": lambda input, exponent: input**exponent,
    "rpow": lambda input, other: other**input,
    "linear": lambda input, weight, bias=None: input.dense(weight, bias),
    "matmul": layers.matmul,
    "mm": layers.matmul,
    "mv": layers.matmul,
    "addmm": lambda input, mat1, mat2: layers.matmul(mat1, mat2) + input,
    "batch_norm": _batch_norm,
    **dict.fromkeys(["dropout", "dropout1d", "alpha_dropout"], _dropout),
}
_ALIASES = {"multiply": "mul", "divide": "div", "true_divide": "div", "subtract": "sub"}
OPERATIONS |= {alias: OPERATIONS[name] for alias, name in _ALIASES.items()}
