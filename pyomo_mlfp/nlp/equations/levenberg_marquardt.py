"""The Levenberg-Marquardt method for the squared residual, within bounds.

Its steps need no regular Jacobian, so it can leave a start, such as all flows zero, at which
Newton's step is undefined.
"""

import numpy as np
from scipy.sparse import block_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.newton import RootResult, newton
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint
from pyomo_mlfp.nlp.program import EvaluationError, Matrix

_LEAST_DAMPING, _MOST_DAMPING = 1e-16, 1e8
_STEPS_BEFORE_NEWTON = (2, 6)


def levenberg_marquardt(state: EquationPoint, box: Box, max_steps: int) -> RootResult:
    """Lower the residual within `box`, and let Newton's method finish."""
    return newton(_least_squares(state, box, max_steps), box=box, may_leave_box=True)


def newton_from_rough_start(state: EquationPoint, box: Box, *, may_leave_box: bool) -> RootResult:
    """Newton's method after a few of these steps, and failing that after a few more.

    The steps mend what is locally inconsistent in a start, without moving far. Newton's first step
    would spread the inconsistency over the whole model.
    """
    for n_steps in _STEPS_BEFORE_NEWTON:
        state = _least_squares(state, box, n_steps)
        result = newton(state, box=box, may_leave_box=may_leave_box, max_iterations=40)
        if result.converged:
            break
    return result


def _least_squares(state: EquationPoint, box: Box, max_steps: int) -> EquationPoint:
    """Lower the residual within `box`. There may be more unknowns than equations."""
    damping, n_slow = 1e-2, 0
    for _ in range(max_steps):
        try:
            slopes = state.jacobian
        except EvaluationError:
            break
        weights = 1 / (abs(slopes) @ state.scale + 1e-8 * np.abs(state.residual) + 1e-100)
        residual = weights * state.residual
        size = np.linalg.norm(residual)
        if size < 1e-14 or n_slow > 10 or damping > _MOST_DAMPING:
            break
        # A variable that the gradient presses against its bound stays there.
        descent = -(weights * residual) @ slopes
        room = np.where(descent < 0, state.values - box.lower, box.upper - state.values)
        reach = np.sqrt(state.scale * np.clip(room, 0.0, state.scale))
        step = reach * _damped_step(slopes, weights, reach, residual, damping)
        trial = state.moved_to(box.approach(state.values, state.values + step))
        new_size = np.inf if trial is None else np.linalg.norm(weights * trial.residual)
        if trial is not None and new_size < size:
            n_slow = n_slow + 1 if new_size > 0.999 * size else 0
            state, damping = trial, max(_LEAST_DAMPING, damping / 5)
        else:
            damping *= 4
    return state


def _damped_step(
    slopes: Matrix, weights: Array, reach: Array, residual: Array, damping: float
) -> Array:
    """Minimise `|residual + A step|^2 + damping |step|^2`, for `slopes` scaled to `A`."""
    (size, width), root = slopes.shape, np.sqrt(damping)
    right = np.concatenate([-residual, np.zeros(width)])
    if isinstance(slopes, np.ndarray):
        scaled = weights[:, None] * slopes * reach
        matrix = np.block([[root * np.eye(size), scaled], [scaled.T, -root * np.eye(width)]])
        return np.linalg.solve(matrix, right)[size:]
    scaled = diags_array(weights) @ slopes @ diags_array(reach)
    blocks = [[root * eye_array(size), scaled], [scaled.T, -root * eye_array(width)]]
    return splu(block_array(blocks, format="csc")).solve(right)[size:]
