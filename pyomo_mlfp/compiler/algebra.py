"""The objective and the constraints of a compiled model, with their derivatives."""

from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.compiler.batches import NonlinearTerms, TermWeights, indices
from pyomo_mlfp.compiler.formulas import formula
from pyomo_mlfp.compiler.terms import RowTerms
from pyomo_mlfp.nlp.expression_graph import ExpressionGraph, TermBatch
from pyomo_mlfp.nlp.problem import Pattern


class AlgebraStructure:
    """What stays the same when Params, bounds and fixed values change. Row 0 is the objective."""

    def __init__(self, terms: RowTerms, n_variables: int, n_constraints: int) -> None:
        self.n_variables, self.n_rows = n_variables, n_constraints + 1
        self.offsets, self.linear = TermWeights([terms.offsets]), TermWeights([terms.linear])
        self.linear_columns = indices(terms.linear.columns)
        keys = self.linear.rows * n_variables + self.linear_columns
        self.linear_entries = np.unique(keys, return_inverse=True)[1]
        self.nonlinear = NonlinearTerms([(formula(s), g) for s, g in terms.nonlinear.items()])
        self._last: _Sparsity | None = None

    def sparsity(self, terms: NonlinearTerms, linear: Mask, nonlinear: Mask) -> "_Sparsity":
        """The patterns for the terms whose weights are not zero; the last ones if they fit."""
        key = (terms, linear.tobytes(), nonlinear.tobytes())
        if self._last is None or self._last.key != key:
            self._last = _Sparsity(self, terms, linear, nonlinear, key)
        return self._last


class _Sparsity:
    """The patterns of the derivatives, and the entry that each computed value is added to.

    Values whose weight is zero go to one more entry at the end, which is dropped.
    """

    def __init__(
        self,
        structure: AlgebraStructure,
        terms: NonlinearTerms,
        linear: Mask,
        nonlinear: Mask,
        key: object,
    ) -> None:
        self.key, self._terms, self._nonlinear = key, terms, nonlinear
        self._width = width = max(structure.n_variables, 1)
        gradients = terms.gradients
        rows = np.concatenate([structure.linear.rows, terms.weights.rows[gradients.terms]])
        columns = np.concatenate([structure.linear_columns, *gradients.columns(terms, 1)])
        is_used = np.concatenate([linear, nonlinear[gradients.terms]])
        entries, places = _numbered(rows * width + columns, is_used)
        self.linear_places, self.nonlinear_places = places[: len(linear)], places[len(linear) :]
        self.n_derivatives = len(entries)
        self.gradient_columns = entries[entries < width]
        rows, columns = np.divmod(entries[len(self.gradient_columns) :], width)
        self.jacobian = Pattern(rows - 1, columns)

    @cached_property
    def hessian(self) -> tuple[Pattern, Indices]:
        hessians = self._terms.hessians
        first, second = hessians.columns(self._terms, 2)
        keys = np.maximum(first, second) * self._width + np.minimum(first, second)
        entries, places = _numbered(keys, self._nonlinear[hessians.terms])
        return Pattern(*np.divmod(entries, self._width)), places

    @cached_property
    def is_smooth(self) -> bool:
        is_smooth = self._terms.per_term(f.program.is_smooth for f in self._terms.formulas)
        return bool(is_smooth[self._nonlinear].all())


def _numbered(keys: Indices, is_used: Mask) -> tuple[Indices, Indices]:
    entries, used_places = np.unique(keys[is_used], return_inverse=True)
    places = np.full(len(keys), len(entries))
    places[is_used] = used_places
    return entries, places


