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
from pyomo_mlfp.nlp.residuals import relative_violations, row_violations, term_sizes, unmet_rows
from pyomo_mlfp.solvers.ipopt.scaling import IpoptScaling, scaling_by_sizes

# An interior point leaves a variable that belongs at zero below this fraction of its size.
_NEGLIGIBLE = 1e-4
# A row binds if its multiplier accounts for this share of the objective's change. It must then be
# at its bound to this share of its terms.
_BINDING = 1e-3


class Audit:
    """The errors of a point and its multipliers. Raises `EvaluationError` if it is undefined."""

    def __init__(
        self, space: FullSpace, x: Array, multipliers: Array, start: Array, tolerance: float
    ) -> None:
        self._space, self._tolerance = space, tolerance
        self._point, self._multipliers = space.at(x), multipliers
        self._widths = space.problem.upper - space.problem.lower
        self._jacobian = csr_array(
            (self._point.jacobian, space.jacobian_pattern), shape=(space.n_rows, len(x))
        )
        self.lagrangian_gradient = self._point.gradient + multipliers @ self._jacobian
        self.constraints = self._point.constraints
        bounds = space.constraint_lower, space.constraint_upper
        self.violations = row_violations(self.constraints, *bounds)
        # A start that is far off must not loosen the tolerances, where a variable's size is known.
        limits = np.nan_to_num(np.abs(bounds), posinf=0.0).max(axis=0)
        known = self._linear_steps(limits, np.fmax)
        curvatures = self._hessian_diagonal(np.zeros(space.n_rows))
        is_known = (known > 0) | (np.abs(self._point.gradient) < _NEGLIGIBLE * abs(x) * curvatures)
        most = np.where(is_known, np.maximum(known, np.abs(x)), np.inf)
        self._start = np.clip(start, -most, most)
        # A variable at zero has no size of its own.
        floor = np.minimum(np.where(self._widths > 0, np.minimum(self._widths, 1.0), 1.0), most)
        self._sizes = np.maximum.reduce([np.abs(x), np.abs(self._start), floor])

    @cached_property
    def violated_rows(self) -> Mask:
        """The rows that miss their bounds by more than the tolerance, as a share of their terms."""
        space = self._space
        return self._rows_outside(space.constraint_lower, space.constraint_upper, self._tolerance)

    @cached_property
    def _slack_rows(self) -> Mask:
        """The rows that bind, and yet stay away from their bound, as `x >= 1e-20` at 1e-9."""
        space, y = self._space, self._multipliers
        limits = np.where(y > 0, space.constraint_upper, space.constraint_lower)
        effects = np.abs(y) * (abs(self._jacobian) @ np.where(self._widths > 0, self._sizes, 0.0))
        size = self._objective_size(self._sizes)
        binds = (effects > _BINDING * size) & (size > 0) & np.isfinite(limits)
        lower = np.where(binds, limits, space.constraint_lower)
        upper = np.where(binds, limits, space.constraint_upper)
        return binds & self._rows_outside(lower, upper, max(_BINDING, self._tolerance))

    def _rows_outside(self, lower: Array, upper: Array, tolerance: float) -> Mask:
        space, x, bounds = self._space, self._point.x, (lower, upper)
        # A link's output is a sum of terms that are hidden here, and may cancel to zero.
        sizes = np.abs(x)
        sizes[space.outputs] += _NEGLIGIBLE * np.abs(self._start[space.outputs])
        shares = relative_violations(self.constraints, *bounds, self._jacobian, sizes)
        violated = shares > tolerance
        if violated.any():
            # The slopes miss the terms of a row like y == (x - 1)**2 near x = 1. A step does not.
            signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x)) * (self._widths > 0)
            with suppress(EvaluationError):
                moved = space.at(x * (1 + tolerance * signs)).constraints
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
                tolerance=tolerance,
            )
        return violated

    @cached_property
    def gain(self) -> float:
        """What moving one variable or closing one slack promises, per size of the objective."""
        space, y = self._space, self._multipliers
        slacks = np.where(y > 0, space.constraint_upper, space.constraint_lower) - self.constraints
        gains = np.append(self.lagrangian_gradient * self._steps, y * slacks)
        gain = np.nan_to_num(np.abs(gains), posinf=0.0).max()
        size = self._objective_size(self._sizes)
        if size == 0:
            return 0.0
        return np.inf if self._slack_rows.any() else float(gain / size)

    def better_scaling(self, last: IpoptScaling | None, *, is_infeasible: bool) -> IpoptScaling:
        """Factors for another solve. A size that the `last` ones lowered stays low."""
        x = self._point.x
        sizes = self._sizes if last is None else np.minimum(self._sizes, 1 / last.variables)
        sizes = np.maximum.reduce([sizes, np.abs(x), self._steps])
        if is_infeasible:
            is_involved = self.violated_rows @ abs(self._jacobian) > 0
            repairs = self._linear_steps(self.violations * self.violated_rows, np.fmax)
            reach = np.where(np.isfinite(self._widths), self._widths, np.maximum(sizes, repairs))
            sizes = np.where(is_involved, reach, sizes)
        else:
            is_involved = (self.violated_rows | self._slack_rows) @ abs(self._jacobian) > 0
            sizes = np.where(is_involved & (x != 0), np.abs(x), sizes)
        sizes = np.where(sizes > 0, sizes, 1.0)
        objective = self._objective_size(sizes) and self._objective_change(sizes)
        return scaling_by_sizes(self._space, x, sizes, objective)

    def _linear_steps(self, changes: Array, choose: np.ufunc) -> Array:
        """For each variable, one of the steps that make these `changes` to its rows.

        It is zero without such a step, and for a nonlinear variable, whose slope may mislead.
        """
        rows, columns = self._space.jacobian_pattern
        needed = changes[rows] / np.abs(self._point.jacobian)
        kept = (needed > 0) & np.isfinite(needed)
        steps = np.full(len(self._widths), np.nan)
        choose.at(steps, columns[kept], needed[kept])
        steps[np.concatenate(self._space.hessian_pattern)] = 0.0
        return np.nan_to_num(steps)

    @cached_property
    def _curvatures(self) -> Array:
        return self._hessian_diagonal(self._multipliers)

    def _hessian_diagonal(self, multipliers: Array) -> Array:
        """Of the Lagrangian, as far as it is known."""
        rows, columns = self._space.hessian_pattern
        entries = self._point.hessian(1.0, multipliers) * (rows == columns)
        return np.nan_to_num(np.bincount(rows, entries, len(self._widths)), posinf=0.0, neginf=0.0)

    @cached_property
    def _steps(self) -> Array:
        """Each variable's move downhill: to its bound, by a Newton step, or by its size."""
        problem, x, slopes = self._space.problem, self._point.x, self.lagrangian_gradient
        room = np.where(slopes > 0, x - problem.lower, problem.upper - x)
        newton = np.where(self._curvatures > 0, np.abs(slopes) / self._curvatures, np.inf)
        steps = np.minimum(np.maximum(room, 0.0), newton)
        terms = np.abs(self._point.gradient) + np.abs(self._multipliers) @ abs(self._jacobian)
        is_balanced = ~(np.abs(slopes) > self._tolerance * terms)
        row_sizes = term_sizes(self.constraints, self._jacobian, x)
        reach = np.maximum(self._sizes, self._linear_steps(row_sizes, np.fmin))
        return np.where(is_balanced, 0.0, np.where(np.isfinite(steps), steps, reach))

    def _objective_size(self, sizes: Array) -> float:
        """By how much the objective changes over the variables' sizes, or has since the start."""
        progress = 0.0
        with suppress(EvaluationError):
            progress = abs(self._point.objective - self._space.at(self._start).objective)
        if not self._point.gradient.any() and not progress:
            return 0.0
        return float(np.fmax(self._objective_change(sizes), np.nan_to_num(progress, posinf=0.0)))

    def _objective_change(self, sizes: Array) -> float:
        sizes = np.where(self._widths > 0, sizes, 0.0)
        slopes = np.nan_to_num(np.abs(self._point.gradient), posinf=0.0)
        return float(slopes @ sizes + np.abs(self._curvatures) @ sizes**2)
