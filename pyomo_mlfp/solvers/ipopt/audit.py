"""Checking IPOPT's answer in a way that does not depend on the user's units.

IPOPT's tolerances are absolute. It takes `h * oh == 1e-14` to hold at any small product, and a
slope of 1e-9 to be zero even if the variable can move by 1e9.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.program import EvaluationError
from pyomo_mlfp.nlp.residuals import relative_violations, row_violations, unmet_rows
from pyomo_mlfp.solvers.ipopt.scaling import IpoptScaling, scaling_by_sizes

# An interior point leaves a variable that belongs at zero below this fraction of its size.
_NEGLIGIBLE = 1e-4


class Audit:
    """The errors of a point and its multipliers. Raises `EvaluationError` if it is undefined."""

    def __init__(
        self, space: FullSpace, x: Array, multipliers: Array, start: Array, tolerance: float
    ) -> None:
        self._space, self._start, self._tolerance = space, start, tolerance
        self._point, self._multipliers = space.at(x), multipliers
        self._widths = space.problem.upper - space.problem.lower
        # A variable at zero has no size of its own.
        floor = np.where(self._widths > 0, np.minimum(self._widths, 1.0), 1.0)
        self._sizes = np.maximum.reduce([np.abs(x), np.abs(start), floor])
        self._jacobian = csr_array(
            (self._point.jacobian, space.jacobian_pattern), shape=(space.n_rows, len(x))
        )
        self.lagrangian_gradient = self._point.gradient + multipliers @ self._jacobian
        self.constraints = self._point.constraints

    @cached_property
    def violated_rows(self) -> Mask:
        """The rows that miss their bounds by more than the tolerance, as a share of their terms."""
        space, x = self._space, self._point.x
        bounds = space.constraint_lower, space.constraint_upper
        # A link's output is a sum of terms that are hidden here, and may cancel to zero.
        sizes = np.abs(x)
        sizes[space.outputs] += _NEGLIGIBLE * np.abs(self._start[space.outputs])
        shares = relative_violations(self.constraints, *bounds, self._jacobian, sizes)
        violated = shares > self._tolerance
        if violated.any():
            # The slopes miss the terms of a row like y == (x - 1)**2 near x = 1. A step does not.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x)) * (self._widths > 0)
            with suppress(EvaluationError):
                moved = space.at(x * (1 + self._tolerance * signs)).constraints
                change = np.nan_to_num(np.abs(moved - self.constraints), posinf=0.0)
                violated &= ~(row_violations(self.constraints, *bounds) <= change)
            negligible = np.where(self._widths > 0, _NEGLIGIBLE * self._sizes, 0.0)
            violated &= unmet_rows(
                lambda y: space.at(y).constraints,
                self.constraints,
                *bounds,
                self._jacobian,
                x,
                negligible=negligible,
                tolerance=self._tolerance,
            )
        return violated

    @property
    def is_stationary(self) -> bool:
        """Whether moving one variable, or closing one row's slack, promises no real gain."""
        space, y = self._space, self._multipliers
        slacks = np.where(y > 0, space.constraint_upper, space.constraint_lower) - self.constraints
        gains = np.append(self.lagrangian_gradient * self._steps, y * slacks)
        gain = np.nan_to_num(np.abs(gains), posinf=0.0).max()
        size = self._objective_size(self._sizes)
        return size == 0 or gain <= self._tolerance * size

    def better_scaling(self, last: IpoptScaling | None, *, is_infeasible: bool) -> IpoptScaling:
        """Factors for another solve. They change the `last` ones where this point is at fault."""
        x = self._point.x
        sizes = np.maximum(self._sizes if last is None else 1 / last.variables, self._steps)
        is_involved = self.violated_rows @ abs(self._jacobian) > 0
        if is_infeasible:
            sizes = np.where(is_involved & np.isfinite(self._widths), self._widths, sizes)
        else:
            sizes = np.where(is_involved & (x != 0), np.abs(x), sizes)
        sizes = np.where(sizes > 0, sizes, 1.0)
        return scaling_by_sizes(self._space, x, sizes, self._objective_size(sizes))

    @cached_property
    def _curvatures(self) -> Array:
        """The diagonal of the Lagrangian's Hessian, as far as it is known."""
        rows, columns = self._space.hessian_pattern
        entries = self._point.hessian(1.0, self._multipliers) * (rows == columns)
        return np.nan_to_num(np.bincount(rows, entries, len(self._sizes)), posinf=0.0, neginf=0.0)

    @cached_property
    def _steps(self) -> Array:
        """How far each variable would move downhill: to its bound, or by a Newton step."""
        problem, x, slopes = self._space.problem, self._point.x, self.lagrangian_gradient
        room = np.where(slopes > 0, x - problem.lower, problem.upper - x)
        newton = np.where(self._curvatures > 0, np.abs(slopes) / self._curvatures, np.inf)
        steps = np.minimum(np.maximum(room, 0.0), newton)
        terms = np.abs(self._point.gradient) + np.abs(self._multipliers) @ abs(self._jacobian)
        is_balanced = ~(np.abs(slopes) > self._tolerance * terms)
        return np.where(is_balanced, 0.0, np.where(np.isfinite(steps), steps, self._sizes))

    def _objective_size(self, sizes: Array) -> float:
        """By how much the objective changes over the variables' sizes, or has since the start."""
        sizes = np.where(self._widths > 0, sizes, 0.0)
        slopes = np.nan_to_num(np.abs(self._point.gradient), posinf=0.0)
        progress = abs(self._point.objective - self._space.at(self._start).objective)
        if not slopes.any() and not progress:
            return 0.0
        change = slopes @ sizes + np.abs(self._curvatures) @ sizes**2
        return float(np.fmax(change, progress if np.isfinite(progress) else 0.0))
