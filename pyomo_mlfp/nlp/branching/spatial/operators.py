"""Each operator of an expression graph, on numbers and on enclosures."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.expression_graph import Operation
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, either, matched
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
    # Equal subexpressions share one object, so that `z * z` and `z * log(z)` are recognised.
    known: dict[tuple[Any, ...], Any] = {}
    for name, operands, argument in operations:
        values = [lines[i] for i in operands]
        leaf = constants[:, int(argument)].tobytes() if name == "constant" else argument
        if (key := (name, leaf, *map(id, values))) in known:
            line = known[key]
        elif name == "variable":
            line = variable(int(argument))
        elif name == "constant":
            line = constants[:, int(argument), None]
        elif name == "number":
            line = np.float64(argument)
        elif not any(isinstance(value, Enclosure) for value in values):
            line = ON_NUMBERS[name](*values)
        elif name != "product" or not (line := _times_own_log(operations, operands, lines)):
            line = ON_ENCLOSURES[name](*values)
        known[key] = line
        lines.append(line)
    return lines[-1]


def _times_own_log(
    operations: Sequence[Operation], operands: tuple[int, ...], lines: list[Any]
) -> Enclosure | None:
    """A product `z * log(z)` or `c * z * log(z)`: it is bounded near zero, and `log(z)` is not."""
    for factor, other in (operands, operands[::-1]):
        if operations[other].name != "log" or not isinstance(lines[other], Enclosure):
            continue
        z = lines[operations[other].operands[0]]
        if lines[factor] is z:
            return activated("z log z", z)
        if operations[factor].name == "product":
            first, second = (lines[i] for i in operations[factor].operands)
            if first is z or second is z:
                return product(second if first is z else first, activated("z log z", z))
    return None


def _without_poles(function: Callable[..., Array]) -> Callable[..., Array]:
    """NaN where a zero gives an infinity, which a later operation could make finite again."""

    def guarded(*operands: Array) -> Array:
        result = function(*operands)
        has_zero = reduce(operator.or_, (operand == 0 for operand in operands))
        return np.where(np.isinf(result) & has_zero, np.nan, result)

    return guarded


def _compared(holds: Callable[[Array, Array], Mask], a: Array, b: Array) -> Array:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))


def _if_on_numbers(condition: Array, then: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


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
    return stepped(a - b, always.astype(np.float64), sometimes.astype(np.float64))


def _ordered(holds: Callable[[Array, Array], Mask], first: Any, second: Any) -> Any:
    if not isinstance(first, Enclosure) and not isinstance(second, Enclosure):
        return _compared(holds, first, second)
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
    "max": _folded(maximum, np.maximum),
    "min": _folded(minimum, np.minimum),
    **{name: partial(_ordered, holds) for name, holds in _ORDERS.items()},
    **{
        f"{first} {second}": partial(_between, left, right)
        for first, left in _ORDERS.items()
        for second, right in _ORDERS.items()
    },
}
ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **_SHARED,
    **{name: getattr(np, name) for name in (*_CURVES, "tan", "ceil", "floor")},
    **{name: _without_poles(getattr(np, name)) for name in ("log", "log10", "power")},
    "division": _without_poles(np.divide),
    "equal": partial(_compared, operator.eq),
    "unequal": partial(_compared, operator.ne),
    "if": _if_on_numbers,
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
