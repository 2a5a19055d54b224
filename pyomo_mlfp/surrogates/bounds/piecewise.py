"""Operations on enclosures that have kinks or jumps."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.surrogates.bounds.boxes import padded
from pyomo_mlfp.surrogates.bounds.curves import CURVES
from pyomo_mlfp.surrogates.bounds.enclosure import (
    ROUNDING,
    Enclosure,
    Interval,
    is_undefined,
    matched,
)
from pyomo_mlfp.surrogates.bounds.smooth import Limits, along, nonlinear_result
from pyomo_mlfp.surrogates.bounds.tape import SplitAdvice, TapeNode, in_proportion


class Rectifier(NamedTuple):
    """The operation `max(z, 0)`, on an operand with this range."""

    operand_range: Interval


def activated(name: str, x: Enclosure, *, with_limits: bool = True) -> Enclosure:
    """One of the `ACTIVATIONS` or `CURVES`."""
    if name == "identity":
        return x
    if name == "relu":
        return rectified(x, with_limits=with_limits)
    if name == "abs":
        lower, upper = x.range
        limits = Interval(np.maximum(np.maximum(lower, -upper), 0.0), np.maximum(-lower, upper))
        return replace(rectified(x) * 2.0 - x, limits=limits)
    return along(CURVES[name], x, with_limits=with_limits)


def normal_distribution(x: Enclosure) -> Enclosure:
    return activated("erf", x * 0.5**0.5).rescaled(0.0, 0.5, 0.5)


def rectified(x: Enclosure, *, with_limits: bool = True) -> Enclosure:
    """`max(x, 0)`: between its chord and the parallel through the origin."""
    lower, upper = x.range
    above, below = np.maximum(upper, 0.0), np.maximum(-lower, 0.0)
    slope = above / (above + below + 1e-300)
    error = 0.5 * slope * below
    terms = x.terms * slope
    terms[0] += error
    size = slope * (np.abs(x.terms[0]) + x.reach) + error
    limits: Limits = lambda: Interval(np.maximum(lower, 0.0), above)  # noqa: E731
    if with_limits:
        limits = Interval(np.maximum(lower, 0.0), above)
    result = nonlinear_result([(x, slope)], terms, error, size, limits)
    result.node.piecewise = Rectifier(x.range)
    return result


def maximum(a: Any, b: Any) -> Enclosure:
    """The larger of two operands, of which one may be constants."""
    a, b = matched(a, b)
    return replace(b + rectified(a - b), limits=Interval(*map(np.maximum, a.range, b.range)))


def minimum(a: Any, b: Any) -> Enclosure:
    return -maximum(-a, -b)


def chosen_where(is_first: Mask, a: Enclosure, b: Enclosure) -> Enclosure:
    """`a` on the elements and boxes where `is_first`, else `b`."""
    return one_of(a, b, is_first, ~is_first, a)


def one_of(a: Any, b: Any, may_be_a: Mask, may_be_b: Mask, condition: Enclosure) -> Enclosure:
    """At each point either `a` or `b`, as `condition` decides. Where both can be, their hull."""
    a, b = matched(a, b)
    may_be_a, may_be_b = may_be_a & ~is_undefined(a), may_be_b & ~is_undefined(b)
    only_a, only_b = may_be_a & ~may_be_b, may_be_b & ~may_be_a

    def blend(of_a: Array, of_b: Array, of_both: Any) -> Array:
        return np.where(only_a, of_a, np.where(only_b, of_b, of_both))

    n_terms = max(len(a.terms), len(b.terms))
    first, second = padded(a.terms, n_terms), padded(b.terms, n_terms)
    mean_error = 0.5 * (a.error + b.error)
    size = blend(a.size, b.size, a.size + b.size)
    jump = 0.5 * np.abs(first - second).sum(axis=0) + mean_error + ROUNDING * size
    error = np.where(only_a | only_b, 0.0, np.where(np.isnan(jump), np.inf, jump))
    share = np.where(only_a, 1.0, np.where(only_b, 0.0, 0.5))
    slopes = np.broadcast_to(condition.slopes, a.slopes.shape)
    advise = in_proportion(slopes, condition.reach)
    (a_lower, a_upper), (b_lower, b_upper) = a.range, b.range
    undefined = ~(may_be_a | may_be_b)
    return Enclosure(
        a.boxes,
        blend(first, second, 0.5 * (first + second)),
        blend(a.error, b.error, mean_error) + error,
        size,
        TapeNode((a.node, b.node), lambda w: (w * share, w * (1.0 - share)), error, advise),
        Interval(
            blend(a_lower, b_lower, np.minimum(a_lower, b_lower)),
            blend(a_upper, b_upper, np.maximum(a_upper, b_upper)),
        ),
        undefined if undefined.any() else None,
    )


def cut_at_zero(node: TapeNode, excess: Enclosure) -> None:
    """Have a node's advice cut exactly where the one element of `excess` changes its sign."""
    origin, blame = excess.origin, node.advise
    if origin is None or origin.variables[0] < 0 or blame is None:
        return
    variable, (least, most) = origin.variables[0], excess.range
    boxes = np.flatnonzero((least <= 0) & (most > 0))
    lower, upper = excess.boxes.lower[variable, boxes], excess.boxes.upper[variable, boxes]

    def advise(errors: Array, advice: SplitAdvice) -> None:
        blame(errors, advice)
        # The backward pass meets a tree's root first, and that cut serves best.
        new = np.isnan(advice.positions[variable, boxes]) & errors[:, boxes].any(axis=0)
        if new.any():
            cuts = origin.last_before(np.zeros(new.sum()), lower[new], upper[new])
            advice.positions[variable, boxes[new]] = cuts

    node.advise = advise


def stepped(x: Enclosure, lower: Array, upper: Array) -> Enclosure:
    """An element-wise function of `x` that is known only by its range, as a comparison is."""
    result = Enclosure.of_interval(x.boxes, lower, upper)
    result.node.advise = in_proportion(x.slopes, x.reach)
    result.undefined = x.undefined
    return result
