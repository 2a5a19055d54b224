"""The search direction: the solution of the convex subproblem, relaxed where it must be."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp import dense, sparse
from pyomo_mlfp.nlp.sqp.quadratic import MOST_DENSE_SLACKS, Quadratic, Step, largest

# Scaled multipliers beyond this are the mark of rows that nearly contradict each other.
FIRST_PRICE = 1e3
LEAST_PRICE = 1.0
MOST_RISES = 6
# A relaxed step must remove this share of the linearised violation.
LEAST_PROGRESS = 0.5


@dataclass(slots=True)
class Proposal:
    """A step, and the convex problem that it solves."""

    step: Step
    convex: Quadratic
    is_strictly_convex: bool = False
    # What each row costs to violate, if the step is elastic.
    prices: Array | None = None

    def corrected(self, row_errors: Array) -> Array | None:
        """The direction again, knowing by how much the linearised rows miss at its end."""
        shifted, sides = self.convex.shifted(row_errors), np.sign(self.step.multipliers)
        if self.prices is None:
            step = solve(shifted, sides)
        else:
            step = _solve_elastic(shifted, sides, self.prices)
        return None if step is None else step.direction


class Proposer:
    """Makes the steps of one run, and learns how large its multipliers may rightly be."""

    def __init__(self) -> None:
        self._price, self._rises = FIRST_PRICE, 0

    def propose(
        self, quadratic: Quadratic, sides: Array, radius: float, relaxable: Mask
    ) -> Proposal | None:
        """None if no step makes headway with the linearised rows."""
        backend = sparse if quadratic.is_sparse else dense
        convex, is_strictly_convex = backend.convexify(quadratic, sides, radius)
        step = backend.solve(convex, sides)
        n = len(quadratic.gradient)
        need = np.inf if step is None else largest(step.multipliers[n:] * relaxable)
        price = self._price * max(1.0, float(np.abs(quadratic.gradient).sum()))
        if need > price:
            prices = np.where(relaxable, price, np.inf)
            relaxed = _solve_elastic(convex, sides, prices)
            if relaxed is not None and _makes_headway(quadratic, relaxed.direction):
                # Multipliers that cancel each other grow to the price, so the lowest is best.
                self._lower_price(max(self._price / 3, LEAST_PRICE))
                return Proposal(relaxed, convex, prices=prices)
            if step is not None or self._price < FIRST_PRICE:
                self._price, self._rises = 10 * self._price, self._rises + 1
        elif self._price > FIRST_PRICE:
            self._lower_price(max(self._price / 2, 10 * need, FIRST_PRICE))
        return step and Proposal(step, convex, is_strictly_convex)

    def _lower_price(self, price: float) -> None:
        """Not for ever, or the run could cycle."""
        if self._rises < MOST_RISES:
            self._price = min(self._price, price)


def solve(convex: Quadratic, sides: Array) -> Step | None:
    return (sparse if convex.is_sparse else dense).solve(convex, sides)


def doubtful_directions(quadratic: Quadratic, held: Mask, guesses: Array) -> list[Array]:
    return (sparse if quadratic.is_sparse else dense).doubtful_directions(quadratic, held, guesses)


def nearest(
    quadratic: Quadratic, direction: Array, lower: Array, upper: Array, sides: Array | None = None
) -> Step | None:
    """The step within these stacked bounds that is closest to `direction`."""
    guess = np.zeros(len(lower)) if sides is None else sides
    return solve(quadratic.projection(direction, lower, upper), guess)


def least_squares_multipliers(quadratic: Quadratic, sides: Array) -> Array:
    """The multipliers of the right signs on a guessed active set that best balance the gradient."""
    is_equality = quadratic.lower == quadratic.upper
    lower = np.where((sides < 0) | is_equality, 0.0, -np.inf)
    upper = np.where((sides > 0) | is_equality, 0.0, np.inf)
    step = nearest(quadratic, -quadratic.gradient, lower, upper, sides)
    return np.zeros(len(sides)) if step is None else step.multipliers


def _solve_elastic(convex: Quadratic, sides: Array, prices: Array) -> Step | None:
    """Let each row with a finite price be violated, at that price for each unit."""
    (m, n), relaxable = convex.jacobian.shape, np.isfinite(prices)
    # A side that holds with room to spare needs no slack: the zero step satisfies it.
    below = np.flatnonzero(relaxable & (convex.lower[n:] > -1e-8))
    above = np.flatnonzero(relaxable & (convex.upper[n:] < 1e-8))
    signs, rows = np.repeat([1.0, -1.0], [len(below), len(above)]), np.concatenate([below, above])
    if not (k := len(rows)):
        return None
    # Slacks in small units, with a little curvature, keep the problem well conditioned.
    units = prices[rows] ** -0.5
    columns = csr_array((units * signs, (rows, np.arange(k))), shape=(m, k))
    base = convex.as_sparse() if k > MOST_DENSE_SLACKS else convex
    elastic = base.with_variables(eye_array(k), prices[rows] * units, columns, 0.0)
    guess = convex.padded(sides, elastic)
    guess[n : n + k] = -1.0
    step = solve(elastic, guess)
    return step and convex.own_part(step)


def _makes_headway(quadratic: Quadratic, direction: Array) -> bool:
    before, after = quadratic.violations().sum(), quadratic.violations(direction).sum()
    return bool(after <= (1 - LEAST_PROGRESS) * before + 1e-11)
