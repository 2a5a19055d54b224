"""Checks of a verdict that do not depend on how the variables are scaled."""

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import EvaluationError, Point
from pyomo_mlfp.nlp.residuals import relative_violations, term_sizes, unmet_rows, vanishing_rows
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.kkt_error import outer_violations
from pyomo_mlfp.nlp.sqp.qp.quadratic import max_norm


def hidden_violations(iterate: Iterate) -> Mask:
    """The rows that pass the scaled test, but are violated by a large share of their own terms."""
    program, point, model = iterate.program, iterate.point, iterate.model
    tolerance = max(iterate.tolerance, parameters.ACCEPTABLE)
    violations = outer_violations(program, point)
    suspects = (violations > 0) & (violations <= tolerance * model.row_sizes)
    suspects &= np.isnan(program.constraint_scale) & ~iterate.excused_rows
    if suspects.any():
        suspects &= violations > tolerance * term_sizes(point.constraints, point.jacobian, point.x)
    if not suspects.any():
        return suspects

    def rows_at(x: Array) -> Array:
        return (point if x is point.x else program.at(x, point)).constraints

    bounds = program.constraint_lower, program.constraint_upper
    sizes = model.variable_sizes * (program.lower <= 0) * (program.upper >= 0)
    # What rounding leaves of a zero is excused, whatever other rows need.
    suspects &= ~vanishing_rows(rows_at, *bounds, point.x, parameters.RESIDUE * sizes)
    if suspects.any():
        state = point.constraints, *bounds, point.jacobian, point.x
        negligible = parameters.VANISHING * sizes
        suspects &= unmet_rows(rows_at, *state, negligible=negligible, tolerance=tolerance)
    return suspects


def are_excusable(iterate: Iterate, rows: Mask) -> bool:
    """Whether these hidden violations may stand if they cannot be removed.

    Each must belong to a balance, `... == 0`. It must be rounding error, or else be tiny while a
    trace quantity lies on a bound: in flowsheets, the balances of a phase without flow often
    contradict lower bounds such as 1e-12.
    """
    program, point, model = iterate.program, iterate.point, iterate.model
    violations = outer_violations(program, point)
    errors = violations / model.row_sizes
    is_balance = np.clip(point.constraints, program.constraint_lower, program.constraint_upper) == 0
    is_trace = np.abs(point.x) <= parameters.ACCEPTABLE * max_norm(point.x)
    is_held = (
        is_trace & iterate.scaling.is_free & (iterate.reached_bounds()[: iterate.n] != 0)
    ).any()
    is_tiny = is_held & (violations <= parameters.ACCEPTABLE)
    # In a model of tiny quantities only, no violation is negligible.
    is_negligible = errors <= parameters.ACCEPTABLE * max_norm(point.x)
    return bool(
        (is_balance & is_negligible & (is_tiny | (errors <= parameters.ROUNDING)))[rows].all()
    )


def sizes_for_hidden_slopes(iterate: Iterate) -> Array | None:
    """Larger sizes for the variables, if any, whose slope is tiny only for their small size.

    Such a variable fails stationarity by its own terms, and a long step in it lowers the
    Lagrangian as that slope predicts. The other variables get NaN.
    """
    if (steps := _promising_steps(iterate)) is None:
        return None
    candidates = np.flatnonzero(steps)
    choices = [candidates, *candidates[: parameters.MAX_PROBES if len(candidates) > 1 else 0]]
    for chosen in choices:
        step = np.zeros(iterate.n)
        step[chosen] = steps[chosen]
        if (reached := _follows_slope(iterate, parameters.PROBE_LENGTH * step)) is not None:
            sizes = np.abs(reached.x - iterate.point.x) / parameters.PROBE_LENGTH
            return np.where(sizes > iterate.model.variable_sizes, sizes, np.nan)
    return None


def _promising_steps(iterate: Iterate) -> Array | None:
    """For each such variable the step over which its terms matter, else zero; in user's units."""
    model, multipliers, n = iterate.model, iterate.tested_multipliers, iterate.n
    if multipliers is None:
        return None
    quadratic, size = model.quadratic, model.loose_objective_size / model.objective_unit
    strengths = np.abs(multipliers[n:])
    strengths *= (
        strengths > parameters.STRONGLY_ACTIVE * model.objective_size / model.objective_unit
    )
    terms = np.abs(quadratic.gradient) + strengths @ abs(quadratic.jacobian)
    residual = quadratic.residual(multipliers)
    slopes, least = np.abs(residual), parameters.MIN_ENLARGEMENT
    is_hidden = (slopes > parameters.ACCEPTABLE * terms) & (terms > 0) & (least * terms < size)
    if not is_hidden.any():
        return None
    room = np.where(residual < 0, quadratic.upper[:n], -quadratic.lower[:n])
    lengths = np.minimum(np.minimum(size / terms, slopes / np.abs(model.hessian.diagonal())), room)
    lengths *= model.units[:n]
    is_hidden &= (lengths > least * model.variable_sizes) & ~iterate.program.dependent
    is_hidden &= slopes * lengths / model.units[:n] > iterate.tolerance * size
    return np.where(is_hidden, -np.sign(residual) * lengths, 0.0) if is_hidden.any() else None


def _follows_slope(iterate: Iterate, step: Array) -> Point | None:
    """The point after `step`, if the Lagrangian falls by about as much as its slope predicts."""
    point, multipliers = iterate.point, iterate.best_multipliers()[iterate.n :]
    try:
        reached = iterate.program.at(point.x + step, point)
    except EvaluationError:
        return None
    of_rows = multipliers @ (reached.constraints - point.constraints)
    change = reached.objective - point.objective + of_rows
    predicted = (point.gradient + multipliers @ point.jacobian) @ step
    return reached if change < predicted / 2 < 0 else None


def is_unbounded(iterate: Iterate) -> bool:
    """Whether the iterate is feasible and far out, and the objective is lower still further out.

    The second test keeps a solution such as 6e23 molecules from being taken for divergence.
    """
    program, point, typical = iterate.program, iterate.point, iterate.scaling.sizes.typical
    distance = max_norm(point.x / typical)
    if (
        distance <= parameters.DIVERGED
        or not iterate.is_feasible
        or hidden_violations(iterate).any()
    ):
        return False
    x = np.clip(point.x + parameters.DIVERGED * iterate.last_step, program.lower, program.upper)
    is_open = np.isinf(np.where(point.x > 0, program.upper, program.lower))
    if max_norm(point.x * is_open / typical) > parameters.DIVERGED**3:
        return True
    try:
        far = program.at(x, point)
    except EvaluationError:
        return False
    bounds = program.constraint_lower, program.constraint_upper
    holds = relative_violations(far.constraints, *bounds, point.jacobian, x) <= iterate.tolerance
    is_far = max_norm(x * is_open / typical) > parameters.DIVERGED**1.5
    return bool(is_far and holds.all() and far.objective < point.objective)
