"""A sparse subproblem handed to PIQP, an interior-point solver."""

import numpy as np
import piqp
from scipy import sparse

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, Step


def solve_from_scratch(quadratic: QuadraticProgram) -> Step | None:
    """The solution, with exact zeros for inactive multipliers; None if there is none."""
    (m, n), lower, upper = quadratic.jacobian.shape, quadratic.lower, quadratic.upper
    augmentation = np.zeros(n + m) if quadratic.augmentation is None else quadratic.augmentation
    linear_terms = (
        np.zeros(n + m) if quadratic.centres is None else augmentation * quadratic.centres
    )
    # A row with a quadratic penalty becomes an equality for a new variable, which takes it over.
    is_augmented = augmentation[n:] > 0
    is_equality = (lower[n:] == upper[n:]) | is_augmented
    variables = np.concatenate([np.ones(n, bool), is_augmented])
    k = int(is_augmented.sum())
    columns = sparse.csr_array((-np.ones(k), (np.flatnonzero(is_augmented), np.arange(k))), (m, k))
    jacobian = sparse.hstack([quadratic.jacobian, columns], format="csr")
    hessian = sparse.block_diag([quadratic.hessian, sparse.csr_array((k, k))], format="csr")
    is_inequality = ~is_equality & (np.isfinite(lower[n:]) | np.isfinite(upper[n:]))
    shifts = np.repeat([quadratic.shift, 0.0], [n, k])

    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-10
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-10
    solver.settings.max_iter = 80
    solver.setup(
        sparse.csc_matrix(hessian + sparse.diags_array(augmentation[variables] + shifts)),
        np.pad(quadratic.gradient, (0, k)) - linear_terms[variables],
        sparse.csc_matrix(jacobian[is_equality]),
        np.where(is_augmented, 0.0, lower[n:])[is_equality],
        sparse.csc_matrix(jacobian[is_inequality]),
        lower[n:][is_inequality],
        upper[n:][is_inequality],
        lower[variables],
        upper[variables],
    )
    status, result = solver.solve(), solver.result
    if status != piqp.PIQP_SOLVED and not max(result.info.primal_res, result.info.dual_res) < 1e-7:
        return None
    direction, multipliers = np.array(result.x[:n]), np.zeros(n + m)
    multipliers[n:][is_equality] = result.y
    multipliers[n:][is_inequality] = result.z_u - result.z_l
    multipliers[variables] = result.z_bu - result.z_bl
    return Step(direction, _without_inactive(quadratic, direction, multipliers))


def _without_inactive(quadratic: QuadraticProgram, direction: Array, multipliers: Array) -> Array:
    values = quadratic.values(direction)
    slacks = np.where(multipliers > 0, quadratic.upper - values, values - quadratic.lower)
    is_active = (np.abs(multipliers) > slacks) | (quadratic.lower == quadratic.upper)
    return np.where(is_active, multipliers, 0.0)
