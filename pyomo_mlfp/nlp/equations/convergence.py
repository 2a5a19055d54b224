"""Whether equations hold at a point, judged in a way that no choice of units changes.

A residual is compared with the size of its equation's terms, `sum_j |dF/dy_j * y_j|`. Where those
terms are themselves rounding errors, or tend to zero, that ratio never becomes small, so these two
cases have tests of their own.
"""

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.equations.linear_algebra import LuFactors
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint
from pyomo_mlfp.nlp.program import EvaluationError
from pyomo_mlfp.nlp.residuals import unmet_rows

# The share of its terms by which a converged equation may be missed.
TOLERANCE = 1e-9
# Only a variable below this share of its scale is tried at zero.
_NEGLIGIBLE = 1e-12


def unmet_equations(state: EquationPoint, factor: LuFactors, tolerance: float = TOLERANCE) -> Mask:
    """The equations that do not hold. `factor` may belong to a point close by."""
    residual = np.abs(state.residual)
    unmet = residual > tolerance * state.term_sizes(factor)
    if unmet.any():
        unmet &= residual > factor.magnitudes @ state.rounding_errors(factor)
    if unmet.any():
        unmet &= _unmet_at_zero(state, factor, tolerance)
    return unmet


def _unmet_at_zero(state: EquationPoint, factor: LuFactors, tolerance: float) -> Mask:
    """The equations that do not hold even if the variables that tend to zero are set to it."""
    step, sizes = -factor.solve(state.residual), np.abs(state.values)
    # Newton's step removes half of a double root, and all of a simple one.
    is_shrinking = np.abs(state.values + step) <= 0.7 * sizes
    is_lost_in_solve = sizes <= 1e-13 * np.abs(step / state.scale).max() * state.scale
    negligible = _NEGLIGIBLE * state.scale * (is_shrinking | is_lost_in_solve)

    def residual_at(values: Array) -> Array:
        moved = state.moved_to(values)
        return np.full(state.residual.size, np.nan) if moved is None else moved.residual

    arguments = state.residual, 0.0, 0.0, factor.magnitudes, state.values
    return unmet_rows(residual_at, *arguments, negligible=negligible, tolerance=tolerance)


def is_noise(state: EquationPoint, after: EquationPoint, rows: Mask) -> bool:
    """Whether Newton's step from `state` to `after` failed on `rows` by the functions' noise.

    It did if their slopes along the step are the same at both ends: the step is then exact for
    the smooth function, and what is left of the residual is an error of its evaluation.
    """
    step: Array = after.values - state.values
    bend = np.abs(after.jacobian @ step - state.jacobian @ step)
    before = np.abs(state.residual)
    return bool(((bend <= 1e-3 * before) & (np.abs(after.residual) >= 0.1 * before))[rows].all())


def holds_without_factors(state: EquationPoint) -> bool:
    """Whether the equations hold at a point where the Jacobian is singular or not finite."""
    try:
        allowed = 1e-13 * (abs(state.jacobian) @ np.abs(state.values))
    except EvaluationError:
        allowed = 0.0
    return bool((np.abs(state.residual) <= allowed).all())


def within(state: EquationPoint, box: Box) -> EquationPoint | None:
    """The solution `state`, moved into `box` if the equations still hold there.

    Otherwise `state` itself if it misses the bounds by no more than their slack, or else None.
    """
    clipped = np.clip(state.values, *box)
    excess = np.abs(clipped - state.values)
    if not excess.any():
        return state
    if (excess <= 1e-6 * state.scale).all() and (moved := state.moved_to(clipped)) is not None:
        try:
            if not unmet_equations(moved, state.factor).any():
                return moved
        except EvaluationError:
            if holds_without_factors(moved):
                return moved
    return state if (excess <= state.equations.bound_slack).all() else None
