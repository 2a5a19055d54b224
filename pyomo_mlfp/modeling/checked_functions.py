"""Surrogates and the parts of a grey box, as the dense functions that a derivative check needs."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy.sparse import coo_matrix

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.surrogate import Surrogate


class Function(Protocol):
    """A vector function with derivatives. `faults` gathers what is wrong besides their values."""

    inputs: Sequence[Any]
    labels: Sequence[str]
    faults: set[str]

    def values(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...

    def hessian(self, x: Array, weights: Array) -> Array | None:
        """The full symmetric matrix, or None if the function offers none."""


class SurrogateFunction:
    def __init__(self, surrogate: Surrogate) -> None:
        self._surrogate = surrogate
        self.inputs: Sequence[Any] = surrogate.input_names or range(surrogate.n_inputs)
        names = surrogate.output_names or range(surrogate.n_outputs)
        self.labels: Sequence[str] = [f"output {name!r}" for name in names]
        self.faults: set[str] = set()

    def values(self, x: Array) -> Array:
        return self._surrogate.predictor.predict(x[None])[0]

    def jacobian(self, x: Array) -> Array:
        return self._surrogate.predictor.at(x[None]).jacobian[0]

    def hessian(self, x: Array, weights: Array) -> Array | None:
        return self._surrogate.predictor.at(x[None]).hessian(weights[None])[0]


class _GreyBoxPart:
    """The "outputs" or the "equality_constraints" of an `ExternalGreyBoxModel`."""

    def __init__(self, model: Any, part: str, labels: Sequence[str]) -> None:
        self._model = model
        self._part = part
        self._patterns: dict[str, tuple[bytes, bytes]] = {}
        self.inputs: Sequence[Any] = model.input_names()
        self.labels = labels
        self.faults: set[str] = set()

    def values(self, x: Array) -> Array:
        return self._vector(f"evaluate_{self._part}", x, len(self.labels))

    def jacobian(self, x: Array) -> Array:
        return self._matrix(f"evaluate_jacobian_{self._part}", x, len(self.labels))

    def hessian(self, x: Array, weights: Array) -> Array | None:
        method = f"evaluate_hessian_{self._part}"
        if not hasattr(self._model, method):
            return None
        self._model.set_input_values(x.copy())
        try:
            factor = self._weigh(weights)
            matrix = factor * self._matrix(method, x, len(x))
        except NotImplementedError:
            return None
        if np.triu(matrix, 1).any():
            self.faults.add(f"{method} has entries above the diagonal. Give the lower triangle.")
        return np.tril(matrix) + np.tril(matrix, -1).T

    def _weigh(self, weights: Array) -> float:
        """Hand over the multipliers, and return the factor that is left to apply."""
        kind = "output" if self._part == "outputs" else "equality"
        getattr(self._model, f"set_{kind}_constraint_multipliers")(weights.copy())
        return 1.0

    def _call(self, method: str, x: Array) -> Any:
        self._model.set_input_values(x.copy())
        return getattr(self._model, method)()

    def _vector(self, method: str, x: Array, size: int) -> Array:
        vector = np.array(self._call(method, x), dtype=np.float64).ravel()
        if len(vector) != size:
            raise ValueError(f"{method} gives {len(vector)} values. It must give {size}.")
        return vector

    def _matrix(self, method: str, x: Array, n_rows: int) -> Array:
        matrix = coo_matrix(self._call(method, x))
        if matrix.shape != (n_rows, len(x)):
            raise ValueError(f"{method} has shape {matrix.shape}. It must be {(n_rows, len(x))}.")
        pattern = (matrix.row.astype(np.int64).tobytes(), matrix.col.astype(np.int64).tobytes())
        if self._patterns.setdefault(method, pattern) != pattern:
            self.faults.add(
                f"{method} changes its sparsity pattern between calls. Always list the same "
                "entries, zeros too: a matrix made from a dense array drops them."
            )
        return np.asarray(matrix.toarray(), dtype=np.float64)


class _GreyBoxObjective(_GreyBoxPart):
    def values(self, x: Array) -> Array:
        return self._vector("evaluate_objective", x, 1)

    def jacobian(self, x: Array) -> Array:
        return self._vector("evaluate_grad_objective", x, len(x))[None]

    def _weigh(self, weights: Array) -> float:
        return float(weights[0])


def grey_box_functions(model: Any) -> list[Function]:
    """Those of the outputs, the equality constraints and the objective that the grey box has."""
    outputs = [f"output {name!r}" for name in model.output_names()]
    constraints = [f"constraint {name!r}" for name in model.equality_constraint_names()]
    objective = ["the objective"] if getattr(model, "has_objective", bool)() else []
    parts: list[Function] = [
        _GreyBoxPart(model, "outputs", outputs),
        _GreyBoxPart(model, "equality_constraints", constraints),
        _GreyBoxObjective(model, "objective", objective),
    ]
    return [part for part in parts if part.labels]
