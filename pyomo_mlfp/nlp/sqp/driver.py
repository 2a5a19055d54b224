"""The iteration of the SQP method."""

import daqp
import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Matrix, Point, Program, Solution, Status
from pyomo_mlfp.nlp.settings import Settings


def minimize(program: Program, settings: Settings, *, multipliers: Array | None = None) -> Solution:
    """Find a local minimum of `program`."""
    x = np.clip(program.start, program.lower, program.upper)
    n, m = len(x), len(program.constraint_lower)
    y, z = np.zeros(m) if multipliers is None else multipliers, np.zeros(n)
    status, penalty, iteration = Status.ITERATION_LIMIT, 1.0, 0
    try:
        point = program.at(x)
    except EvaluationError as error:
        nan = np.full(m, np.nan)
        return Solution(
            Status.EVALUATION_FAILED, str(error), x, np.nan, nan, y, z, np.inf, False, 0
        )
    while iteration < settings.max_iter:
        step, y, z = _step(program, point, y)
        residual = np.abs(point.gradient + point.jacobian.T @ y + z).max(initial=0.0)
        violation = _violations(program, point).sum()
        if max(residual / max(1, np.abs(point.gradient).max(initial=0)), violation) <= settings.tol:
            status = Status.OPTIMAL
            break
        penalty = max(1.5 * np.abs(y).max(initial=0.0), penalty / 2)
        trial = _search(program, point, step, penalty)
        if trial is None:
            status = Status.STALLED
            break
        point, iteration = trial, iteration + 1
    worst = float(_violations(program, point).max(initial=0.0))
    values = point.x, point.objective, point.constraints
    return Solution(status, status.value, *values, y, z, worst, worst <= 1e-6, iteration)


def _violations(program: Program, point: Point) -> Array:
    c = point.constraints
    return np.maximum(0, np.maximum(program.constraint_lower - c, c - program.constraint_upper))


def _dense(matrix: Matrix) -> Array:
    return np.array(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), order="C")


def _step(program: Program, point: Point, y: Array) -> tuple[Array, Array, Array]:
    n, c = len(point.x), point.constraints
    hessian, jacobian = _dense(point.hessian(1.0, y)), _dense(point.jacobian)
    values, vectors = np.linalg.eigh(hessian)
    hessian = (vectors * np.maximum(np.abs(values), 1e-6)) @ vectors.T
    excess = c - np.clip(c, program.constraint_lower, program.constraint_upper)
    for relaxed in (0.0, 0.5, 0.9, 0.99, 1.0):
        target = c - relaxed * excess
        upper = np.concatenate([program.upper - point.x, program.constraint_upper - target])
        lower = np.concatenate([program.lower - point.x, program.constraint_lower - target])
        step, _, flag, info = daqp.solve(
            hessian, np.array(point.gradient), jacobian, upper, lower, primal_tol=1e-11
        )
        if flag > 0:
            return np.asarray(step), info["lam"][n:], info["lam"][:n]
    return np.zeros(n), y, np.zeros(n)


def _search(program: Program, point: Point, step: Array, penalty: float) -> Point | None:
    merit = point.objective + penalty * _violations(program, point).sum()
    for length in 0.5 ** np.arange(30):
        try:
            trial = program.at(
                np.clip(point.x + length * step, program.lower, program.upper), point
            )
        except EvaluationError:
            continue
        if trial.objective + penalty * _violations(program, trial).sum() < merit + 1e-14 * abs(
            merit
        ):
            return trial
    return None
