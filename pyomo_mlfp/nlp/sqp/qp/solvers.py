"""What can be done with a quadratic program, whether it is dense or sparse."""

import numpy as np
from scipy.sparse import csr_array, eye_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp import dense, sparse
from pyomo_mlfp.nlp.sqp.qp.quadratic import MAX_DENSE_SLACKS, QuadraticProgram, Step


def solve(convex: QuadraticProgram, active_set: Array) -> Step | None:
    """Solve a convex problem from a guess of its active set; None if it is infeasible."""
    return (sparse if convex.is_sparse else dense).solve(convex, active_set)


def convexify(
    quadratic: QuadraticProgram, active_set: Array, radius: float
) -> tuple[QuadraticProgram, bool]:
    """A strictly convex problem near `quadratic`, and whether that one is known to be so itself."""
    return (sparse if quadratic.is_sparse else dense).convexify(quadratic, active_set, radius)


def nonconvex_directions(quadratic: QuadraticProgram, held: Mask, guesses: Array) -> list[Array]:
    """Directions of negative or zero curvature in the null space of the `held` constraints."""
    return (sparse if quadratic.is_sparse else dense).nonconvex_directions(quadratic, held, guesses)


def project(
    quadratic: QuadraticProgram,
    direction: Array,
    lower: Array,
    upper: Array,
    active_set: Array | None = None,
) -> Step | None:
    """The step within these stacked bounds that is closest to `direction`."""
    guess = np.zeros(len(lower)) if active_set is None else active_set
    return solve(quadratic.projection(direction, lower, upper), guess)


def least_squares_multipliers(quadratic: QuadraticProgram, active_set: Array) -> Array:
    """The multipliers of the right signs on an active set that best balance the gradient."""
    is_equality = quadratic.lower == quadratic.upper
    lower = np.where((active_set < 0) | is_equality, 0.0, -np.inf)
    upper = np.where((active_set > 0) | is_equality, 0.0, np.inf)
    step = project(quadratic, -quadratic.gradient, lower, upper, active_set)
    return np.zeros(len(active_set)) if step is None else step.multipliers


def solve_elastic(convex: QuadraticProgram, active_set: Array, penalties: Array) -> Step | None:
    """Add `penalties'violations` to the objective, and let rows with a finite one be violated."""
    (m, n), relaxable = convex.jacobian.shape, np.isfinite(penalties)
    # A bound that holds with room to spare needs no slack: the zero step satisfies it.
    below = np.flatnonzero(relaxable & (convex.lower[n:] > -parameters.ON_BOUND))
    above = np.flatnonzero(relaxable & (convex.upper[n:] < parameters.ON_BOUND))
    signs, rows = np.repeat([1.0, -1.0], [len(below), len(above)]), np.concatenate([below, above])
    if not (k := len(rows)):
        return None
    # Slacks in small units, with a little curvature, keep the problem well conditioned.
    units = penalties[rows] ** -0.5
    columns = csr_array((units * signs, (rows, np.arange(k))), shape=(m, k))
    base = convex.as_sparse() if k > MAX_DENSE_SLACKS else convex
    elastic = base.with_variables(eye_array(k), penalties[rows] * units, columns, 0.0)
    guess = convex.padded(active_set, elastic)
    guess[n : n + k] = -1.0
    step = solve(elastic, guess)
    return step and convex.own_part(step)
