"""Where the Hessian of the Lagrangian comes from: the program, or damped BFGS updates."""

from collections import deque

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp.quadratic import LowRank, QuadraticProgram
from pyomo_mlfp.nlp.sqp.scaling import ProgramScaling, ScaledModel, rescaled


class ExactHessian:
    is_exact = True

    def __init__(self, scaling: ProgramScaling) -> None:
        self._scaling = scaling

    def model(
        self, point: Point, row_multipliers: Array, previous: ScaledModel | None
    ) -> ScaledModel:
        return self._scaling.model(point, point.hessian(1.0, row_multipliers))

    def reset(self) -> bool:
        """Drop the updates; whether there were any."""
        return False


class Bfgs(ExactHessian):
    """The whole matrix, kept in the user's units."""

    is_exact = False
    _matrix: Array | None = None

    def model(
        self, point: Point, row_multipliers: Array, previous: ScaledModel | None
    ) -> ScaledModel:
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

    def reset(self) -> bool:
        had_updates, self._matrix = self._matrix is not None, None
        return had_updates

    def _secant(self, point: Point, previous: Point, row_multipliers: Array) -> tuple[Array, Array]:
        change = point.gradient - previous.gradient
        change += row_multipliers @ point.jacobian - row_multipliers @ previous.jacobian
        return point.x - previous.x, change * self._scaling.is_free


class LimitedBfgs(Bfgs):
    """A multiple of the identity, updated along the last few steps."""

    def __init__(self, scaling: ProgramScaling) -> None:
        super().__init__(scaling)
        self._secants: deque[tuple[Array, Array]] = deque(maxlen=parameters.BFGS_MEMORY)

    def model(
        self, point: Point, row_multipliers: Array, previous: ScaledModel | None
    ) -> ScaledModel:
        n = len(point.x)
        model = self._scaling.model(point, csr_array((n, n)))
        if previous is not None:
            self._secants.append(self._secant(point, previous.point, row_multipliers))
        secants = [_scaled(model, *secant) for secant in self._secants]
        if secants:
            _note_curvature(model, *secants[-1])
        _set_limited_bfgs(model.quadratic, secants)
        return model

    def reset(self) -> bool:
        had_updates = bool(self._secants)
        self._secants.clear()
        return had_updates


def hessian_source(program: Program, settings: Settings, scaling: ProgramScaling) -> ExactHessian:
    if settings.hessian == "exact":
        return ExactHessian(scaling)
    return LimitedBfgs(scaling) if program.is_sparse else Bfgs(scaling)


def _scaled(model: ScaledModel, move: Array, change: Array) -> tuple[Array, Array]:
    units = model.units[: len(move)]
    return move / units, change * units / model.objective_unit


def _note_curvature(model: ScaledModel, move: Array, change: Array) -> None:
    """Take the objective's size from the secant, since its gradient vanishes near a solution."""
    if move.any():
        seen = abs(float(move @ change / (move @ move))) * model.objective_unit
        model.objective_change = max(model.objective_change, seen)


def _updated(matrix: Array, move: Array, change: Array) -> Array:
    """The BFGS update with Powell's damping, which keeps the matrix positive definite."""
    expected = matrix @ move
    modelled, observed = move @ expected, move @ change
    if not modelled > 0:
        return matrix
    if observed < parameters.BFGS_DAMPING * modelled:
        share = (1 - parameters.BFGS_DAMPING) * modelled / (modelled - observed)
        change, observed = (
            expected + share * (change - expected),
            parameters.BFGS_DAMPING * modelled,
        )
    return matrix - np.outer(expected, expected / modelled) + np.outer(change, change / observed)


def _set_limited_bfgs(quadratic: QuadraticProgram, secants: list[tuple[Array, Array]]) -> None:
    """The updates change the matrix only in the span of the secants, so they are made there."""
    seen = [float(move @ change / (move @ move)) for move, change in secants if move @ change > 0]
    level = max(seen[-1], 1e-14) if seen else parameters.BFGS_DAMPING ** len(secants)
    quadratic.hessian = level * quadratic.identity()
    if secants:
        basis = np.linalg.qr(np.column_stack([vector for pair in secants for vector in pair]))[0]
        core = start = level * np.eye(basis.shape[1])
        for move, change in secants:
            core = _updated(core, move @ basis, change @ basis)
        quadratic.low_rank = LowRank(basis, core - start)