class CompiledAlgebra:
    """A structure with values for its constants: an `nlp.problem.Algebra`.

    What a zero switches off is left out, of the patterns too. The Hessian is built on first use.
    """

    def __init__(
        self, structure: AlgebraStructure, constants: Array, terms: NonlinearTerms
    ) -> None:
        self._structure, self._constants, self._terms = structure, constants, terms
        self._coefficients = structure.linear.given(constants)
        self._weights = terms.weights.given(constants)
        self._offsets = _totals(
            structure.offsets.rows, structure.offsets.given(constants), structure.n_rows
        )
        # The linear terms of a variable in a row may cancel.
        entries = structure.linear_entries
        is_linear_entry = np.bincount(entries, self._coefficients)[entries] != 0
        self._coefficients *= is_linear_entry
        self._sparsity = sparsity = structure.sparsity(terms, is_linear_entry, self._weights != 0)
        self.jacobian_pattern = sparsity.jacobian
        self._gradient_weights = self._weights[terms.gradients.terms]
        self._linear_derivatives = _totals(
            sparsity.linear_places, self._coefficients, sparsity.n_derivatives
        )

    @classmethod
    def of(cls, structure: AlgebraStructure, constants: Array) -> "CompiledAlgebra":
        """The algebra at these values of the constants."""
        terms = structure.nonlinear.simplified(np.zeros(structure.n_variables), constants)
        return cls(structure, constants, terms)

    def holding(self, x: Array, held: Mask) -> "CompiledAlgebra":
        """The algebra for bounds that hold the columns `held` at their values in `x`.

        It is `self`, unless a value or a derivative at `x` is not finite. Then those columns count
        as constants in the nonlinear terms, so that a zero among them can switch a part off.
        """
        if not held[self._terms.columns].any():
            return self
        if all(np.isfinite(part).all() for part in (*self.values(x), *self.derivatives(x))):
            ones = np.ones(self._structure.n_rows - 1)
            if np.isfinite(self.hessian(x, 1.0, ones)).all():
                return self
        terms = self._terms.holding(held).simplified(x, self._constants)
        return CompiledAlgebra(self._structure, self._constants, terms)

    @property
    def hessian_pattern(self) -> Pattern:
        return self._sparsity.hessian[0]

    @property
    def is_smooth(self) -> bool:
        return self._sparsity.is_smooth

    @property
    def is_linear(self) -> bool:
        return self.is_smooth and not len(self.hessian_pattern.rows)

    def values(self, x: Array) -> tuple[float, Array]:
        structure, terms = self._structure, self._terms
        with np.errstate(all="ignore"):
            linear = self._coefficients * x[structure.linear_columns]
            rows = self._offsets + _totals(structure.linear.rows, linear, structure.n_rows)
            if terms.batches:
                terms.load(x, self._constants)
                results = terms.values.weighted(self._weights)
                rows += _totals(terms.weights.rows, results, structure.n_rows)
        return float(rows[0]), rows[1:]

    def linear_rows(self) -> Mask:
        """Whether each constraint is without a nonlinear term."""
        owners = self._terms.gradients.terms[self._gradient_weights != 0]
        return (
            np.bincount(self._terms.weights.rows[owners], minlength=self._structure.n_rows)[1:] == 0
        )

    def uses_of_columns(self) -> Indices:
        """For each column, how many rows depend on it, counting the objective."""
        columns = np.concatenate([self._sparsity.gradient_columns, self.jacobian_pattern.columns])
        return np.bincount(columns, minlength=self._structure.n_variables)

    def term_sizes(self, x: Array) -> Array:
        """For each constraint, the sum of the absolute values of its terms."""
        structure, terms = self._structure, self._terms
        terms.load(x, self._constants)
        with np.errstate(all="ignore"):
            parts = (
                (structure.offsets.rows, structure.offsets.given(self._constants)),
                (structure.linear.rows, self._coefficients * x[structure.linear_columns]),
                (terms.weights.rows, terms.values.weighted(self._weights)),
            )
            return np.sum([_totals(r, np.abs(v), structure.n_rows) for r, v in parts], axis=0)[1:]

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        sparsity, terms = self._sparsity, self._terms
        entries = self._linear_derivatives.copy()
        if terms.batches:
            terms.load(x, self._constants)
            with np.errstate(all="ignore"):
                results = terms.gradients.weighted(self._gradient_weights)
                entries += _totals(sparsity.nonlinear_places, results, len(entries))
        split = len(sparsity.gradient_columns)
        gradient = np.zeros(self._structure.n_variables)
        gradient[sparsity.gradient_columns] = entries[:split]
        return gradient, entries[split:]

    def hessian(self, x: Array, objective_weight: float, multipliers: Array) -> Array:
        (pattern, places), terms = self._sparsity.hessian, self._terms
        if not len(pattern.rows):
            return np.zeros(0)
        terms.load(x, self._constants)
        by_row = np.concatenate([[objective_weight], multipliers])
        with np.errstate(all="ignore"):
            weights = self._weights * by_row[terms.weights.rows]
            results = terms.hessians.weighted(weights[terms.hessians.terms])
        return _totals(places, results, len(pattern.rows))

    def graph(self) -> ExpressionGraph:
        """The same algebra as plain operations."""
        batches, first = [], 0
        for shape, group in self._terms.batches:
            n = len(group)
            used = np.flatnonzero(self._weights[first : first + n])
            if len(used):
                batches.append(
                    TermBatch(
                        tuple(shape.program.lines),
                        indices(group.columns).reshape(n, shape.n_variables)[used],
                        self._constants[group.constants].reshape(n, shape.n_constants)[used],
                        self._terms.weights.rows[first + used],
                        self._weights[first + used],
                    )
                )
            first += n
        structure, used = self._structure, np.flatnonzero(self._coefficients)
        return ExpressionGraph(
            self._offsets,
            structure.linear.rows[used],
            structure.linear_columns[used],
            self._coefficients[used],
            tuple(batches),
        )


def _totals(places: Indices, values: Array, size: int) -> Array:
    return np.bincount(places, values, size)[:size].astype(np.float64, copy=False)
