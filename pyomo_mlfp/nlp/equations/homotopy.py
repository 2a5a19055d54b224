"""The Newton homotopy `F(y) = t F(y0)`, followed from `t = 1` to `t = 0` by pseudo-arclength.

The curve is the trajectory of Newton's method with infinitely short steps. It depends on neither
the order, the signs nor the scale of the equations, and at a fold it goes on with `t` rising.
"""

import numpy as np
from scipy.sparse import block_array

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.linear_algebra import LuFactors
from pyomo_mlfp.nlp.equations.newton import RootResult, newton
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint
from pyomo_mlfp.nlp.program import EvaluationError

_SHORTEST_STEP, _LONGEST_STEP = 1e-7, 0.5
_DIVERGED = 1e5


def newton_homotopy(state: EquationPoint, box: Box, direction: int, max_steps: int) -> RootResult:
    """Set out with Newton's step if `direction` is 1, and against it if it is -1."""
    first, level, length = state.residual, 1.0, 0.1
    limit = _DIVERGED * state.scale.max()
    tangent = np.append(np.zeros(first.size), -direction)
    factor = None
    for _ in range(max_steps):
        scale = np.append(state.scale, max(1.0, abs(level)))
        if factor is None:
            try:
                factor = _bordered(state, first, tangent / scale**2, scale)
            except EvaluationError:
                break
            tangent = factor.solve(np.append(np.zeros(first.size), 1.0))
            tangent /= np.abs(tangent / scale).max()
        reached = _correct(state, level, length * tangent, first, factor, scale)
        if reached is not None and reached[1] <= 0:
            share = level / (level - reached[1])
            between = state.moved_to(state.values + share * (reached[0].values - state.values))
            if between and (finish := newton(between, box=box, may_leave_box=True)).converged:
                return finish
            reached = None
        if reached is None:
            length *= 0.3
        else:
            (state, level), factor, length = reached, None, min(_LONGEST_STEP, 1.7 * length)
        if length < _SHORTEST_STEP or state.scale.max() > limit:
            break
    return RootResult(state, False)


def _bordered(state: EquationPoint, first: Array, normal: Array, scale: Array) -> LuFactors:
    """The Jacobian in `(y, t)`, with a last row that keeps corrections across the curve."""
    blocks = [[state.jacobian, -first[:, None]], [normal[None, :-1], normal[None, -1:]]]
    if isinstance(state.jacobian, np.ndarray):
        return LuFactors(np.block(blocks), scale)
    return LuFactors(block_array(blocks, format="csr"), scale)


def _correct(
    state: EquationPoint, level: float, step: Array, first: Array, factor: LuFactors, scale: Array
) -> tuple[EquationPoint, float] | None:
    """The point of the curve near the end of `step`, unless the step is too long to trust."""
    point = np.append(state.values, level) + step
    length = previous = np.abs(step / scale).max()
    for _ in range(6):
        trial = state.moved_to(point[:-1])
        if trial is None:
            return None
        correction = factor.solve(np.append(trial.residual - point[-1] * first, 0.0))
        size = np.abs(correction / scale).max()
        if size <= 1e-3 * length:
            return trial, float(point[-1])
        if not size <= 0.5 * previous:
            return None
        point, previous = point - correction, size
    return None
