"""Dense subproblems: made convex by eigenvalues, solved by DAQP."""

import daqp
import numpy as np
from scipy.linalg import lapack

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, Step, max_norm

RANK_TOLERANCE = 1e-9
DAQP_SETTINGS = {
    "primal_tol": 1e-12,
    "zero_tol": 1e-20,
    "sing_tol": 1e-14,
    "eps_prox": 0.0,
    "fval_bound": np.inf,
}
DAQP_INFEASIBLE = (-1, -6)


def solve(quadratic: QuadraticProgram, active_set: Array) -> Step | None:
    """Solve a strictly convex problem; None if its constraints are inconsistent."""
    hessian = quadratic.hessian
    for boost in (1e-13, 1e-10, 1e-7, 1e-4):
        direction, _, flag, info = daqp.solve(
            hessian,
            quadratic.gradient,
            quadratic.jacobian,
            quadratic.upper,
            quadratic.lower,
            iter_limit=100 + 20 * len(active_set),
            **DAQP_SETTINGS,
        )
        if flag > 0 and np.isfinite(direction.sum()):
            return Step(direction, info["lam"])
        if flag in DAQP_INFEASIBLE:
            break
        # Rounding has made the Hessian singular, or the solver cycle.
        hessian = hessian + boost * max_norm(hessian) * np.eye(len(hessian))
    return None


def convexify(
    quadratic: QuadraticProgram, active_set: Array, radius: float
) -> tuple[QuadraticProgram, bool]:
    """A strictly convex problem near `quadratic`, and whether that one is strictly convex itself.

    In the null space of the active constraints, negative eigenvalues change sign, and a multiple
    of the identity is added if the step would be longer than `radius`. Curvature added in their
    range space is centred on the active bounds, so it changes neither the step nor the multipliers
    while `active_set` is right. Near a regular solution the result is therefore Newton's step.
    """
    if _is_well_curved(quadratic, radius):
        return quadratic, True
    hessian, active = quadratic.hessian, active_set != 0
    targets = np.where(active_set > 0, quadratic.upper, quadratic.lower)[active]
    range_basis, null_basis, normal_step = _split(quadratic, active, targets)
    curvatures, vectors = _eigen(null_basis.T @ hessian @ null_basis)
    null_basis = null_basis @ vectors
    slopes = (quadratic.gradient + hessian @ normal_step) @ null_basis
    curvatures = np.abs(curvatures)
    damping = (np.abs(slopes) / radius - curvatures).max(initial=0.0)
    least = max(parameters.MIN_CURVATURE, 1e-14 * max_norm(curvatures))
    curvatures = np.maximum(curvatures + damping, least)
    if not range_basis.shape[1]:
        return _with_objective(
            quadratic, (null_basis * curvatures) @ null_basis.T, quadratic.gradient
        ), False

    range_rows = range_basis.T @ hessian
    coupling = range_rows @ null_basis
    strength = np.abs(coupling).max(axis=0) / curvatures
    kept = coupling * (parameters.MAX_COUPLING / np.maximum(strength, parameters.MAX_COUPLING))
    ratios = kept / curvatures
    remainder, vectors = _eigen(range_rows @ range_basis - ratios @ kept.T)
    least = max(damping, parameters.WELL_CURVED / max(radius, 1.0), 1e-9 * max_norm(remainder))
    remainder = np.maximum(np.abs(remainder), least)
    factor = np.hstack([null_basis + range_basis @ ratios, range_basis @ vectors])
    convex = (factor * np.concatenate([curvatures, remainder])) @ factor.T

    gradient = quadratic.gradient + (hessian - convex) @ normal_step
    return _with_objective(quadratic, convex, gradient), False


def nonconvex_directions(quadratic: QuadraticProgram, held: Mask, guesses: Array) -> list[Array]:
    """Directions of negative or zero curvature in the null space of the `held` constraints.

    Of the flat ones, those nearest to the rows of `guesses` are given.
    """
    _, null_basis, _ = _split(quadratic, held, np.zeros(np.count_nonzero(held)))
    curvatures, vectors = _eigen(null_basis.T @ quadratic.hessian @ null_basis)
    if not len(curvatures) or curvatures[0] > parameters.FLAT:
        return []
    vectors = null_basis @ vectors
    doubtful = vectors[:, curvatures <= parameters.FLAT]
    return [*vectors[:, curvatures < -parameters.FLAT].T[:3], *(guesses @ doubtful @ doubtful.T)]


def _with_objective(
    quadratic: QuadraticProgram, hessian: Array, gradient: Array
) -> QuadraticProgram:
    return QuadraticProgram(hessian, gradient, quadratic.jacobian, quadratic.lower, quadratic.upper)


def _is_well_curved(quadratic: QuadraticProgram, radius: float) -> bool:
    factor, newton_step, failed = lapack.dposv(quadratic.hessian, quadratic.gradient)
    if failed or factor.diagonal().min() ** 2 < parameters.WELL_CURVED:
        return False
    return max_norm(newton_step) <= radius


def _split(quadratic: QuadraticProgram, active: Mask, targets: Array) -> tuple[Array, Array, Array]:
    """Bases of the active set's range space and null space, and the shortest step onto it."""
    n = len(quadratic.gradient)
    if not len(targets):
        return np.empty((n, 0)), np.eye(n), np.zeros(n)
    normals = np.concatenate([np.eye(n), quadratic.jacobian])[active]
    left, values, right, _ = lapack.dgesvd(normals, full_matrices=len(normals) < n)
    rank = np.count_nonzero(values > RANK_TOLERANCE)
    range_basis = right[:rank].T
    return range_basis, right[rank:].T, range_basis @ (targets @ left[:, :rank] / values[:rank])


def _eigen(matrix: Array) -> tuple[Array, Array]:
    # NumPy's wrapper costs more than the decomposition of a small matrix.
    if len(matrix) <= 1:
        return matrix.diagonal(), np.ones_like(matrix)
    values, vectors, _ = lapack.dsyevd(matrix)
    return values, vectors
