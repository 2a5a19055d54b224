"""The steps of a straight-line program on vectors.

Value 0 of a program is its input, and step `i` computes value `i + 1` from earlier values, whose
numbers are its `operands`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate
from pyomo_mlfp.surrogates.bounds.piecewise import activated, maximum
from pyomo_mlfp.surrogates.bounds.smooth import power, product
from pyomo_mlfp.surrogates.networks.activations import (
    ACTIVATIONS,
    activation_named,
    power_derivatives,
)
from pyomo_mlfp.surrogates.predictor import stored_as

# A step's first derivative in each operand, and its one second derivative: d2/da2 for a function
# of `a`, d2/(da db) for a function of `a` and `b`, or None where that is zero.
Partials = tuple[tuple[Any, ...], Any]


@stored_as("step.scale")
@dataclass(frozen=True, eq=False)
class Scale:
    """`a * scale + shift`, where each constant holds one number or one per element."""

    operands: tuple[int]
    scale: Array
    shift: Array

    def value(self, a: Array) -> Array:
        return a * self.scale + self.shift

    def partials(self, value: Array, a: Array) -> Partials:
        return (self.scale,), None

    def enclose(self, a: Enclosure) -> Enclosure:
        return a.rescaled(0.0, self.scale, self.shift)


@stored_as("step.apply")
@dataclass(frozen=True, eq=False)
class Apply:
    """One of the `ACTIVATIONS`."""

    operands: tuple[int]
    function: str

    def __post_init__(self) -> None:
        activation_named(self.function)

    def value(self, a: Array) -> Array:
        return ACTIVATIONS[self.function].value(a)

    def partials(self, value: Array, a: Array) -> Partials:
        activation = ACTIVATIONS[self.function]
        slope, curvature = activation.derivatives(a, value)
        return (slope,), curvature if activation.curved else None

    def enclose(self, a: Enclosure) -> Enclosure:
        return activated(self.function, a)


@stored_as("step.power")
@dataclass(frozen=True, eq=False)
class Power:
    """`a ** exponent`, for an exponent other than 0 and 1."""

    operands: tuple[int]
    exponent: float

    def value(self, a: Array) -> Array:
        return a**self.exponent

    def partials(self, value: Array, a: Array) -> Partials:
        slope, curvature = power_derivatives(a, self.exponent)
        return (slope,), curvature

    def enclose(self, a: Enclosure) -> Enclosure:
        return power(a, self.exponent)


@stored_as("step.add")
@dataclass(frozen=True, eq=False)
class Add:
    """`a + b`."""

    operands: tuple[int, int]

    def value(self, a: Array, b: Array) -> Array:
        return a + b

    def partials(self, value: Array, a: Array, b: Array) -> Partials:
        return (1.0, 1.0), None

    def enclose(self, a: Enclosure, b: Enclosure) -> Enclosure:
        return a + b


@stored_as("step.multiply")
@dataclass(frozen=True, eq=False)
class Multiply:
    """`a * b`."""

    operands: tuple[int, int]

    def value(self, a: Array, b: Array) -> Array:
        return a * b

    def partials(self, value: Array, a: Array, b: Array) -> Partials:
        return (b, a), 1.0

    def enclose(self, a: Enclosure, b: Enclosure) -> Enclosure:
        return product(a, b)


@stored_as("step.maximum")
@dataclass(frozen=True, eq=False)
class Maximum:
    """The larger of `a` and `b`."""

    operands: tuple[int, int]

    def value(self, a: Array, b: Array) -> Array:
        return np.maximum(a, b)

    def partials(self, value: Array, a: Array, b: Array) -> Partials:
        first = (a >= b).astype(np.float64)
        return (first, 1.0 - first), None

    def enclose(self, a: Enclosure, b: Enclosure) -> Enclosure:
        return maximum(a, b)


@stored_as("step.dense")
@dataclass(frozen=True, eq=False)
class Dense:
    """`matrix @ a + bias`."""

    operands: tuple[int]
    matrix: Array
    bias: Array

    def enclose(self, a: Enclosure) -> Enclosure:
        return a.affine(self.matrix, self.bias)


@stored_as("step.sparse")
@dataclass(frozen=True, eq=False)
class Sparse:
    """A sparse matrix times the operands laid end to end, plus `bias`."""

    operands: tuple[int, ...]
    rows: Indices
    columns: Indices
    entries: Array
    n_columns: int
    bias: Array

    @cached_property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        shape = (len(self.bias), self.n_columns)
        return csr_array((self.entries, (self.rows, self.columns)), shape=shape)

    def enclose(self, *operands: Enclosure) -> Enclosure:
        return concatenate(operands).affine(self.matrix, self.bias)


ElementwiseStep = Scale | Apply | Power | Add | Multiply | Maximum
Step = ElementwiseStep | Dense | Sparse


def widths_of(steps: Sequence[Step], n_inputs: int) -> list[int]:
    """The length of each value. Raises ValueError where the steps do not fit together."""
    widths = [n_inputs]
    for step in steps:
        if not step.operands or not all(0 <= operand < len(widths) for operand in step.operands):
            raise ValueError(f"Step {len(widths)} uses a value that is not yet computed.")
        given = [widths[operand] for operand in step.operands]
        if isinstance(step, Dense | Sparse):
            fits = step.bias.ndim == 1 and step.matrix.shape == (len(step.bias), sum(given))
        elif isinstance(step, Scale):
            fits = {step.scale.shape, step.shift.shape} <= {(1,), (given[0],)}
        else:
            fits = given[0] == given[-1]
        if not fits:
            raise ValueError(f"Step {len(widths)} does not fit operands of lengths {given}.")
        widths.append(len(step.bias) if isinstance(step, Dense | Sparse) else given[0])
    return widths


def enclosed_values(steps: Sequence[Step], x: Enclosure) -> list[Enclosure]:
    """Bounds on each value of the program."""
    values = [x]
    for step in steps:
        values.append(step.enclose(*(values[i] for i in step.operands)))
    return values


def is_smooth(steps: Sequence[Step]) -> bool:
    """Whether no step has a kink."""
    return all(
        ACTIVATIONS[step.function].smooth
        if isinstance(step, Apply)
        else not isinstance(step, Maximum)
        for step in steps
    )


def is_curved(steps: Sequence[Step]) -> bool:
    """Whether some step has a second derivative."""
    return any(
        ACTIVATIONS[step.function].curved
        if isinstance(step, Apply)
        else isinstance(step, Power | Multiply)
        for step in steps
    )


def needed_for(steps: Sequence[Step], result: int, source: int = 0) -> list[Any]:
    """The program that leads from value `source` to value `result`, numbered afresh."""
    needed = {result}
    for number in range(result, source, -1):
        if number in needed:
            needed.update(steps[number - 1].operands)
    order = sorted(needed | {source})
    renumbered = {old: new for new, old in enumerate(order)}
    kept: list[Any] = [steps[number - 1] for number in order[1:]]
    return [replace(step, operands=tuple(renumbered[i] for i in step.operands)) for step in kept]
