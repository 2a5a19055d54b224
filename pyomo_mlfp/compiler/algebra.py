"""Evaluating the terms of a model, and their derivatives."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.compiler.shapes import formula
from pyomo_mlfp.compiler.terms import RowTerms, TermGroup
from pyomo_mlfp.nlp.problem import Pattern


def _joined(parts: Sequence[Any], dtype: Any = np.intp) -> Any:
    arrays = [np.asarray(part, dtype).ravel() for part in parts or [()]]
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _pieces(whole: Array, sizes: Iterable[int]) -> list[Array]:
    return [whole[start:end] for start, end in pairwise(accumulate(sizes, initial=0))]


class _Weights:
    """The row that each computed value is added to, and its multiplier."""

    def __init__(self, groups: Sequence[TermGroup], repeats: Sequence[int]) -> None:
        counts = _joined([repeats]).repeat(_joined([[len(group.rows) for group in groups]]))
        self.rows: Indices = _joined([group.rows for group in groups]).repeat(counts)
        self._scales: Array = _joined([group.scales for group in groups], float).repeat(counts)
        self._factors: Indices = _joined([group.factors for group in groups]).repeat(counts)

    def given(self, constants: Array) -> Array:
        return self._scales * constants[self._factors]


class _BatchedCalls:
    """The values, gradients or Hessians of all terms: one CasADi call for each shape."""

    def __init__(self, order: str, structure: "AlgebraStructure", sizes: Sequence[int]) -> None:
        self.weights = _Weights(structure.groups, sizes)
        self.results = np.zeros(len(self.weights.rows))
        self._calls = []
        lengths = [len(g.rows) * n for g, n in zip(structure.groups, sizes, strict=True)]
        for group, shape, arguments, results in zip(
            structure.groups,
            structure.formulas,
            structure.arguments,
            _pieces(self.results, lengths),
            strict=True,
        ):
            if not len(results):
                continue
            function = getattr(shape, order)
            count = len(group.rows)
            buffer, call = (function if count == 1 else function.map(count)).buffer()
            for position, argument in enumerate(arguments):
                if len(argument):
                    buffer.set_arg(position, argument.data)
            buffer.set_res(0, results.data)
            self._calls.append((call, buffer))

    def weighted(self, weights: Array) -> Array:
        """The results times their weights; zero where the weight is, whatever the result."""
        for call, _ in self._calls:
            call()
        return np.multiply(self.results, weights, out=np.zeros(len(weights)), where=weights != 0)


class AlgebraStructure:
    """What stays the same when Params, bounds and fixed values change. Row 0 is the objective."""

    def __init__(self, terms: RowTerms, n_variables: int, n_constraints: int) -> None:
        self.n_variables, self.n_rows = n_variables, n_constraints + 1
        self.offsets = _Weights([terms.offsets], [1])
        self.linear = _Weights([terms.linear], [1])
        self.linear_columns = _joined([terms.linear.columns])
        self.groups = list(terms.nonlinear.values())
        self.formulas = [formula(shape) for shape in terms.nonlinear]
        self.is_smooth = all(shape.is_smooth for shape in self.formulas)
        self._columns = _joined([group.columns for group in self.groups])
        self._places = _joined([group.constants for group in self.groups])
        self._variables = np.zeros(len(self._columns))
        self._constants = np.zeros(len(self._places))
        self._loaded: Array | None = None
        self.arguments = list(
            zip(
                _pieces(self._variables, (len(group.columns) for group in self.groups)),
                _pieces(self._constants, (len(group.constants) for group in self.groups)),
                strict=True,
            )
        )
        shapes = self.formulas
        self.values = _BatchedCalls("value", self, [1] * len(shapes))
        self.gradients = _BatchedCalls("gradient", self, [len(s.gradient_slots) for s in shapes])
        self.hessians = _BatchedCalls("hessian", self, [len(s.hessian_slots[0]) for s in shapes])
        self._lay_out_derivatives()
        variable_rows = _joined([self.linear.rows, *(g.rows for g in self.groups if g.columns)])
        self.constant_rows = np.bincount(variable_rows, minlength=self.n_rows)[1:] == 0

    def _lay_out_derivatives(self) -> None:
        tables = [
            (np.array(group.columns, np.intp).reshape(len(group.rows), shape.n_variables), shape)
            for group, shape in zip(self.groups, self.formulas, strict=True)
        ]
        width = max(self.n_variables, 1)
        rows = np.concatenate([self.linear.rows, self.gradients.weights.rows])
        columns = _joined([self.linear_columns, *(t[:, s.gradient_slots] for t, s in tables)])
        entries, self.derivative_places = np.unique(rows * width + columns, return_inverse=True)
        self.n_derivatives = len(entries)
        self.gradient_columns = entries[entries < width]
        rows, columns = np.divmod(entries[len(self.gradient_columns) :], width)
        self.jacobian_pattern = Pattern(rows - 1, columns)

        first, second = (_joined([t[:, s.hessian_slots[k]] for t, s in tables]) for k in (0, 1))
        keys = np.maximum(first, second) * width + np.minimum(first, second)
        entries, self.hessian_places = np.unique(keys, return_inverse=True)
        self.hessian_pattern = Pattern(*np.divmod(entries, width))

    def load(self, x: Array, constants: Array) -> None:
        """Put a point into the buffers that CasADi reads."""
        np.take(x, self._columns, out=self._variables)
        if constants is not self._loaded:
            np.take(constants, self._places, out=self._constants)
            self._loaded = constants


class CompiledAlgebra:
    """A structure with values for its constants: an `nlp.problem.Algebra`."""

    def __init__(self, structure: AlgebraStructure, constants: Array) -> None:
        self._structure, self._constants = structure, constants
        self.jacobian_pattern = structure.jacobian_pattern
        self.hessian_pattern = structure.hessian_pattern
        self._coefficients = structure.linear.given(constants)
        self._offsets = _totals(
            structure.offsets.rows, structure.offsets.given(constants), structure.n_rows
        )
        self._value_weights = structure.values.weights.given(constants)
        self._gradient_weights = structure.gradients.weights.given(constants)
        self._hessian_weights = structure.hessians.weights.given(constants)
        split = len(self._coefficients)
        self._linear_derivatives = _totals(
            structure.derivative_places[:split], self._coefficients, structure.n_derivatives
        )
        self._nonlinear_places = structure.derivative_places[split:]

    @property
    def is_smooth(self) -> bool:
        return self._structure.is_smooth

    @property
    def is_linear(self) -> bool:
        return self.is_smooth and not len(self.hessian_pattern.rows)

    def values(self, x: Array) -> tuple[float, Array]:
        structure = self._structure
        with np.errstate(all="ignore"):
            linear = self._coefficients * x[structure.linear_columns]
            rows = self._offsets + _totals(structure.linear.rows, linear, structure.n_rows)
            if structure.groups:
                structure.load(x, self._constants)
                terms = structure.values.weighted(self._value_weights)
                rows += _totals(structure.values.weights.rows, terms, structure.n_rows)
        return float(rows[0]), rows[1:]

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        structure = self._structure
        entries = self._linear_derivatives.copy()
        if structure.groups:
            structure.load(x, self._constants)
            with np.errstate(all="ignore"):
                terms = structure.gradients.weighted(self._gradient_weights)
                entries += _totals(self._nonlinear_places, terms, len(entries))
        split = len(structure.gradient_columns)
        gradient = np.zeros(structure.n_variables)
        gradient[structure.gradient_columns] = entries[:split]
        return gradient, entries[split:]

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        structure = self._structure
        if not len(structure.hessian_places):
            return np.zeros(0)
        structure.load(x, self._constants)
        by_row = np.concatenate([[objective_weight], multipliers])
        with np.errstate(all="ignore"):
            weights = self._hessian_weights * by_row[structure.hessians.weights.rows]
            terms = structure.hessians.weighted(weights)
        return _totals(structure.hessian_places, terms, len(self.hessian_pattern.rows))


def _totals(places: Indices, values: Array, size: int) -> Array:
    return np.bincount(places, values, size).astype(np.float64, copy=False)
