"""Damped Newton iteration, with a test of progress that ignores the equations' scale and order.

A step is accepted if the correction that the same factors give at its end is shorter than the
step (Deuflhard's natural monotonicity). Factors are kept while they converge fast.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.equations.convergence import holds_without_factors, is_noise, unmet_equations
from pyomo_mlfp.nlp.equations.linear_algebra import LuFactors
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint
from pyomo_mlfp.nlp.program import EvaluationError

_KEEP_FACTORS_BELOW = 0.01
# Relative to the variables' scales. This decides when convergence is tested, never the verdict.
_SMALL_STEP = 1e-6
_MOST_FINISHING_STEPS = 30
# The share of its terms by which an equation may be missed once no step improves it.
_NOISY_TOLERANCE = 1e-7
# A bound is relaxed after it has blocked this many slow steps in a row.
_PATIENCE_AT_BOUNDS = 8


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
    least_damping: float = 1e-4,
    max_iterations: int = 50,
) -> RootResult:
    """Iterate from `state`, at first with the factors of a point nearby if they are given."""
    damping, n_blocked = 1.0, 0
    for _ in range(max_iterations):
        is_fresh = factor is None
        try:
            factor = factor or state.factor
        except EvaluationError:
            return RootResult(state, holds_without_factors(state))
        step = -factor.solve(state.residual)
        size = np.abs(step / state.scale).max()
        if _is_converged(state, factor, size):
            return RootResult(state, True)

        shortest = least_damping if is_fresh and size > 1e-9 else 1.0
        trial = _search(state, factor, step, box, max(shortest, min(1.0, 4 * damping)), shortest)
        if trial.contraction > 0.5 and (is_fresh or size < 1e-10):
            if size <= _SMALL_STEP and (finished := _finish(state, box)) is not None:
                return RootResult(finished, True)
            # Near a singular point, rounding errors alone make long steps.
            if is_fresh and (np.abs(state.residual) <= 1e-13 * state.term_sizes(factor)).all():
                return RootResult(state, True)

        is_held = trial.blocked is not None and trial.contraction > 0.5
        n_blocked = n_blocked + 1 if is_held else 0
        is_stuck = trial.state is None and is_fresh
        if may_leave_box and is_held and (is_stuck or n_blocked >= _PATIENCE_AT_BOUNDS):
            assert box is not None and trial.blocked is not None
            box, damping, n_blocked = box.relaxed_at(trial.blocked), 1.0, 0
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


def _is_converged(state: EquationPoint, factor: LuFactors, error: float) -> bool:
    """Whether the unknowns, or else the residuals, are as exact as rounding allows."""
    if error > _SMALL_STEP:
        return False
    if error > 2e-14 and (np.abs(state.residual) > 2e-15 * state.term_sizes(factor)).any():
        return False
    # Old slopes would overstate the terms of a variable that has since fallen by decades.
    try:
        return not unmet_equations(state, state.factor).any()
    except EvaluationError:
        return holds_without_factors(state)


def _finish(state: EquationPoint, box: Box | None) -> EquationPoint | None:
    """Full steps, where steps have become so small that rounding errors hide their progress.

    Variables far below their scale may still be converging, or the functions may be noisy.
    """
    was_close = False
    with suppress(EvaluationError):
        for _ in range(_MOST_FINISHING_STEPS):
            factor = state.factor
            unmet = unmet_equations(state, factor, _NOISY_TOLERANCE)
            if not unmet.any() and (was_close or not unmet_equations(state, factor).any()):
                return state
            was_close = not unmet.any()
            values = wanted = state.values - factor.solve(state.residual)
            if box is not None:
                # The solution may lie on a bound, or just beyond it.
                beyond = np.abs(wanted - np.clip(wanted, *box)) - state.equations.bound_slack
                values = np.where(beyond <= 0, wanted, box.approach(state.values, wanted))
            size = np.abs((wanted - state.values) / state.scale).max()
            if size > _SMALL_STEP or (after := state.moved_to(values)) is None:
                return state if was_close else None
            if (factor.magnitudes @ np.abs(values - wanted))[unmet].any():
                if np.allclose(values, state.values, rtol=1e-3, atol=0):
                    break
            elif size <= 1e-8 and unmet.any() and is_noise(state, after, unmet):
                return state
            state = after
    return None
