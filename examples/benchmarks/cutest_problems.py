"""The CUTEst problems of the solver benchmark, from S2MPJ in the `optiprofiler` package."""

import re
from collections.abc import Callable
from functools import cached_property
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from optiprofiler.problem_libs.s2mpj import s2mpj_tools
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Matrix

MOST_VARIABLES, MOST_CONSTRAINTS = 30, 50


def problem_names() -> list[str]:
    """All of Hock and Schittkowski, and each small problem with an objective and a constraint."""
    with (files(s2mpj_tools.__package__) / "probinfo_python.csv").open(encoding="utf-8") as file:
        table = pd.read_csv(file)
    small = (table.dim <= MOST_VARIABLES) & table.mcon.between(1, MOST_CONSTRAINTS)
    chosen = small & (table.isfeasibility == 0) & (table.xtype == "r")
    chosen |= table.problem_name.map(is_hock_schittkowski)
    return sorted(table.problem_name[chosen])


def is_hock_schittkowski(name: str) -> bool:
    return re.fullmatch(r"HS\d+", name) is not None


def _entry(source: Any, attribute: str, index: int, default: Any) -> Any:
    values = getattr(source, attribute, ())
    return default if index >= len(values) or values[index] is None else values[index]


def _number(value: Any) -> float:
    return float(np.asarray(value).item())


def _bounds(values: Any) -> Array:
    bounds = np.array(values, dtype=float).ravel()
    return np.where(np.abs(bounds) >= 1e20, np.copysign(np.inf, bounds), bounds)


class Group:
    """CUTEst's building block: `outer(a'x - b + weighted sum of elements) / scale`."""

    def __init__(self, source: Any, index: int) -> None:
        self.source, self.index = source, index
        self.linear = np.zeros(source.n)
        if hasattr(source, "A") and index < source.A.shape[0]:
            self.linear[: source.A.shape[1]] = source.A[[index], :].toarray().ravel()
        self.constant = _number(_entry(source, "gconst", index, 0.0))
        self.scale = _number(_entry(source, "gscale", index, 1.0)) or 1.0
        self.outer = getattr(source, _entry(source, "grftype", index, "TRIVIAL"), None)
        elements = [int(element) for element in _entry(source, "grelt", index, ())]
        weights = _entry(source, "grelw", index, np.ones(len(elements)))
        self.elements = [
            (element, _number(weight), np.array(source.elvar[element], dtype=int))
            for element, weight in zip(elements, weights, strict=False)
        ]

    def evaluate(self, x: Array, order: int) -> list[Any]:
        """The value and, with `order` 2, the gradient and the Hessian."""
        source, n = self.source, len(x)
        value = float(self.linear @ x) - self.constant
        gradient, hessian = self.linear.copy(), np.zeros((n, n))
        for element, weight, columns in self.elements:
            function = getattr(source, source.elftype[element])
            parts = function(source, order + 1, x[columns, None], element)
            value += weight * _number(parts[0] if order else parts)
            if order:
                np.add.at(gradient, columns, weight * np.ravel(parts[1]))
                np.add.at(hessian, (columns[:, None], columns), weight * parts[2])
        if self.outer is not None and not order:
            value = _number(self.outer(source, 1, value, self.index))
        elif self.outer is not None:
            value, slope, curvature = map(_number, self.outer(source, 3, value, self.index))
            hessian = curvature * np.outer(gradient, gradient) + slope * hessian
            gradient = slope * gradient
        return [part / self.scale for part in (value, gradient, hessian)[: order + 1]]


class CutestProgram:
    """One problem. It sums S2MPJ's element functions itself, many times faster than S2MPJ does."""

    is_smooth = True
    objective_scale = np.nan

    def __init__(self, name: str, *, sparse: bool = False) -> None:
        self.source = source = getattr(s2mpj_tools._import_native_problem(name), name)()
        source.getglobs()
        self.start = np.array(source.x0, dtype=float).ravel()
        self.lower, self.upper = _bounds(source.xlower), _bounds(source.xupper)
        self.terms = [Group(source, int(index)) for index in getattr(source, "objgrps", ())]
        self.rows = [Group(source, int(index)) for index in getattr(source, "congrps", ())]
        n, m = len(self.start), len(self.rows)
        self.quadratic = source.H.toarray() if hasattr(source, "H") else np.zeros((n, n))
        self.constraint_lower = _bounds(source.clower if m else ())
        self.constraint_upper = _bounds(source.cupper if m else ())
        self.dependent, self.defining = np.zeros(n, bool), np.zeros(m, bool)
        self.variable_scale, self.constraint_scale = np.full(n, np.nan), np.full(m, np.nan)
        self.is_sparse = sparse

    def at(self, x: Array, near: Any = None) -> "CutestPoint":
        return CutestPoint(self, np.array(x))


def _finite(compute: Callable[[], Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            values = compute()
    except (ArithmeticError, TypeError) as error:  # A complex power shows as a TypeError.
        raise EvaluationError(str(error)) from error
    if not np.isfinite(values).all():
        raise EvaluationError("a value is not finite")
    return values


class CutestPoint:
    def __init__(self, program: CutestProgram, x: Array) -> None:
        self.program, self.x = program, x
        self.objective = float(
            _finite(
                lambda: (
                    x @ program.quadratic @ x / 2
                    + sum(term.evaluate(x, 0)[0] for term in program.terms)
                )
            )
        )
        self.constraints = _finite(lambda: np.array([r.evaluate(x, 0)[0] for r in program.rows]))

    @cached_property
    def _terms(self) -> list[list[Any]]:
        return [term.evaluate(self.x, 2) for term in self.program.terms]

    @cached_property
    def _rows(self) -> list[list[Any]]:
        return [row.evaluate(self.x, 2) for row in self.program.rows]

    @cached_property
    def gradient(self) -> Array:
        return _finite(lambda: self.program.quadratic @ self.x + sum(t[1] for t in self._terms))

    @cached_property
    def jacobian(self) -> Matrix:
        shape = len(self.constraints), len(self.x)
        return self._matrix(lambda: np.array([row[1] for row in self._rows]).reshape(shape))

    def hessian(self, objective_weight: float, multipliers: Array) -> Matrix:
        return self._matrix(
            lambda: (
                objective_weight * (self.program.quadratic + sum(t[2] for t in self._terms))
                + sum(y * row[2] for y, row in zip(multipliers, self._rows, strict=True))
            )
        )

    def _matrix(self, compute: Callable[[], Array]) -> Matrix:
        values = _finite(compute)
        return csr_array(values) if self.program.is_sparse else values
