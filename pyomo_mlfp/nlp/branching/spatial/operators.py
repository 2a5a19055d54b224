"""Each operator of an expression graph, on numbers and on enclosures."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.expression_graph import Operation
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, either, is_undefined, matched
from pyomo_mlfp.surrogates.bounds.piecewise import activated, maximum, minimum, one_of, stepped
from pyomo_mlfp.surrogates.bounds.smooth import power, product, quotient

_CURVES = (
    *("exp", "log", "log10", "sqrt", "cbrt", "abs", "sin", "cos", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
_ORDERS = {"<": operator.lt, "<=": operator.le}
JUMPS = frozenset({"ceil", "floor", "if", "equal", "unequal", *_ORDERS})
JUMPS |= {f"{first} {second}" for first in _ORDERS for second in _ORDERS}


def evaluate(
    operations: Sequence[Operation], variable: Callable[[int], Any], constants: Array
) -> Any:
    """The program's last line, on arrays of shape `(n_terms, k)` or on enclosures.

    `variable` gives a slot's values, and `constants` has a column for each slot.
    """
    lines: list[Any] = []
    for name, operands, argument in operations:
        values = [lines[i] for i in operands]
        if name == "variable":
            lines.append(variable(int(argument)))
        elif name == "constant":
            lines.append(constants[:, int(argument), None])
        elif name == "number":
            lines.append(np.float64(argument))
        elif not any(isinstance(value, Enclosure) for value in values):
            lines.append(ON_NUMBERS[name](*values))
        elif name == "product" and (base := _beside_its_log(operations, operands, lines)):
            lines.append(activated("z log z", base))
        else:
            lines.append(ON_ENCLOSURES[name](*values))
    return lines[-1]


def _beside_its_log(
    operations: Sequence[Operation], operands: tuple[int, ...], lines: list[Any]
) -> Enclosure | None:
    """The `z` of a product `z * log(z)`, which is bounded near zero although one factor is not."""
    for factor, other in (operands, operands[::-1]):
        if (
            operations[other].name == "log"
            and lines[operations[other].operands[0]] is lines[factor]
        ):
            return lines[factor]
    return None


def _power(base: Any, exponent: Any) -> Enclosure:
    if isinstance(exponent, float):
        return power(base, exponent)
    base, exponent = matched(base, exponent)
    lower, upper = exponent.range
    may_be_negative = base.range.lower < 0
    size = activated("abs", base) if may_be_negative.any() else base
    magnitude = activated("exp", product(exponent, activated("log", size)))
    if not may_be_negative.any():
        return magnitude
    # A negative base needs a whole exponent, whose parity gives the sign.
    has_even, has_odd = (2 * np.ceil((lower - odd) / 2) + odd <= upper for odd in (0, 1))
    signs = (base.range.upper >= 0) | has_even, may_be_negative & has_odd
    return one_of(magnitude, -magnitude, *signs, base + exponent)


def _truth(a: Enclosure, b: Enclosure, always: Mask, sometimes: Mask) -> Enclosure:
    # A comparison with NaN is false.
    never = is_undefined(a) | is_undefined(b)
    result = stepped(a - b, np.where(never, 0.0, always), np.where(never, 0.0, sometimes))
    return replace(result, undefined=None)


def _ordered(holds: Callable[[Array, Array], Mask], first: Any, second: Any) -> Any:
    if not isinstance(first, Enclosure) and not isinstance(second, Enclosure):
        return 1.0 * holds(first, second)
    a, b = matched(first, second)
    return _truth(a, b, holds(a.range.upper, b.range.lower), holds(a.range.lower, b.range.upper))


def _equal(first: Any, second: Any) -> Enclosure:
    a, b = matched(first, second)
    (a_lower, a_upper), (b_lower, b_upper) = a.range, b.range
    always = (a_upper <= b_lower) & (b_upper <= a_lower)
    return _truth(a, b, always, (a_lower <= b_upper) & (b_lower <= a_upper))


def _between(left: Any, right: Any, low: Any, middle: Any, high: Any) -> Any:
    return product(_ordered(left, low, middle), _ordered(right, middle, high))


def _if(condition: Any, then: Any, otherwise: Any) -> Enclosure:
    given = (condition, then, otherwise)
    anchor = next(item for item in given if isinstance(item, Enclosure))
    condition, then, otherwise = (matched(item, anchor)[0] for item in given)
    lower, upper = condition.range
    result = one_of(
        then, otherwise, (lower != 0) | (upper != 0), (lower <= 0) & (upper >= 0), condition
    )
    # A comparison has no slopes of its own, but knows which variables decide it.
    result.node.advise = condition.node.advise or result.node.advise
    result.undefined = either(result.undefined, condition.undefined)
    return result


def _rounded(function: Callable[[Array], Array], x: Enclosure) -> Enclosure:
    return stepped(x, *map(function, x.range))


def _folded(function: Callable[[Any, Any], Any], on_numbers: Any = None) -> Callable[..., Any]:
    def pair(a: Any, b: Any) -> Any:
        is_enclosed = isinstance(a, Enclosure) or isinstance(b, Enclosure)
        return (function if is_enclosed or on_numbers is None else on_numbers)(a, b)

    return lambda *operands: reduce(pair, operands)


_SHARED: dict[str, Callable[..., Any]] = {
    "sum": _folded(operator.add),
    "negation": operator.neg,
    "product": product,
    "max": _folded(maximum, np.fmax),
    "min": _folded(minimum, np.fmin),
    **{name: partial(_ordered, holds) for name, holds in _ORDERS.items()},
    **{
        f"{first} {second}": partial(_between, left, right)
        for first, left in _ORDERS.items()
        for second, right in _ORDERS.items()
    },
}
ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **_SHARED,
    **{name: getattr(np, name) for name in (*_CURVES, "tan", "ceil", "floor", "power")},
    "division": np.divide,
    "equal": lambda a, b: 1.0 * (a == b),
    "unequal": lambda a, b: 1.0 * (a != b),
    "if": lambda condition, then, otherwise: np.where(condition != 0, then, otherwise),
}
ON_ENCLOSURES: dict[str, Callable[..., Any]] = {
    **_SHARED,
    **{name: partial(activated, name) for name in _CURVES},
    "tan": lambda x: quotient(activated("sin", x), activated("cos", x)),
    "ceil": partial(_rounded, np.ceil),
    "floor": partial(_rounded, np.floor),
    "power": _power,
    "division": quotient,
    "equal": _equal,
    "unequal": lambda a, b: 1.0 - _equal(a, b),
    "if": _if,
}
