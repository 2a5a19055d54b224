"""Bounding a batch of boxes: which to discard, how far to shrink the rest, and where to cut."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.branching.spatial.multipliers import box_multipliers
from pyomo_mlfp.nlp.branching.spatial.planes import (
    Planes,
    central_planes,
    cut_down,
    tangent_planes,
)
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem
from pyomo_mlfp.surrogates.bounds.boxes import EPSILON, Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, is_undefined
from pyomo_mlfp.surrogates.bounds.tape import HUGE, BackwardPass, SplitAdvice

# Beyond this many open constraints, they go without backward passes of their own.
_MOST_BACKWARD_ROWS = 24
# The sharper bound is tried where the shortfall is less than this share of the error.
_WITHIN_REACH = 0.8
# The objective's quadratic terms are bounded nearly exactly, so they count for little in a score.
_CURVATURE_SHARE = 0.05


class Survivors(NamedTuple):
    """The boxes that may hold a better point. The arrays' last axis runs over them."""

    lower: Array
    upper: Array
    bounds: Array
    # Where each box's Lagrangian seems least, and its multipliers.
    points: Array
    multipliers: Array
    # The share of each box's shortfall that is due to each variable, and where to cut it.
    scores: Array
    positions: Array


class BoundedBatch:
    """Bounds from the objective alone, and from Lagrangians that are enclosed as one function.

    Attributes:
        discarded_bound: No feasible point that was discarded has a lower objective.
    """

    def __init__(
        self,
        reduced: ReducedProblem,
        boxes: Boxes,
        known: Array,
        cutoff: float,
        multipliers: Array | None,
    ) -> None:
        """Points that are not below `cutoff` are discarded.

        `known` holds the bounds that the boxes inherit, and `multipliers` are the incumbent's.
        """
        self._reduced, self._boxes, self._cutoff = reduced, boxes, cutoff
        self._rows = rows = reduced.enclose(Enclosure.of_variables(boxes))
        self._terms = rows.terms
        if not np.isfinite(rows.size.sum()):
            self._terms = np.where(np.isfinite(rows.size), rows.terms, 0.0)
        self._upper = boxes.upper.copy()
        self._examine_constraints()
        self._bound_objective(multipliers)
        self.survivors = self._survivors(known)

    def _examine_constraints(self) -> None:
        """Find the constraints that are open: imposed, and not certain to hold on the whole box."""
        reduced, boxes, rows = self._reduced, self._boxes, self._rows
        # Allows for the rounding of the user's own coefficients, as in 0.1 * 3 == 0.3.
        slack = np.where(np.isfinite(rows.size), 64 * EPSILON * rows.size, 0.0)
        slack[0] = 0.0
        least, most = rows.range.lower - slack, rows.range.upper + slack
        may_fail = (least[1:] < reduced.row_lower) | (most[1:] > reduced.row_upper)
        may_fail |= is_undefined(rows)[1:]
        self._kept = kept = np.flatnonzero((may_fail & reduced.imposed(boxes.upper)).any(axis=1))
        chosen = np.append(0, kept + 1)
        alone = chosen if len(kept) <= _MOST_BACKWARD_ROWS else chosen[:1]
        units = np.zeros((len(alone), len(rows), boxes.count))
        units[np.arange(len(alone)), alone] = 1.0
        self._own_pass = BackwardPass(rows.node, units)
        self._errors = np.fmin(rows.error[chosen], np.inf)
        self._errors[: len(alone)] = self._own_pass.error
        self._errors += slack[chosen] + len(self._terms) * EPSILON * rows.size[chosen]
        self._terms = terms = self._terms[:, chosen]
        reach = np.abs(terms[1:]).sum(axis=0) + self._errors
        self._least = np.fmax(least[chosen], terms[0] - reach)
        self._most = np.fmin(most[chosen], terms[0] + reach)

        self._row_lower, self._row_upper = reduced.row_lower[kept], reduced.row_upper[kept]
        # How far each constraint's bounds are from proving that it fails.
        self._leeway = np.minimum(
            self._row_upper - self._least[1:], self._most[1:] - self._row_lower
        )
        fails = (self._leeway < 0) | is_undefined(rows)[kept + 1]
        is_imposed = reduced.imposed(boxes.lower)[kept]
        self._is_infeasible = (fails & is_imposed).any(axis=0) | is_undefined(rows)[0]
        ruled_out, where = np.nonzero(fails & ~is_imposed)
        self._upper[reduced.conditions[kept[ruled_out]], where] = 0.0
        self._is_open = is_imposed & may_fail[kept] & ~fails

    def _bound_objective(self, of_incumbent: Array | None) -> None:
        boxes, terms, errors = self._boxes, self._terms[:, :1], self._errors[:1]
        self._multipliers = np.zeros((len(self._reduced.conditions), boxes.count))
        self._joint_pass: BackwardPass | None = None
        if self._is_open.any():
            choices = [self._box_multipliers()]
            if of_incumbent is not None and of_incumbent[self._kept].any():
                choices.append(of_incumbent[self._kept, None])
            terms, errors = self._with_lagrangians(choices)
        central = central_planes(boxes, terms).lowered(errors)
        self._planes, self._points = [central], -np.sign(central.slopes)
        self._curvature = np.zeros(central.slopes.shape)
        self._bounds = central.least
        if len(terms) > boxes.linear.stop:
            tangent, self._points = tangent_planes(boxes, terms)
            rounding = len(terms) * 64 * EPSILON * np.abs(terms).sum(axis=0)
            self._planes.append(tangent.lowered(errors + rounding))
            self._bounds = np.fmax(self._bounds, self._planes[-1].least)
            self._curvature = np.abs(boxes.hessian(terms)).sum(axis=1)
        self._bounds = np.fmax(self._bounds, -np.inf)
        self._objective_errors = errors.copy()
        if len(terms) > boxes.linear.stop and self._cutoff < np.inf:
            self._sharpen()

    def _sharpen(self) -> None:
        """Spend more on the best bound of each box that a smaller error could discard."""
        sums, every = self._bounds.argmax(axis=0), np.arange(self._boxes.count)
        shortfall = self._cutoff - self._bounds[sums, every]
        is_near = (shortfall > 0) & (
            shortfall < _WITHIN_REACH * self._objective_errors[sums, every]
        )
        is_near &= ~self._is_infeasible
        gains = np.zeros(self._bounds.shape)
        boxes = np.flatnonzero(is_near & (sums == 0))
        gains[0, boxes] = self._own_pass.saving(sums[boxes], boxes)
        if self._joint_pass is not None:
            boxes = np.flatnonzero(is_near & (sums > 0))
            gains[sums[boxes], boxes] = self._joint_pass.saving(sums[boxes] - 1, boxes)
        self._bounds += gains
        self._objective_errors -= gains
        self._planes = [planes.lowered(-gains) for planes in self._planes]

    def _box_multipliers(self) -> Array:
        boxes, terms = self._boxes, self._terms
        is_usable = self._is_open & np.isfinite(self._errors[1:])
        blur = np.abs(terms[boxes.linear.stop :, 1:]).sum(axis=0) + self._errors[1:]
        # A side that does not bind is moved to where the plane cannot reach it.
        far = 2 * (np.abs(terms[boxes.linear, 1:]).sum(axis=0) + blur)
        low = np.maximum(self._row_lower - terms[0, 1:] - blur, -far)
        high = np.minimum(self._row_upper - terms[0, 1:] + blur, far)
        return box_multipliers(
            terms[boxes.linear, 0],
            terms[boxes.linear, 1:] * is_usable,
            np.where(is_usable, -0.5 * (low + high), 0.0),
            np.where(is_usable, 0.5 * (high - low), 1.0),
        )

    def _with_lagrangians(self, choices: list[Array]) -> tuple[Array, Array]:
        """The terms and errors of the objective, then of a Lagrangian for each choice."""
        is_usable = self._is_open & np.isfinite(self._errors[1:])
        y = np.array([choice * is_usable for choice in choices])
        sides = np.where(y > 0, self._row_upper, self._row_lower)
        y[np.isinf(sides)] = 0.0
        shifts = np.where(y == 0, 0.0, y * sides)
        self._multipliers[self._kept] = y[0]
        weights = np.zeros((len(y), len(self._rows), self._boxes.count))
        weights[:, 0], weights[:, self._kept + 1] = 1.0, y
        self._joint_pass = BackwardPass(self._rows.node, weights)
        terms = self._terms[:, :1] + np.einsum("smk,tmk->tsk", y, self._terms[:, 1:])
        terms[0] -= shifts.sum(axis=1)
        sizes = np.where(weights == 0, 0.0, np.abs(weights) * self._rows.size).sum(axis=1)
        share = (64 + len(terms) + len(self._kept)) * EPSILON
        errors = self._joint_pass.error + share * (sizes + np.abs(shifts).sum(axis=1))
        return np.concatenate([self._terms[:, :1], terms], axis=1), np.vstack(
            [self._errors[0], errors]
        )

    def _survivors(self, known: Array) -> Survivors:
        reduced, boxes, cutoff = self._reduced, self._boxes, self._cutoff
        bounds = np.maximum(self._bounds.max(axis=0), np.maximum(self._least[0], known))
        bounds[self._is_infeasible] = np.inf
        is_alive = bounds < cutoff
        self.discarded_bound = float(bounds[~is_alive].min(initial=np.inf))
        lower, upper = boxes.lower, self._upper
        if cutoff < np.inf:
            lower, inner = cut_down(boxes, _joined(self._planes).lowered(cutoff))
            if ((lower > boxes.lower) | (inner < boxes.upper))[:, is_alive].any():
                self.discarded_bound = min(self.discarded_bound, cutoff)
            upper = np.minimum(upper, inner)
        if self._is_open.any():
            feasible = cut_down(boxes, self._constraint_planes())
            lower, upper = np.maximum(lower, feasible[0]), np.minimum(upper, feasible[1])
        if reduced.is_integer.any():
            is_integer = reduced.is_integer[:, None]
            lower = np.where(is_integer, np.ceil(lower) + 0.0, lower)
            upper = np.where(is_integer, np.floor(upper), upper)
        alive = np.flatnonzero(is_alive & (lower <= upper).all(axis=0))
        points = boxes.center + boxes.radius * self._points[:, min(1, len(self._bounds) - 1)]
        parts = (lower, upper, bounds, points, self._multipliers, *self._advice())
        return Survivors(*(part.take(alive, axis=-1) for part in parts))

    def _constraint_planes(self) -> Planes:
        """Planes that are not positive where the open constraints hold."""
        terms, errors = self._terms[:, 1:], np.where(self._is_open, self._errors[1:], np.inf)
        sides = [
            central_planes(self._boxes, terms).lowered(errors + self._row_upper),
            central_planes(self._boxes, -terms).lowered(errors - self._row_lower),
        ]
        return _joined(sides)

    def _advice(self) -> SplitAdvice:
        """Blame the variables for the errors of the bounds that come nearest to discarding."""
        boxes, terms, n_bounds = self._boxes, self._terms, len(self._bounds)
        target = self._cutoff if self._cutoff < np.inf else self._most[0]
        shortfalls = np.vstack([target - self._bounds, self._leeway])
        shortfalls = np.maximum(np.fmin(shortfalls, HUGE), 1e-300)
        curvature = _CURVATURE_SHARE * self._curvature
        if len(self._kept):
            of_rows = np.zeros(terms[boxes.linear, 1:].shape)
            if len(terms) > boxes.linear.stop:
                of_rows = 0.25 * np.abs(boxes.hessian(terms[:, 1:])).sum(axis=1)
            curvature = np.concatenate([curvature, of_rows], axis=1)
        errors = np.fmin(np.vstack([self._objective_errors, self._errors[1:]]), HUGE)
        promise = np.minimum((errors + curvature.sum(axis=0)) / shortfalls, 1e6)
        promise[n_bounds:] *= self._is_open
        importance = (promise / (promise.max(axis=0) + 1e-300)) ** 2 / shortfalls
        advice = SplitAdvice(
            np.einsum("dsk,sk->dk", curvature, importance), np.full(boxes.lower.shape, np.nan)
        )
        own = np.vstack([importance[0], importance[n_bounds:]])
        if self._joint_pass is not None:
            self._joint_pass.advise(importance[1:n_bounds], advice)
        self._own_pass.advise(own[: len(self._own_pass.error)], advice)
        return advice


def _joined(parts: list[Planes]) -> Planes:
    heights, slopes = zip(*parts, strict=True)
    return Planes(np.concatenate(heights), np.concatenate(slopes, axis=1))
