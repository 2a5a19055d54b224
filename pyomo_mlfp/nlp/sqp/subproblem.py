"""The search direction: the solution of the convex subproblem, relaxed where it must be."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, eye_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp import dense, sparse
from pyomo_mlfp.nlp.sqp.quadratic import Quadratic, Step, largest

# Scaled multipliers beyond this are the mark of rows that nearly contradict each other.
ELASTIC_PRICE = 1e4
# A relaxed step must remove this share of the linearised violation.
LEAST_PROGRESS = 0.1


@dataclass(slots=True)
class Proposal:
    """A step, and the convex problem that it solves."""

    step: Step
    convex: Quadratic
    is_strictly_convex: bool = False
    is_elastic: bool = False

    def corrected(self, row_errors: Array) -> Array | None:
        """The direction again, knowing by how much the linearised rows miss at its end."""
        if self.is_elastic:
            return None
        step = solve(self.convex.shifted(row_errors), np.sign(self.step.multipliers))
        return None if step is None else step.direction


def solve(convex: Quadratic, sides: Array) -> Step | None:
    return (sparse if convex.is_sparse else dense).solve(convex, sides)


def convexify(quadratic: Quadratic, sides: Array, radius: float) -> tuple[Quadratic, bool]:
    return (sparse if quadratic.is_sparse else dense).convexify(quadratic, sides, radius)


def doubtful_directions(quadratic: Quadratic, held: Mask, guesses: Array) -> list[Array]:
    return (sparse if quadratic.is_sparse else dense).doubtful_directions(quadratic, held, guesses)


def propose(quadratic: Quadratic, sides: Array, radius: float, relaxable: Mask) -> Proposal | None:
    """None if no step makes headway with the linearised rows."""
    convex, is_strictly_convex = convexify(quadratic, sides, radius)
    step = solve(convex, sides)
    price = ELASTIC_PRICE * max(1.0, float(np.abs(quadratic.gradient).sum()))
    if step is None or largest(step.multipliers[len(quadratic.gradient) :] * relaxable) > price:
        relaxed = _solve_elastic(convex, sides, relaxable, price)
        if relaxed is not None and _makes_headway(quadratic, relaxed.direction):
            return Proposal(relaxed, convex, is_elastic=True)
    return step and Proposal(step, convex, is_strictly_convex)


def nearest(quadratic: Quadratic, direction: Array, lower: Array, upper: Array) -> Step | None:
    """The step within these stacked bounds that is closest to `direction`."""
    projection = Quadratic(quadratic.identity(), -direction, quadratic.jacobian, lower, upper)
    return solve(projection, np.zeros(len(lower)))


def estimate_multipliers(quadratic: Quadratic, sides: Array) -> Array:
    """Least-squares multipliers for the guessed active set, zero where the sign is wrong."""
    room = np.where(sides != 0, 0.0, np.inf)
    step = nearest(quadratic, -quadratic.gradient, -room, room)
    if step is None or largest(step.multipliers) > ELASTIC_PRICE:
        return np.zeros(len(sides))
    is_right = (step.multipliers * sides > 0) | (quadratic.lower == quadratic.upper)
    return np.where(is_right, step.multipliers, 0.0)


def _solve_elastic(convex: Quadratic, sides: Array, relaxable: Mask, price: float) -> Step | None:
    """Let the relaxable rows be violated, at `price` for each unit."""
    m, n = convex.jacobian.shape
    below = np.flatnonzero(relaxable & np.isfinite(convex.lower[n:]))
    above = np.flatnonzero(relaxable & np.isfinite(convex.upper[n:]))
    signs, rows = np.repeat([1.0, -1.0], [len(below), len(above)]), np.concatenate([below, above])
    if not (k := len(rows)):
        return None
    # Slacks in small units, with a little curvature, keep the problem well conditioned.
    unit = price**-0.5
    columns = csr_array((unit * signs, (rows, np.arange(k))), shape=(m, k))
    elastic = convex.with_variables(eye_array(k), np.full(k, price * unit), columns, 0.0)
    guess = convex.padded(sides, elastic)
    guess[n : n + k] = -1.0
    step = solve(elastic, guess)
    return step and convex.own_part(step)


def _makes_headway(quadratic: Quadratic, direction: Array) -> bool:
    before, after = quadratic.violations().sum(), quadratic.violations(direction).sum()
    return bool(after <= (1 - LEAST_PROGRESS) * before + 1e-9)
