"""Each operator of a shape, on CasADi's scalars.

They are applied by their codes, which is seven times faster than CasADi's overloaded functions.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import casadi

from pyomo_mlfp.compiler.operators import FUNCTIONS

Operator = Callable[..., Any]


def _unary(name: str) -> Operator:
    return partial(casadi.SX.unary, getattr(casadi, f"OP_{name.upper()}"))


def _binary(name: str) -> Operator:
    return partial(casadi.SX.binary, getattr(casadi, f"OP_{name.upper()}"))


def _chained(operator: Operator) -> Operator:
    return lambda *operands: reduce(operator, operands)


_add, _times, _raise, _both = map(_binary, ("add", "mul", "pow", "and"))
_if_else_zero = _binary("if_else_zero")
_COMPARISONS = {"<": _binary("lt"), "<=": _binary("le")}
_ZERO, _NAN, _PER_DECADE = casadi.SX(0), casadi.SX(math.nan), casadi.SX(1 / math.log(10))


def _power(base: Any, exponent: Any) -> Any:
    # 0**x depends on the sign of x alone; differentiating it as a power would take log(0).
    return _raise(base, casadi.sign(exponent) if base.is_zero() else exponent)


def _cube_root(x: Any) -> Any:
    sign = casadi.copysign(1, x)
    return sign * (sign * x) ** (1 / 3)


def _between(left: Operator, right: Operator, low: Any, middle: Any, high: Any) -> Any:
    return _both(left(low, middle), right(middle, high))


def undefined_below_zero(term: Any, x: Any) -> Any:
    """`term`, or NaN where `x` is negative."""
    return _add(term, _if_else_zero(_COMPARISONS["<"](x, _ZERO), _NAN))


OPERATORS: dict[str, Operator] = {
    **{name: _unary(name) for name in FUNCTIONS - {"abs", "log10"}},
    "abs": _unary("fabs"),
    "log10": lambda x: _times(OPERATORS["log"](x), _PER_DECADE),
    "cbrt": _cube_root,
    "sum": _chained(_add),
    "product": _times,
    "division": _binary("div"),
    "negation": _unary("neg"),
    "power": _power,
    "max": _chained(_binary("fmax")),
    "min": _chained(_binary("fmin")),
    "if": casadi.if_else,
    "equal": _binary("eq"),
    "unequal": _binary("ne"),
    **_COMPARISONS,
    **{
        f"{first} {second}": partial(_between, left, right)
        for first, left in _COMPARISONS.items()
        for second, right in _COMPARISONS.items()
    },
}
