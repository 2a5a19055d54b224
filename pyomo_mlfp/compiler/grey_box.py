"""Any `ExternalGreyBoxModel` as a predictor: its outputs, then residuals, then objective."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler.evaluation_errors import evaluating
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.surrogates.predictor import Predictor

# Up to this many inputs the derivatives are stored dense, so their sparsity pattern may change.
MOST_DENSE_INPUTS = 60

Entries = tuple[Any, Any, Array]


class GreyBoxPredictor(Predictor):
    """One instance of a grey box. `start` is where a large one is asked for its patterns."""

    def __init__(self, grey_box: Any, name: str, start: Array, loaded: dict[int, Any]) -> None:
        """`loaded` maps each grey box to the point last set in it, since blocks may share one."""
        self._grey_box, self._name, self._loaded = grey_box, name, loaded
        self._n_inputs = len(start)
        self._sizes = (
            grey_box.n_outputs(),
            grey_box.n_equality_constraints(),
            int(grey_box.has_objective()),
        )
        self.jacobian_pattern: Pattern | None = None
        self.hessian_pattern: Pattern | None = None
        if self._n_inputs > MOST_DENSE_INPUTS:
            self._find_patterns(start)

    @property
    def n_inputs(self) -> int:
        return self._n_inputs

    @property
    def n_outputs(self) -> int:
        return sum(self._sizes)

    @property
    def has_curvature(self) -> bool:
        parts = ("outputs", "equality_constraints", "objective")
        return all(
            hasattr(self._grey_box, f"evaluate_hessian_{part}")
            for part, size in zip(parts, self._sizes, strict=True)
            if size
        )

    def at(self, points: Array) -> "_GreyBoxPass":
        return _GreyBoxPass(self, points[0])

    def _find_patterns(self, start: Array) -> None:
        work = _GreyBoxPass(self, start)
        self.jacobian_pattern = self._pattern(work.jacobian_entries())
        self.hessian_pattern = self._pattern(
            work.hessian_entries(np.ones(self.n_outputs)) if self.has_curvature else ([], [], start)
        )

    def _pattern(self, entries: Entries) -> Pattern:
        return Pattern(*np.divmod(np.unique(self._keys(*entries[:2])), self._n_inputs))

    def _keys(self, rows: Any, columns: Any) -> Any:
        return np.asarray(rows, np.intp) * self._n_inputs + np.asarray(columns, np.intp)

    def _laid_out(self, entries: Entries, pattern: Pattern | None, n_rows: int) -> Array:
        rows, columns, values = entries
        keys = self._keys(rows, columns)
        if pattern is None:
            dense = np.bincount(keys, values, n_rows * self._n_inputs)
            return dense.astype(np.float64).reshape(1, n_rows, self._n_inputs)
        known = self._keys(*pattern)
        keys, values = keys[values != 0], values[values != 0]
        if not np.isin(keys, known).all():
            raise ValueError(
                f"The grey box '{self._name}' changed the sparsity pattern of its derivatives. "
                "Build each coo_matrix from the same rows and columns, with explicit zeros."
            )
        return np.bincount(np.searchsorted(known, keys), values, len(known)).astype(np.float64)[
            None
        ]


class _GreyBoxPass:
    def __init__(self, predictor: GreyBoxPredictor, point: Array) -> None:
        self._predictor, self._point = predictor, point

    def _grey_box(self) -> Any:
        grey_box, loaded = self._predictor._grey_box, self._predictor._loaded
        if loaded.get(id(grey_box)) is not self._point:
            loaded.pop(id(grey_box), None)
            grey_box.set_input_values(self._point.copy())
            loaded[id(grey_box)] = self._point
        return grey_box

    def _checked(self, result: Any, method: str, shape: tuple[int, ...]) -> Any:
        if result.shape != shape:
            raise ValueError(
                f"{method} of the grey box '{self._predictor._name}' gave shape {result.shape}. "
                f"It must give {shape}."
            )
        return result

    @cached_property
    def outputs(self) -> Array:
        methods = ("evaluate_outputs", "evaluate_equality_constraints", "evaluate_objective")
        with evaluating(self._predictor._name):
            grey_box = self._grey_box()
            parts = [
                self._checked(np.array(getattr(grey_box, method)(), float).ravel(), method, (size,))
                for method, size in zip(methods, self._predictor._sizes, strict=True)
                if size
            ]
        return np.concatenate(parts)[None]

    def _matrix(self, method: str, n_rows: int) -> coo_array:
        matrix = getattr(self._grey_box(), method)()
        matrix = coo_array(matrix.tocoo() if hasattr(matrix, "tocoo") else np.atleast_2d(matrix))
        return self._checked(matrix, method, (n_rows, len(self._point)))

    def jacobian_entries(self) -> Entries:
        n_outputs, n_residuals, n_objectives = self._predictor._sizes
        parts: list[Entries] = []
        with evaluating(self._predictor._name):
            if n_outputs:
                matrix = self._matrix("evaluate_jacobian_outputs", n_outputs)
                parts.append((matrix.row, matrix.col, matrix.data))
            if n_residuals:
                matrix = self._matrix("evaluate_jacobian_equality_constraints", n_residuals)
                parts.append((matrix.row + n_outputs, matrix.col, matrix.data))
            if n_objectives:
                gradient = np.array(self._grey_box().evaluate_grad_objective(), float).ravel()
                self._checked(gradient, "evaluate_grad_objective", self._point.shape)
                row = np.full(len(gradient), n_outputs + n_residuals)
                parts.append((row, np.arange(len(gradient)), gradient))
        return _stacked(parts)

    def hessian_entries(self, weights: Array) -> Entries:
        sizes = self._predictor._sizes
        for_outputs, for_residuals, for_objective = np.split(weights.copy(), np.cumsum(sizes[:2]))
        parts = []
        with evaluating(self._predictor._name):
            # Both are set before either Hessian is asked for, as Pyomo's own solver does.
            if len(for_residuals):
                self._grey_box().set_equality_constraint_multipliers(for_residuals)
            if len(for_outputs):
                self._grey_box().set_output_constraint_multipliers(for_outputs)
                parts.append(self._lower_triangle("evaluate_hessian_outputs", 1.0))
            if len(for_residuals):
                parts.append(self._lower_triangle("evaluate_hessian_equality_constraints", 1.0))
            if len(for_objective):
                parts.append(self._lower_triangle("evaluate_hessian_objective", for_objective[0]))
        return _stacked(parts)

    def _lower_triangle(self, method: str, weight: float) -> Entries:
        matrix = self._matrix(method, len(self._point))
        if np.any(matrix.row < matrix.col):
            raise ValueError(
                f"{method} of the grey box '{self._predictor._name}' has entries above the "
                "diagonal. Return the lower triangle alone."
            )
        return matrix.row, matrix.col, weight * matrix.data

    @cached_property
    def jacobian(self) -> Array:
        predictor = self._predictor
        entries = self.jacobian_entries()
        return predictor._laid_out(entries, predictor.jacobian_pattern, predictor.n_outputs)

    def hessian(self, weights: Array) -> Array:
        predictor = self._predictor
        entries = self.hessian_entries(weights[0])
        lower = predictor._laid_out(entries, predictor.hessian_pattern, predictor.n_inputs)
        return lower if predictor.hessian_pattern is not None else lower + np.tril(lower, -1).mT


def _stacked(parts: list[Entries]) -> Entries:
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    return rows, columns, values.astype(np.float64)
