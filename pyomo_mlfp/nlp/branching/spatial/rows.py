"""Some rows of an expression graph, evaluated at points or enclosed over boxes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.branching.spatial.operators import evaluate
from pyomo_mlfp.nlp.expression_graph import ExpressionGraph, TermBatch
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate

_MOST_DENSE_ENTRIES = 20_000


class EnclosedColumns:
    """The enclosure of each column that has been computed so far."""

    def __init__(self, boxes: Boxes, n_columns: int) -> None:
        self.boxes = boxes
        self._parts: list[Enclosure] = []
        self._part_of, self._place = np.zeros((2, n_columns), dtype=np.intp)

    def __setitem__(self, columns: Indices, values: Enclosure) -> None:
        self._part_of[columns], self._place[columns] = len(self._parts), np.arange(len(columns))
        self._parts.append(values)

    def __getitem__(self, columns: Indices) -> Enclosure:
        owners, places = self._part_of[columns], self._place[columns]
        parts = [self._parts[i][places[owners == i]] for i in sorted(set(owners.tolist()))]
        return concatenate(parts)[owners.argsort(kind="stable").argsort()]


class RowSet:
    """The `rows` of a graph. With `solved_for`, the values of those columns that zero the rows."""

    def __init__(
        self, graph: ExpressionGraph, rows: Indices, solved_for: Indices | None = None
    ) -> None:
        position = np.full(len(graph.offsets), -1)
        position[rows] = np.arange(len(rows))
        owners = position[graph.linear_rows]
        kept, factors = owners >= 0, np.ones(len(rows))
        if solved_for is not None:
            is_pivot = kept & (graph.linear_columns == solved_for[owners])
            factors = -1 / np.bincount(owners[is_pivot], graph.coefficients[is_pivot], len(rows))
            kept &= ~is_pivot
        self._columns, places = np.unique(graph.linear_columns[kept], return_inverse=True)
        self._batches = [
            _terms_of(batch, used)
            for batch in graph.batches
            if len(used := np.flatnonzero(position[batch.rows] >= 0))
        ]
        # The matrix acts on the linear columns, followed by the values of all terms.
        n_terms = sum(len(batch.rows) for batch in self._batches)
        owners = np.concatenate([owners[kept], *(position[b.rows] for b in self._batches)])
        places = np.concatenate([places, len(self._columns) + np.arange(n_terms)])
        entries = np.concatenate([graph.coefficients[kept], *(b.weights for b in self._batches)])
        entries *= factors[owners]
        self._offsets = graph.offsets[rows] * factors
        self._matrix = _matrix(entries, owners, places, (len(rows), len(self._columns) + n_terms))
        # Where each row is one column rescaled, a tree behind it can still cut that column.
        self._rescaling = None
        if solved_for is not None and not n_terms and sorted(owners) == list(range(len(rows))):
            self._rescaling = self._columns[places[owners.argsort()]], entries[owners.argsort()]

    def enclose(self, columns: EnclosedColumns) -> Enclosure:
        if self._rescaling is not None:
            return columns[self._rescaling[0]].rescaled(0.0, self._rescaling[1], self._offsets)
        parts = [columns[self._columns]] if len(self._columns) else []
        for batch in self._batches:
            terms = _evaluated(batch, columns.__getitem__)
            if not isinstance(terms, Enclosure):
                terms = Enclosure.of_constants(columns.boxes, _for_each_term(terms, batch, 1))
            parts.append(terms)
        if not parts:
            return Enclosure.of_constants(columns.boxes, self._offsets)
        return concatenate(parts).affine(self._matrix, self._offsets)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The rows, NaN where one is undefined, and the size of their terms.

        `x` has shape `(n_columns, k)`.
        """
        terms = (_for_each_term(_evaluated(b, x.__getitem__), b, x.shape[1]) for b in self._batches)
        parts = np.vstack([x[self._columns], *terms])
        is_undefined, magnitudes = ~np.isfinite(parts), abs(self._matrix)
        parts[is_undefined] = 0.0
        values = self._matrix @ parts + self._offsets[:, None]
        if is_undefined.any():
            values[magnitudes @ is_undefined > 0] = np.nan
        return values, magnitudes @ np.abs(parts) + np.abs(self._offsets[:, None])


def _evaluated(batch: TermBatch, values_of: Callable[[Indices], Any]) -> Any:
    return evaluate(
        batch.operations, lambda slot: values_of(batch.columns[:, slot]), batch.constants
    )


def _for_each_term(values: Any, batch: TermBatch, count: int) -> Array:
    return np.broadcast_to(values, (len(batch.rows), count))


def _terms_of(batch: TermBatch, used: Indices) -> TermBatch:
    fields = ("columns", "constants", "rows", "weights")
    return replace(batch, **{name: getattr(batch, name)[used] for name in fields})


def _matrix(entries: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Any:
    if shape[0] * shape[1] > _MOST_DENSE_ENTRIES:
        matrix = csr_array((entries, (rows, columns)), shape=shape)
        matrix.eliminate_zeros()
        return matrix
    dense = np.zeros(shape)
    np.add.at(dense, (rows, columns), entries)
    return dense
