"""Vectors of Pyomo expressions that know their starting values and their ranges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import quicksum

from pyomo_mlfp._arrays import Array

# Stands for infinity, so that zero times a bound is still zero.
HUGE = 1e100


@dataclass(frozen=True)
class Expressions:
    """A vector of Pyomo expressions or numbers, each with a starting value and an interval.

    Arithmetic acts on all three, element by element.
    """

    items: np.ndarray
    start: Array
    lower: Array
    upper: Array

    # Makes `array * expressions` call `__rmul__`.
    __array_ufunc__ = None

    @classmethod
    def of(cls, expressions: Any, start: Any, lower: Any, upper: Any) -> "Expressions":
        """From sequences. A bound that is NaN is unknown."""
        items = np.empty(len(start), dtype=object)
        for place, expression in enumerate(expressions):
            items[place] = expression
        lower = np.clip(np.nan_to_num(lower, nan=-HUGE), -HUGE, HUGE)
        upper = np.clip(np.nan_to_num(upper, nan=HUGE), -HUGE, HUGE)
        return cls(items, np.asarray(start, dtype=np.float64), lower, upper)

    @classmethod
    def constant(cls, numbers: Any, count: int) -> "Expressions":
        full = np.broadcast_to(np.asarray(numbers, dtype=np.float64), count)
        return cls(full.astype(object), full, full, full)

    @classmethod
    def joined(cls, parts: Sequence["Expressions"]) -> "Expressions":
        return cls(*map(np.concatenate, zip(*(part._fields() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, index: Any) -> "Expressions":
        return Expressions(*(np.atleast_1d(field[index]) for field in self._fields()))

    def __add__(self, other: Any) -> "Expressions":
        a, b = self._matched(other)
        return Expressions.of(*map(np.add, a._fields(), b._fields()))

    def __mul__(self, other: Any) -> "Expressions":
        a, b = self._matched(other)
        corners = np.array([x * y for x in (a.lower, a.upper) for y in (b.lower, b.upper)])
        product = a.items * b.items
        return Expressions.of(product, a.start * b.start, corners.min(axis=0), corners.max(axis=0))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Expressions":
        return self * -1.0

    def __sub__(self, other: Any) -> "Expressions":
        return self + -other

    def __rsub__(self, other: Any) -> "Expressions":
        return -self + other

    def __pow__(self, exponent: float) -> "Expressions":
        if exponent in (0, 1):
            return self if exponent else Expressions.constant(1.0, len(self))
        power = float(exponent)
        # A negative power has a pole at zero, so its extremes may lie on either side of it.
        extrema = (-1e-300, 1e-300) if power < 0 else (0.0,)
        return self.mapped(lambda x: x**power, lambda x: x**power, extrema)

    def mapped(
        self,
        written: Callable[[Any], Any],
        numeric: Callable[[Array], Array],
        extrema: Sequence[float] = (),
    ) -> "Expressions":
        """A function of each element that is monotone between the points `extrema`."""
        inside = [np.clip(turn, self.lower, self.upper) for turn in extrema]
        extremes = numeric(np.array([self.lower, self.upper, *inside]))
        expressions = map(written, self.items)
        return Expressions.of(expressions, numeric(self.start), extremes.min(0), extremes.max(0))

    def within(self, lower: Any, upper: Any) -> "Expressions":
        """The same values, known to lie in a range."""
        bounds = np.clip(self.lower, lower, upper), np.clip(self.upper, lower, upper)
        return Expressions(self.items, self.start, *bounds)

    def affine(self, matrix: Any, bias: Any = 0.0) -> "Expressions":
        """`matrix @ self + bias`, for a dense matrix or one of scipy's with compressed rows."""
        bias = np.broadcast_to(bias, matrix.shape[0])
        size = abs(matrix)
        positive, negative = (matrix + size) / 2, (matrix - size) / 2
        return Expressions.of(
            map(self._sum, _rows(matrix), bias.tolist()),
            matrix @ self.start + bias,
            positive @ self.lower + negative @ self.upper + bias,
            positive @ self.upper + negative @ self.lower + bias,
        )

    def total(self) -> "Expressions":
        return self.affine(np.ones((1, len(self))))

    def _sum(self, row: tuple[Any, Array], constant: float) -> Any:
        columns, weights = row
        terms = zip(weights.tolist(), self.items[columns], strict=True)
        return quicksum((weight * term for weight, term in terms if weight), constant)

    def _fields(self) -> tuple[Any, ...]:
        return self.items, self.start, self.lower, self.upper

    def _matched(self, other: Any) -> tuple["Expressions", "Expressions"]:
        """Both operands at one length: a single element is repeated."""
        other = (
            other if isinstance(other, Expressions) else Expressions.constant(other, np.size(other))
        )
        places = np.arange(max(len(self), len(other)) if len(self) and len(other) else 0)
        return self[places % max(len(self), 1)], other[places % max(len(other), 1)]


def _rows(matrix: Any) -> list[tuple[Any, Array]]:
    if isinstance(matrix, np.ndarray):
        return [(slice(None), row) for row in matrix]
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    return [(matrix.indices[span], matrix.data[span]) for span in spans]
