"""Evaluating all the nonlinear terms of a model, with one CasADi call for each shape."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.compiler.formulas import ShapeFunctions, TermFunction, formula
from pyomo_mlfp.compiler.terms import TermGroup

Batch = tuple[ShapeFunctions, TermGroup]


def indices(items: Iterable[int]) -> Indices:
    return np.fromiter(items, np.intp)


def _pieces(whole: Array, sizes: Iterable[int]) -> list[Array]:
    return [whole[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]


class TermWeights:
    """The row that each term is added to, and its weight."""

    def __init__(self, groups: Iterable[TermGroup]) -> None:
        table = np.fromiter(chain.from_iterable(group.weights for group in groups), np.float64)
        self.rows: Indices = table[0::3].astype(np.intp)
        self._scales, self._factors = table[1::3], table[2::3].astype(np.intp)

    def given(self, constants: Array) -> Array:
        """The weights, for these values of the constants."""
        return self._scales * constants[self._factors]


class NonlinearTerms:
    """The terms, batch after batch, with the buffers from which CasADi reads their arguments."""

    def __init__(self, batches: Sequence[Batch]) -> None:
        self.batches = batches
        self.formulas = [batch[0] for batch in batches]
        groups = [batch[1] for batch in batches]
        self.counts = [len(group) for group in groups]
        self.weights = TermWeights(groups)
        self.columns = indices(chain.from_iterable(group.columns for group in groups))
        self._places = indices(chain.from_iterable(group.constants for group in groups))
        self._variables, self._constants = np.zeros(len(self.columns)), np.zeros(len(self._places))
        self._loaded: Array | None = None
        self.arguments = list(
            zip(
                _pieces(self._variables, (len(group.columns) for group in groups)),
                _pieces(self._constants, (len(group.constants) for group in groups)),
                strict=True,
            )
        )
        sizes = [
            len(f.program.switches) * n for f, n in zip(self.formulas, self.counts, strict=True)
        ]
        self._switches = np.zeros(sum(sizes))
        self._switch_sizes = sizes
        self._simplified: tuple[bytes, NonlinearTerms] | None = None

    @cached_property
    def values(self) -> "BatchedCalls":
        switches = _pieces(self._switches, self._switch_sizes)
        return BatchedCalls(self, [f.value for f in self.formulas], switches)

    @cached_property
    def gradients(self) -> "BatchedCalls":
        return BatchedCalls(self, [f.gradient for f in self.formulas])

    @cached_property
    def hessians(self) -> "BatchedCalls":
        return BatchedCalls(self, [f.hessian for f in self.formulas])

    def per_term(self, of_formulas: Iterable[int]) -> Indices:
        """Repeat a number for each formula, to give one for each term."""
        return indices(of_formulas).repeat(self.counts)

    def load(self, x: Array, constants: Array) -> None:
        """Put a point into the buffers. Only in the default mode does `take` copy twice."""
        x.take(self.columns, out=self._variables, mode="clip")
        if constants is not self._loaded:
            constants.take(self._places, out=self._constants, mode="clip")
            self._loaded = constants

    def simplified(self, x: Array, constants: Array) -> "NonlinearTerms":
        """These terms without the parts that a zero switches off; `self` if there are none."""
        if not len(self._switches):
            return self
        self.load(x, constants)
        self.values.call()
        is_zero = self._switches == 0
        if not is_zero.any():
            return self
        if self._simplified is None or self._simplified[0] != is_zero.tobytes():
            batches: list[Batch] = []
            marks_by_batch = _pieces(is_zero, self._switch_sizes)  # type: ignore[arg-type]
            for (old, group), marks in zip(self.batches, marks_by_batch, strict=True):
                batches += (
                    (formula(old.shape, old.zeros | zeros, old.held) if zeros else old, part)
                    for zeros, part in _split(group, marks, old.program.switches)
                )
            self._simplified = is_zero.tobytes(), NonlinearTerms(batches)
        # A part that has become constant may switch off another.
        return self._simplified[1].simplified(x, constants)

    def holding(self, held: Mask) -> "NonlinearTerms":
        """These terms with the `held` columns counted as constants."""
        return NonlinearTerms(
            [
                (formula(old.shape, old.zeros, old.held | slots) if slots else old, part)
                for old, group in self.batches
                for slots, part in _split(group, held[group.columns], range(old.n_variables))
            ]
        )


def _split(
    group: TermGroup, marks: Any, labels: Sequence[int]
) -> Iterator[tuple[frozenset[int], TermGroup]]:
    """Group the terms by which `labels` they have marked. `marks` goes term after term."""
    if not marks.any():
        yield frozenset(), group
        return
    parts: dict[tuple[bool, ...], TermGroup] = {}
    n = len(group)
    n_columns, n_constants = len(group.columns) // n, len(group.constants) // n
    for k, row in enumerate(map(tuple, marks.reshape(n, -1).tolist())):
        part = parts[row] if row in parts else parts.setdefault(row, TermGroup())
        part.weights += group.weights[3 * k : 3 * k + 3]
        part.columns += group.columns[n_columns * k : n_columns * (k + 1)]
        part.constants += group.constants[n_constants * k : n_constants * (k + 1)]
    for row, part in parts.items():
        yield frozenset(label for label, mark in zip(labels, row, strict=True) if mark), part


class BatchedCalls:
    """The values, gradients or Hessians of all terms, side by side.

    Attributes:
        terms: The term that each result belongs to.
    """

    def __init__(
        self, owner: NonlinearTerms, functions: list[TermFunction], switches: Sequence[Array] = ()
    ) -> None:
        self._arguments, self._counts = owner.arguments, owner.counts
        self._functions, self._switches = functions, switches
        self._sizes = owner.per_term(function.size for function in functions)
        self.terms: Indices = np.arange(len(self._sizes)).repeat(self._sizes)
        self._results = np.zeros(len(self.terms))

    def columns(self, owner: NonlinearTerms, order: int) -> list[Indices]:
        """For derivatives of this order, each result's column in each differentiation."""
        widths = owner.per_term(f.n_variables for f in owner.formulas)
        first_column = (widths.cumsum() - widths)[self.terms]
        first_slot = owner.per_term(
            list(accumulate((k.size for k in self._functions), initial=0))[:-1]
        )
        shift = first_slot - (self._sizes.cumsum() - self._sizes)
        places = np.arange(len(self.terms)) + shift[self.terms]
        slots = (
            chain.from_iterable(k.slots[side] for k in self._functions) for side in range(order)
        )
        return [owner.columns[first_column + indices(side)[places]] for side in slots]

    @cached_property
    def _calls(self) -> list[tuple[Any, Any]]:
        sizes = (k.size * n for k, n in zip(self._functions, self._counts, strict=True))
        calls = []
        for number, results in enumerate(_pieces(self._results, sizes)):
            if not len(results):
                continue
            function: Any = self._functions[number].function
            count = self._counts[number]
            buffer, call = (function if count == 1 else function.map(count)).buffer()
            for position, argument in enumerate(self._arguments[number]):
                if len(argument):
                    buffer.set_arg(position, argument.data)
            buffer.set_res(0, results.data)
            if self._switches and len(self._switches[number]):
                buffer.set_res(1, self._switches[number].data)
            calls.append((call, buffer))
        return calls

    def call(self) -> None:
        """Evaluate at the point that was loaded."""
        for call, _ in self._calls:
            call()

    def weighted(self, weights: Array) -> Array:
        """The results times their weights; zero where the weight is, whatever the result."""
        self.call()
        return np.multiply(self._results, weights, out=np.zeros(len(weights)), where=weights != 0)
