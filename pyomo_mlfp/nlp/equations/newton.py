"""Damped Newton iteration, with a test of progress that ignores the equations' scale and order.

A step is accepted if the correction that the same factors give at its end is shorter than the
step (Deuflhard's natural monotonicity). Factors are kept while they converge fast.
"""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.equations.linear_algebra import LuFactors
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint
from pyomo_mlfp.nlp.program import EvaluationError

_SHORTEST_DAMPING = 1e-4
_KEEP_FACTORS_BELOW = 0.01
# A bound is relaxed after it has blocked this many slow steps in a row.
_PATIENCE_AT_BOUNDS = 8
# After this many relaxations, as along a trajectory, all bounds are relaxed to their signs.
_MOST_RELAXATIONS = 3


class RootResult(NamedTuple):
    """Where an iteration ended."""

    state: EquationPoint
    converged: bool


class _DampedStep(NamedTuple):
    state: EquationPoint | None
    damping: float
    contraction: float
    # The variables that a bound held back.
    blocked: Mask | None


def newton(
    state: EquationPoint,
    *,
    box: Box | None = None,
    may_leave_box: bool = False,
    factor: LuFactors | None = None,
    damped: bool = True,
    max_iterations: int = 50,
) -> RootResult:
    """Iterate from `state`, at first with the factors of a point nearby if they are given."""
    damping, n_blocked, n_relaxed = 1.0, 0, 0
    for _ in range(max_iterations):
        is_fresh = factor is None
        try:
            factor = factor or state.factor
        except EvaluationError:
            return RootResult(state, _holds_already(state))
        step = -factor.solve(state.residual)
        size = np.abs(step / state.scale).max()
        if _is_converged(state, factor, size):
            return RootResult(state, True)

        shortest = _SHORTEST_DAMPING if damped and is_fresh and size > 1e-9 else 1.0
        trial = _search(state, factor, step, box, max(shortest, min(1.0, 4 * damping)), shortest)
        if (
            trial.contraction > 0.5
            and (is_fresh or size < 1e-10)
            and _is_noise(state, factor, size)
        ):
            return RootResult(state, True)

        is_held = trial.blocked is not None and trial.contraction > 0.5
        n_blocked = n_blocked + 1 if is_held else 0
        is_stuck = trial.state is None and is_fresh
        if may_leave_box and is_held and (is_stuck or n_blocked >= _PATIENCE_AT_BOUNDS):
            assert box is not None and trial.blocked is not None
            box = (box if n_relaxed < _MOST_RELAXATIONS else box.signs_only()).relaxed_at(
                trial.blocked
            )
            damping, n_blocked, n_relaxed = 1.0, 0, n_relaxed + 1
        elif is_stuck:
            break
        if trial.state is not None:
            state, damping = trial.state, trial.damping
            if trial.contraction < 0.5 and _is_converged(state, factor, size * trial.contraction):
                return RootResult(state, True)
        if trial.contraction > _KEEP_FACTORS_BELOW:
            factor = None
    return RootResult(state, False)


def _search(
    state: EquationPoint,
    factor: LuFactors,
    step: Array,
    box: Box | None,
    damping: float,
    shortest: float,
) -> _DampedStep:
    """Shorten the step until it makes progress."""
    length = np.linalg.norm(step / state.scale)
    blocked = None
    while damping >= shortest and np.isfinite(length):
        values = wanted = state.values + damping * step
        if box is not None:
            values = box.approach(state.values, wanted)
            if blocked is None and (values != wanted).any():
                blocked = values != wanted
        trial = state.moved_to(values)
        if trial is not None:
            contraction = float(np.linalg.norm(factor.solve(trial.residual) / state.scale) / length)
            if contraction <= 1 - damping / 4:
                return _DampedStep(trial, damping, contraction, blocked)
        damping *= 0.3
    return _DampedStep(None, damping, np.inf, blocked)


def _holds_already(state: EquationPoint) -> bool:
    """Whether the equations hold at a point where the Jacobian is singular or not finite."""
    try:
        allowed = 1e-13 * (abs(state.jacobian) @ np.abs(state.values))
    except EvaluationError:
        allowed = 0.0
    return bool((np.abs(state.residual) <= allowed).all())


def _is_converged(state: EquationPoint, factor: LuFactors, error: float) -> bool:
    """Whether the unknowns, or else the residuals, are as exact as rounding allows."""
    if error <= 2e-14:
        return _is_small(state, factor, 1e-9, 1e-15)
    return error <= 1e-6 and _is_small(state, factor, 2e-15, 0.0)


def _is_noise(state: EquationPoint, factor: LuFactors, error: float) -> bool:
    """Whether a lack of progress is down to the accuracy of the functions."""
    if error <= 1e-6:
        return _is_small(state, factor, 1e-7, 1e-12)
    return _is_small(state, factor, 1e-13, 1e-14)


def _is_small(state: EquationPoint, factor: LuFactors, relative: float, absolute: float) -> bool:
    """Compare each residual with the size of its equation's terms."""
    allowed = relative * (factor.magnitudes @ np.abs(state.values))
    # Capped, since a slope that is nearly infinite must not excuse a large residual.
    allowed += absolute * np.minimum(factor.row_sizes, 1e4)
    return bool((np.abs(state.residual) <= allowed).all())
