"""Where the Hessian of the Lagrangian comes from: the program, or damped BFGS updates."""

from collections import deque

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp.quadratic import LowRank, Quadratic
from pyomo_mlfp.nlp.sqp.scaling import Model, ProgramScaling, rescaled

# Powell's damping: an update keeps at least this share of the curvature along the step.
LEAST_SHARE = 0.2
MEMORY = 8


class Exact:
    is_exact = True

    def __init__(self, scaling: ProgramScaling) -> None:
        self._scaling = scaling

    def model(self, point: Point, row_multipliers: Array, previous: Model | None) -> Model:
        return self._scaling.model(point, point.hessian(1.0, row_multipliers))

    def forget(self) -> bool:
        """Start afresh; whether that changes anything."""
        return False


class Bfgs(Exact):
    """The whole matrix, kept in the user's units."""

    is_exact = False
    _matrix: Array | None = None

    def model(self, point: Point, row_multipliers: Array, previous: Model | None) -> Model:
        n = len(point.x)
        model = self._scaling.model(point, np.zeros((n, n)))
        units = model.units[:n]
        matrix = np.eye(n)
        if self._matrix is not None:
            matrix = rescaled(self._matrix, units / model.objective_unit, units)
        if previous is not None:
            move, change = _scaled(model, *self._secant(point, previous.point, row_multipliers))
            _note_curvature(model, move, change)
            if self._matrix is None and move @ change > 0:
                matrix *= (move @ change) / (move @ move)
            matrix = _updated(matrix, move, change)
            self._matrix = rescaled(matrix, model.objective_unit / units, 1 / units)
        model.quadratic.hessian = matrix
        return model

    def forget(self) -> bool:
        had_learnt, self._matrix = self._matrix is not None, None
        return had_learnt

    def _secant(self, point: Point, previous: Point, row_multipliers: Array) -> tuple[Array, Array]:
        change = point.gradient - previous.gradient
        change += row_multipliers @ point.jacobian - row_multipliers @ previous.jacobian
        return point.x - previous.x, change * self._scaling.is_free


class LimitedBfgs(Bfgs):
    """A multiple of the identity, updated along the last few steps."""

    def __init__(self, scaling: ProgramScaling) -> None:
        super().__init__(scaling)
        self._secants: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)

    def model(self, point: Point, row_multipliers: Array, previous: Model | None) -> Model:
        n = len(point.x)
        model = self._scaling.model(point, csr_array((n, n)))
        if previous is not None:
            self._secants.append(self._secant(point, previous.point, row_multipliers))
        secants = [_scaled(model, *secant) for secant in self._secants]
        if secants:
            _note_curvature(model, *secants[-1])
        _fill(model.quadratic, secants)
        return model

    def forget(self) -> bool:
        had_learnt = bool(self._secants)
        self._secants.clear()
        return had_learnt


def curvature_source(program: Program, settings: Settings, scaling: ProgramScaling) -> Exact:
    if settings.hessian == "exact":
        return Exact(scaling)
    return LimitedBfgs(scaling) if program.is_sparse else Bfgs(scaling)


def _scaled(model: Model, move: Array, change: Array) -> tuple[Array, Array]:
    units = model.units[: len(move)]
    return move / units, change * units / model.objective_unit


def _note_curvature(model: Model, move: Array, change: Array) -> None:
    """Near a solution the gradient no longer shows the objective's size, but its change does."""
    if move.any():
        seen = abs(float(move @ change / (move @ move))) * model.objective_unit
        model.objective_change = max(model.objective_change, seen)


def _updated(matrix: Array, move: Array, change: Array) -> Array:
    expected = matrix @ move
    believed, observed = move @ expected, move @ change
    if not believed > 0:
        return matrix
    if observed < LEAST_SHARE * believed:
        share = (1 - LEAST_SHARE) * believed / (believed - observed)
        change, observed = expected + share * (change - expected), LEAST_SHARE * believed
    return matrix - np.outer(expected, expected / believed) + np.outer(change, change / observed)


def _fill(quadratic: Quadratic, secants: list[tuple[Array, Array]]) -> None:
    """The updates change the matrix only in the span of the secants, so they are made there."""
    seen = [float(move @ change / (move @ move)) for move, change in secants if move @ change > 0]
    level = max(seen[-1], 1e-14) if seen else LEAST_SHARE ** len(secants)
    quadratic.hessian = level * quadratic.identity()
    if secants:
        basis = np.linalg.qr(np.column_stack([vector for pair in secants for vector in pair]))[0]
        core = start = level * np.eye(basis.shape[1])
        for move, change in secants:
            core = _updated(core, move @ basis, change @ basis)
        quadratic.low_rank = LowRank(basis, core - start)
