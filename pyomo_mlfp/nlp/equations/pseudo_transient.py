"""Pseudo-transient continuation: follow `M dy/dt = -F(y)` to its steady state.

Each step is one of the linearly implicit Euler method, `(M / dt + J) step = -F`. It may raise the
residual, which carries it over the folds where Newton's method sticks, and it becomes Newton's
step as `dt` grows. Since the order and the signs of a model's equations mean nothing, `M` pairs
each equation with the variable on which it depends most strongly, with the sign that makes the pair
stable on its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.equations.linear_algebra import LuFactors
from pyomo_mlfp.nlp.equations.newton import RootResult, newton
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint
from pyomo_mlfp.nlp.program import EvaluationError, Matrix

# The error of a step's linearisation that is aimed at, as a fraction of the residual.
_TARGET_ERROR = 0.25
_SHORTEST_TIME_STEP = 1e-9
_DIVERGED = 1e6
_MOST_PAIRINGS = 3


class Pairing(NamedTuple):
    """Equation `i` moves variable `columns[i]`, in the direction `-signs[i] * F[i]`."""

    columns: Indices
    signs: Array


def pair_up(state: EquationPoint) -> Pairing:
    """The pairing with the largest product of slopes, which no scaling changes."""
    size = state.values.size
    rows, columns = state.equations.pattern
    inside = (rows | columns) >= 0
    held = csr_array((np.ones(inside.sum()), (rows[inside], columns[inside])), (size, size)).tocoo()
    slopes = np.abs(state.jacobian[held.row, held.col])
    # Whole, positive costs keep the matching free of rounding errors.
    costs = np.round(16 * (800 - np.log(np.maximum(slopes, 1e-100))))
    graph = csr_array((costs, (held.row, held.col)), (size, size))
    _, paired = min_weight_full_bipartite_matching(graph)
    return Pairing(paired, np.where(state.jacobian[np.arange(size), paired] < 0, -1.0, 1.0))


def pseudo_transient(state: EquationPoint, box: Box, max_steps: int) -> RootResult:
    """Integrate within `box`, and let Newton's method finish.

    At an unstable start, such as a reactor about to ignite, a pair may get the wrong sign and
    diverge. The integration is then repeated with the pairing found at the point where it ended.
    """
    pairing = pair_up(state)
    for _ in range(_MOST_PAIRINGS):
        end, converged = _integrate(state, pairing, box, max_steps)
        if converged:
            return RootResult(end, True)
        previous, pairing = pairing, pair_up(end)
        if np.array_equal(previous, pairing):
            break
    return newton(end, box=box, may_leave_box=True)


def _integrate(state: EquationPoint, pairing: Pairing, box: Box, max_steps: int) -> RootResult:
    time_step, limit = 0.5, _DIVERGED * state.scale.max()
    determinant_sign = LuFactors(
        _with_masses(0 * state.jacobian, pairing, 1.0), state.scale
    ).determinant_sign
    n_slow = 0
    for _ in range(max_steps):
        trial, error = _step(state, pairing, box, time_step, determinant_sign)
        time_step *= min(4.0, max(0.2, np.sqrt(_TARGET_ERROR / max(error, 1e-9))))
        if trial is not None:
            moved = np.abs((trial.values - state.values) / state.scale).max()
            n_slow = n_slow + 1 if moved < 1e-6 else 0
            state = trial
            is_settled = time_step > 1e4 or n_slow == 1
            if is_settled and (finish := newton(state, box=box, least_damping=1.0)).converged:
                return finish
        if n_slow > 8 or time_step < _SHORTEST_TIME_STEP or state.scale.max() > limit:
            break
    return RootResult(state, False)


def _step(
    state: EquationPoint, pairing: Pairing, box: Box, time_step: float, determinant_sign: int
) -> tuple[EquationPoint | None, float]:
    """The next state, if the step is accepted, and the relative error of its linearisation."""
    try:
        jacobian = state.jacobian
        row_sizes = abs(jacobian) @ state.scale + np.abs(state.residual) + 1e-300
        masses = row_sizes / state.scale[pairing.columns] / time_step
        factor = LuFactors(_with_masses(jacobian, pairing, masses), state.scale)
        # Past the time scale of a growing mode, an implicit step would run against the flow.
        if factor.determinant_sign != determinant_sign:
            return None, np.inf
        values = box.approach(state.values, state.values - factor.solve(state.residual))
        trial = state.moved_to(values)
        if trial is None:
            return None, np.inf
        predicted = state.residual + jacobian @ (values - state.values)
        miss = np.linalg.norm((trial.residual - predicted) / row_sizes)
        error = float(miss / (np.linalg.norm(state.residual / row_sizes) + 1e-14))
        if not error <= 4 * _TARGET_ERROR:
            return None, error if np.isfinite(error) else np.inf
        _ = trial.jacobian
    except EvaluationError:
        return None, np.inf
    return trial, error


def _with_masses(jacobian: Matrix, pairing: Pairing, masses: Array | float) -> Matrix:
    rows = np.arange(pairing.columns.size)
    if isinstance(jacobian, np.ndarray):
        matrix = jacobian.copy()
        matrix[rows, pairing.columns] += pairing.signs * masses
        return matrix
    return jacobian + coo_array((pairing.signs * masses, (rows, pairing.columns)), jacobian.shape)
