"""Arrays that depend on a model's input, and record the steps applied to them."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.networks.steps import (
    Add,
    Apply,
    Dense,
    Maximum,
    Multiply,
    Power,
    Scale,
    Sparse,
    Step,
)

# The most entries of a sparse step: a convolution has one per output, channel and kernel element.
MAX_ENTRIES = 20_000_000
# The most numbers that all of a program's values and sparse steps may hold together.
MAX_NUMBERS = 60_000_000

# numpy's functions, by name.
_UNARY: dict[str, Callable[["Symbol"], "Symbol"]] = {
    **{
        name: operator.methodcaller("apply", name)
        for name in ("exp", "log", "sqrt", "square", "reciprocal", "sin", "cos", "tanh")
    },
    "negative": operator.neg,
    "absolute": operator.methodcaller("apply", "abs"),
    "exp2": lambda x: 2.0**x,
    "exp10": lambda x: 10.0**x,
    "expm1": lambda x: x.apply("exp") - 1.0,
    "log2": lambda x: x.apply("log") / math.log(2.0),
    "log10": lambda x: x.apply("log") / math.log(10.0),
    "log1p": lambda x: (x + 1.0).apply("log"),
}
_BINARY = {"add": "add", "subtract": "sub", "multiply": "mul", "divide": "truediv", "power": "pow"}


class Recording(list[Step]):
    """The steps of a program, with a count of the numbers that they and their values hold."""

    n_numbers = 0


class Symbol:
    """Value `number` of the program `steps`, seen as an array of `shape` for a batch of one."""

    def __init__(self, steps: list[Step], number: int, shape: Sequence[int]) -> None:
        self.steps, self.number, self.shape = steps, number, tuple(shape)
        self.size, self.ndim = math.prod(shape), len(shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """Record `np.log(symbol)`, `array * symbol` and the like."""
        name = ufunc.__name__
        if method == "__call__" and not options:
            if name in _UNARY:
                return _UNARY[name](self)
            if name in ("maximum", "minimum"):
                return getattr(self, name)(operands[operands[0] is self])
            if name in _BINARY:
                reflected = operands[0] is not self
                return getattr(self, f"__{'r' * reflected}{_BINARY[name]}__")(
                    operands[not reflected]
                )
        raise NotImplementedError(f"it uses {name}")

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in (np.concatenate, np.stack, np.hstack, np.column_stack):
            raise NotImplementedError(
                f"it uses {function.__name__} on a value that depends on the input"
            )
        return rearranged(lambda *parts: function(parts, *args[1:], **options), *args[0])

    def __getitem__(self, index: Any) -> "Symbol":
        return rearranged(lambda places: places[index], self)

    def __array__(self, *args: Any, **kwargs: Any) -> Array:
        raise NotImplementedError("a value that depends on the input stands for a constant")

    def __bool__(self) -> bool:
        raise NotImplementedError("a value that depends on the input stands for a flag")

    def __add__(self, other: Any) -> "Symbol":
        return self._pair(Add, other) if isinstance(other, Symbol) else self.scaled(1.0, other)

    def __mul__(self, other: Any) -> "Symbol":
        if getattr(other, "__array_ufunc__", True) is None:
            # numpy's sign that the other operand, a `Condition`, is to do the work.
            return NotImplemented
        return self._pair(Multiply, other) if isinstance(other, Symbol) else self.scaled(other, 0.0)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Symbol":
        return self.scaled(-1.0, 0.0)

    def __sub__(self, other: Any) -> "Symbol":
        return self + np.negative(other)

    def __rsub__(self, other: Any) -> "Symbol":
        return self.scaled(-1.0, other)

    def __truediv__(self, other: Any) -> "Symbol":
        return self * np.divide(1.0, other)

    def __rtruediv__(self, other: Any) -> "Symbol":
        return self.apply("reciprocal") * other

    def __pow__(self, other: Any) -> "Symbol":
        if isinstance(other, Symbol):
            return (self.apply("log") * other).apply("exp")
        base = self.broadcast_to(np.broadcast_shapes(self.shape, np.shape(other)))
        exponent, *others = np.unique(np.asarray(other, dtype=np.float64)).tolist()
        if others:
            # Each exponent acts on its own elements, with the others set to 1.
            masks = {power: 1.0 * np.equal(other, power) for power in (exponent, *others)}
            parts = [base.scaled(m, 1.0 - m) ** power * m for power, m in masks.items()]
            return sum(parts[1:], parts[0])
        if exponent in (0.0, 1.0):
            return base.scaled(exponent, 1.0 - exponent)
        if exponent == 0.5 and (root := base._square_root()) is not None:
            return root
        return base.then(Power((base.number,), exponent))

    def __rpow__(self, other: Any) -> "Symbol":
        return (self * np.log(other)).apply("exp")

    def then(self, step: Step, shape: Sequence[int] | None = None) -> "Symbol":
        """Record `step`, and return its result."""
        self.steps.append(step)
        result = Symbol(self.steps, len(self.steps), self.shape if shape is None else shape)
        if isinstance(self.steps, Recording):
            self.steps.n_numbers += result.size + (
                len(step.entries) if isinstance(step, Sparse) else 0
            )
            if self.steps.n_numbers > MAX_NUMBERS:
                raise ValueError(f"the model passes the limit of {MAX_NUMBERS:,} numbers in all")
        return result

    def apply(self, function: str) -> "Symbol":
        if function == "sqrt" and (root := self._square_root()) is not None:
            return root
        return self.then(Apply((self.number,), function))

    def maximum(self, other: Any) -> "Symbol":
        return self._pair(Maximum, other if isinstance(other, Symbol) else self.scaled(0.0, other))

    def minimum(self, other: Any) -> "Symbol":
        return -(-self).maximum(-other)

    def scaled(self, scale: Any, shift: Any) -> "Symbol":
        """`self * scale + shift` for constants, merged with a scaling just before it."""
        source = self.broadcast_to(
            np.broadcast_shapes(self.shape, np.shape(scale), np.shape(shift))
        )
        scale, shift = source._per_element(scale), source._per_element(shift)
        last = self.steps[source.number - 1] if source.number else None
        if isinstance(last, Scale):
            return source.then(Scale(last.operands, last.scale * scale, last.shift * scale + shift))
        return source.then(Scale((source.number,), scale, shift))

    def astype(self, dtype: Any) -> "Symbol":
        """A cast to another precision, as before a skorch net. The symbol stays exact."""
        if not np.issubdtype(dtype, np.floating):
            raise NotImplementedError("it rounds")
        return self

    def reshape(self, shape: Sequence[int]) -> "Symbol":
        reshaped = np.broadcast_to(False, self.size).reshape(shape)
        return Symbol(self.steps, self.number, reshaped.shape)

    def broadcast_to(self, shape: Sequence[int]) -> "Symbol":
        if math.prod(shape) == self.size:
            return Symbol(self.steps, self.number, shape)
        return rearranged(lambda places: np.broadcast_to(places, shape), self)

    def dense(self, matrix: Array, bias: Any = None) -> "Symbol":
        """`self @ matrix.T + bias`. The matrix is kept, not copied."""
        matrix = np.ascontiguousarray(matrix, dtype=np.float64)
        if matrix.ndim != 2 or matrix.shape[1:] != self.shape[-1:]:
            raise ValueError(f"weights {matrix.shape} do not fit values of shape {self.shape}")
        shape = (*self.shape[:-1], len(matrix))
        if self.size != matrix.shape[1]:
            places = np.arange(self.size).reshape(*self.shape[:-1], 1, -1)
            result = weighted_sums([self], places, matrix, shape)
        elif isinstance(bias, np.ndarray) and bias.shape == shape[-1:]:
            return self.then(Dense((self.number,), matrix, bias.astype(np.float64)), shape)
        else:
            result = self.then(Dense((self.number,), matrix, np.zeros(len(matrix))), shape)
        return result if bias is None else result + bias

    def _square_root(self) -> "Symbol | None":
        """`abs(a)` if this is `a**2`, so that the kink in `sqrt(a**2)` is known as one."""
        match self.steps[self.number - 1] if self.number else None:
            case Power(exponent=2.0) | Apply(function="square") | Multiply() as step:
                if step.operands[0] == step.operands[-1]:
                    return self.then(Apply(step.operands[:1], "abs"))
        return None

    def _pair(self, kind: type[Add | Multiply | Maximum], other: "Symbol") -> "Symbol":
        shape = np.broadcast_shapes(self.shape, other.shape)
        operands = (self.broadcast_to(shape).number, other.broadcast_to(shape).number)
        return self.then(kind(operands), shape)

    def _per_element(self, constant: Any) -> Array:
        values = np.asarray(constant, dtype=np.float64)
        return (values if values.size == 1 else np.broadcast_to(values, self.shape)).flatten()


def arguments(shapes: Sequence[Sequence[int]]) -> list[Symbol]:
    """Start a program whose input holds arrays of these shapes, end to end."""
    sizes = [math.prod(shape) for shape in shapes]
    check_size(sum(sizes))
    whole, ends = Symbol(Recording(), 0, (sum(sizes),)), np.cumsum(sizes).tolist()
    return [
        whole[end - size : end].reshape(shape)
        for shape, size, end in zip(shapes, sizes, ends, strict=True)
    ]


def end_to_end(parts: Sequence[Any]) -> Any:
    """The elements of all the symbols or arrays, as one vector."""
    return np.concatenate([part.reshape((-1,)) for part in parts])


def rearranged(move: Callable[..., Any], *parts: Any) -> Any:
    """`move(*parts)`, for a function that only selects, repeats or joins elements."""
    symbols = [part for part in parts if isinstance(part, Symbol)]
    if not symbols:
        return move(*parts)
    # Number the symbols' elements from 0 up and the constants' from -1 down, and move the numbers.
    places, constants, used = [], np.zeros(0), 0
    for part in parts:
        if isinstance(part, Symbol):
            places.append(used + np.arange(part.size).reshape(part.shape))
            used += part.size
        else:
            places.append(-1 - len(constants) - np.arange(np.size(part)).reshape(np.shape(part)))
            constants = np.append(constants, part)
    moved = np.asarray(move(*places))
    check_size(moved.size)
    if len(symbols) == 1 and np.array_equal(moved.ravel(), np.arange(used)):
        return symbols[0].reshape(moved.shape)
    bias = np.append(0.0, constants)[np.maximum(-moved, 0)]
    return weighted_sums(symbols, moved[..., None], 1.0, moved.shape, bias)


def weighted_sums(
    sources: Sequence[Symbol], places: Indices, weights: Any, shape: Sequence[int], bias: Any = 0.0
) -> Symbol:
    """`(joined sources[places] * weights).sum(-1) + bias`, leaving out the places below zero."""
    full = (*shape, places.shape[-1])
    check_size(math.prod(full))
    columns = np.broadcast_to(places, full).reshape(math.prod(shape), full[-1])
    rows, terms = np.nonzero(columns >= 0)
    entries = np.broadcast_to(np.asarray(weights, np.float64), full).reshape(columns.shape)
    step = Sparse(
        tuple(source.number for source in sources),
        np.ascontiguousarray(rows),
        columns[rows, terms].astype(np.intp),
        entries[rows, terms],
        sum(source.size for source in sources),
        np.broadcast_to(np.asarray(bias, np.float64), shape).flatten(),
    )
    return sources[0].then(step, shape)


def check_size(count: int) -> None:
    """Refuse an array too large to hold, before it is made."""
    if count > MAX_ENTRIES:
        raise ValueError(f"it needs {count:,} numbers at once, and the limit is {MAX_ENTRIES:,}")
