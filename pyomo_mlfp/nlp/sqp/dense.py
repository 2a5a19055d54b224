"""Dense subproblems: made convex by eigenvalues, solved by DAQP."""

import daqp
import numpy as np
from scipy.linalg import lapack

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp.quadratic import Quadratic, Step, largest

# In scaled units, relative to the gradient.
WELL_CURVED = 1e-3
LEAST_CURVATURE = 1e-10
FLAT = 1e-6
# Ties between the two subspaces beyond this multiple of the curvature ruin the conditioning.
MOST_COUPLING = 1e3
RANK_TOLERANCE = 1e-9
DAQP_SETTINGS = {
    "primal_tol": 1e-12,
    "zero_tol": 1e-20,
    "sing_tol": 1e-14,
    "eps_prox": 0.0,
    "fval_bound": np.inf,
}
DAQP_INFEASIBLE = (-1, -6)


def solve(quadratic: Quadratic, sides: Array) -> Step | None:
    """Solve a strictly convex problem; None if its constraints are inconsistent."""
    hessian = quadratic.hessian
    for boost in (1e-13, 1e-10, 1e-7, 1e-4):
        direction, _, flag, info = daqp.solve(
            hessian,
            quadratic.gradient,
            quadratic.jacobian,
            quadratic.upper,
            quadratic.lower,
            iter_limit=100 + 20 * len(sides),
            **DAQP_SETTINGS,
        )
        if flag > 0 and np.isfinite(direction.sum()):
            return Step(direction, info["lam"])
        if flag in DAQP_INFEASIBLE:
            break
        # Rounding has made the Hessian singular, or the solver cycle.
        hessian = hessian + boost * largest(hessian) * np.eye(len(hessian))
    return None


def convexify(quadratic: Quadratic, sides: Array, radius: float) -> tuple[Quadratic, bool]:
    """A strictly convex problem near `quadratic`, and whether that one is strictly convex itself.

    `sides` guesses the active set: +1 at an upper bound, -1 at a lower one, else 0. Along it,
    negative curvature is mirrored, and more is added if the step would leave `radius`. Across it,
    what is added is centred on the active bounds, so it changes neither the step nor the
    multipliers while the guess holds: near a regular solution the result is Newton's step.
    """
    if _is_well_curved(quadratic, radius):
        return quadratic, True
    hessian, active = quadratic.hessian, sides != 0
    targets = np.where(sides > 0, quadratic.upper, quadratic.lower)[active]
    across, along, normal_step = _split(quadratic, active, targets)
    curvatures, vectors = _eigen(along.T @ hessian @ along)
    along = along @ vectors
    slopes = (quadratic.gradient + hessian @ normal_step) @ along
    curvatures = np.abs(curvatures)
    damping = (np.abs(slopes) / radius - curvatures).max(initial=0.0)
    least = max(LEAST_CURVATURE, 1e-14 * largest(curvatures))
    curvatures = np.maximum(curvatures + damping, least)
    if not across.shape[1]:
        return _with_objective(quadratic, (along * curvatures) @ along.T, quadratic.gradient), False

    turned = across.T @ hessian
    coupling = turned @ along
    strength = np.abs(coupling).max(axis=0) / curvatures
    kept = coupling * (MOST_COUPLING / np.maximum(strength, MOST_COUPLING))
    ratios = kept / curvatures
    remainder, vectors = _eigen(turned @ across - ratios @ kept.T)
    least = max(damping, WELL_CURVED / max(radius, 1.0), 1e-9 * largest(remainder))
    remainder = np.maximum(np.abs(remainder), least)
    factor = np.hstack([along + across @ ratios, across @ vectors])
    convex = (factor * np.concatenate([curvatures, remainder])) @ factor.T

    gradient = quadratic.gradient + (hessian - convex) @ normal_step
    return _with_objective(quadratic, convex, gradient), False


def doubtful_directions(quadratic: Quadratic, held: Mask, guesses: Array) -> list[Array]:
    """Directions that keep the `held` constraints and along which the model does not curve up.

    Of the flat ones, those nearest to the rows of `guesses` are given.
    """
    _, along, _ = _split(quadratic, held, np.zeros(np.count_nonzero(held)))
    curvatures, vectors = _eigen(along.T @ quadratic.hessian @ along)
    if not len(curvatures) or curvatures[0] > FLAT:
        return []
    vectors = along @ vectors
    doubtful = vectors[:, curvatures <= FLAT]
    return [*vectors[:, curvatures < -FLAT].T[:3], *(guesses @ doubtful @ doubtful.T)]


def _with_objective(quadratic: Quadratic, hessian: Array, gradient: Array) -> Quadratic:
    return Quadratic(hessian, gradient, quadratic.jacobian, quadratic.lower, quadratic.upper)


def _is_well_curved(quadratic: Quadratic, radius: float) -> bool:
    factor, newton_step, failed = lapack.dposv(quadratic.hessian, quadratic.gradient)
    if failed or factor.diagonal().min() ** 2 < WELL_CURVED:
        return False
    return largest(newton_step) <= radius


def _split(quadratic: Quadratic, active: Mask, targets: Array) -> tuple[Array, Array, Array]:
    """Orthonormal bases across and along the active set, and the shortest step onto it."""
    n = len(quadratic.gradient)
    if not len(targets):
        return np.empty((n, 0)), np.eye(n), np.zeros(n)
    normals = np.concatenate([np.eye(n), quadratic.jacobian])[active]
    left, values, right, _ = lapack.dgesvd(normals, full_matrices=len(normals) < n)
    rank = np.count_nonzero(values > RANK_TOLERANCE)
    across = right[:rank].T
    return across, right[rank:].T, across @ (targets @ left[:, :rank] / values[:rank])


def _eigen(matrix: Array) -> tuple[Array, Array]:
    # NumPy's wrapper costs more than the decomposition of a small matrix.
    if len(matrix) <= 1:
        return matrix.diagonal(), np.ones_like(matrix)
    values, vectors, _ = lapack.dsyevd(matrix)
    return values, vectors
