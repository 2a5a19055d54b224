"""A mixed-integer linear program in HiGHS, built a block of rows at a time."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Indices

_LARGEST_COST = 1e5
# A range far above the usual may only stand for "no bound", so it is not shrunk to one.
_USUAL_WIDTH, _WIDEST_COLUMN = 100.0, 1e6


class LinearForms(NamedTuple):
    """`matrix @ x[columns] + offsets`."""

    columns: Indices
    matrix: Array
    offsets: Array

    def chosen(self, rows: Any) -> "LinearForms":
        return LinearForms(self.columns, self.matrix[rows], self.offsets[rows])

    def plus(self, columns: Indices, factors: Any) -> "LinearForms":
        """Each form plus a multiple of a column of its own."""
        diagonal = np.eye(len(columns)) * factors
        return LinearForms(
            np.append(self.columns, columns), np.hstack([self.matrix, diagonal]), self.offsets
        )


class LinearProgram:
    """HiGHS's tolerances are absolute, so it gets columns and rows of a moderate size."""

    def __init__(self) -> None:
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("small_matrix_value", 1e-12)
        # Each column is `shift + scale * z`, where HiGHS has `z`.
        self._shifts, self._scales = np.zeros(0), np.zeros(0)
        self._integers: list[int] = []

    @property
    def n_integers(self) -> int:
        return len(self._integers)

    def add_columns(self, lower: Array, upper: Array, is_integer: Any = False) -> Indices:
        columns = len(self._shifts) + np.arange(len(lower))
        shifts, widths = np.where(is_integer, 0.0, np.clip(0.0, lower, upper)), upper - lower
        scales = np.clip(_USUAL_WIDTH, widths / _WIDEST_COLUMN, widths)
        scales = np.where(is_integer | (widths <= 0), 1.0, scales)
        self._shifts, self._scales = (
            np.append(self._shifts, shifts),
            np.append(self._scales, scales),
        )
        self.highs.addVars(len(columns), (lower - shifts) / scales, (upper - shifts) / scales)
        self._integers += columns[np.broadcast_to(is_integer, len(columns))].tolist()
        return columns

    def add_binaries(self, count: int) -> Indices:
        return self.add_columns(np.zeros(count), np.ones(count), True)

    def add_rows(self, forms: LinearForms, lower: Any, upper: Any) -> None:
        rows, places = np.nonzero(forms.matrix)
        entries = rows, forms.columns[places], forms.matrix[rows, places]
        self.add_entries(*entries, lower - forms.offsets, upper - forms.offsets)

    def add_entries(self, rows: Any, columns: Any, values: Any, lower: Array, upper: Array) -> None:
        """Rows from their entries, of which repeated ones add up."""
        shape = (len(lower), len(self._shifts))
        matrix = csr_array((np.asarray(values, np.float64), (rows, columns)), shape=shape)
        shifts, owners = (
            matrix @ self._shifts,
            np.repeat(np.arange(shape[0]), np.diff(matrix.indptr)),
        )
        scaled = matrix.data * self._scales[matrix.indices]
        sizes: Any = np.zeros(shape[0])
        np.maximum.at(sizes, owners, np.abs(scaled))
        # A row without entries is judged against its own terms.
        sizes = np.where(sizes > 0, sizes, np.abs(shifts) + (shifts == 0))
        sides = (lower - shifts) / sizes, (upper - shifts) / sizes
        starts, scaled = matrix.indptr[:-1], scaled / sizes[owners]
        self.highs.addRows(shape[0], *sides, matrix.nnz, starts, matrix.indices, scaled)

    def minimize(self, form: LinearForms) -> tuple[float, float]:
        """Set the objective to one form. Its value is `offset + unit *` what HiGHS reports."""
        costs: Any = np.bincount(form.columns, form.matrix[0], len(self._shifts))
        offset, costs = float(form.offsets[0] + costs @ self._shifts), costs * self._scales
        # A small cost beside a large one must stay above the tolerance on reduced costs.
        sizes = np.abs(costs[costs != 0])
        unit = float(max(sizes.min(), sizes.max() / _LARGEST_COST)) if len(sizes) else 1.0
        self.highs.changeColsCost(len(costs), np.arange(len(costs)), costs / unit)
        return offset, unit

    def impose_integrality(self) -> None:
        count = len(self._integers)
        self.highs.changeColsIntegrality(count, np.array(self._integers), np.ones(count, np.uint8))

    def unscaled(self, values: Any) -> Array:
        return self._shifts + self._scales * np.asarray(values)
