"""Smooth nonlinear operations on enclosures: curves, products, and Taylor expansions.

Each writes an operand as `c + L + w`: its constant term, its linear terms, and the rest. Products
of two `L` are kept as quadratic terms, and whatever is of higher order joins the error.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.surrogates.bounds.boxes import Boxes, padded
from pyomo_mlfp.surrogates.bounds.cross_terms import CrossTerms
from pyomo_mlfp.surrogates.bounds.curve import Curve
from pyomo_mlfp.surrogates.bounds.curves import CURVES, power_curve
from pyomo_mlfp.surrogates.bounds.enclosure import (
    ROUNDING,
    Enclosure,
    Interval,
    center_and_radius,
    either,
    matched,
)
from pyomo_mlfp.surrogates.bounds.tape import TapeNode, in_proportion

Limits = Interval | Callable[[], Interval]
# Cross terms are kept for a sharper bound where a curve has at least this many elements.
_FEWEST_TO_CANCEL = 8


def nonlinear_result(
    operands: Sequence[tuple[Enclosure, Array]],
    terms: Array,
    error: Array,
    size: Array,
    limits: Limits,
) -> Enclosure:
    """An element-wise operation that has these slopes in its operands, and adds `error`.

    Where the error is wider than the limits, only they remain. Given as a function, they are
    computed only where the error is infinite.
    """
    size += error
    error += ROUNDING * size
    total, slopes = error, [slope for _, slope in operands]
    for operand, slope in operands:
        total = total + np.abs(slope) * operand.error
    is_lost = ~np.isfinite(total)
    if not callable(limits):
        is_lost |= error > limits.upper - limits.lower
    if is_lost.any():
        center, radius = center_and_radius(*(limits() if callable(limits) else limits))
        terms = np.where(is_lost, padded(center[None], len(terms)), terms)
        error, total = np.where(is_lost, radius, error), np.where(is_lost, radius, total)
        size = np.where(is_lost, np.abs(center) + radius, size)
        slopes = [np.where(is_lost, 0.0, slope) for slope in slopes]
    first, last = operands[0][0], operands[-1][0]
    advise = in_proportion(first.slopes, first.reach)
    if last is not first:
        shares = [x.slopes / (x.reach + 1e-300) for x in (first, last)]
        advise = in_proportion(shares[0] + shares[1], np.array(2.0))
    node = TapeNode([x.node for x, _ in operands], lambda w: [w * s for s in slopes], error, advise)
    undefined = either(first.undefined, last.undefined)
    kept = None if callable(limits) else limits
    return Enclosure(first.boxes, terms, total, size, node, kept, undefined)


def along(curve: Curve, x: Enclosure, *, with_limits: bool = True) -> Enclosure:
    """The function of each element."""
    lower, upper, outside = _in_domain(curve, x)
    middle, radius, (a0, a1, a2), error = curve.parabola(lower, upper)
    boxes, inverse = x.boxes, 1.0 / radius
    if not boxes.is_quadratic:
        error += np.abs(a2)
        a2 = np.zeros(a2.shape)
    # The parabola about the constant term: value + slope * v + bend * v**2, for v = L + w.
    s = (x.terms[0] - middle) * inverse
    twice = 2.0 * a2
    rise = twice * s
    value = a0 - a2 + (a1 + rise) * s
    slope = (a1 + 2.0 * rise) * inverse
    bend = twice * inverse * inverse
    steepest = np.abs(bend) * x.reach
    steepest += steepest + np.abs(slope)
    size = np.abs(a0) + np.abs(value) + steepest * (np.abs(x.terms[0]) + x.reach + radius)
    # Rounding is relative to the size only above the subnormal numbers.
    size += 1e-200
    if curve.argument_noise:
        error += curve.argument_noise * x.size
    if boxes.is_quadratic:
        # v**2 - L**2 lies within `spread` of `shift`.
        linear, other = x.linear_reach, x.other_reach
        square, beyond = other * other, np.maximum(other - linear, 0.0)
        beyond *= 0.5 * beyond
        shift, spread = square - beyond, np.abs(bend) * (2.0 * linear * other + beyond)
        terms = boxes.scaled(x.terms, slope)
        terms[0] = value + bend * shift
        error += spread
        boxes.add_square(terms, x.terms[boxes.linear], bend)
    else:
        terms = x.terms * slope
        terms[0] = value
    limits: Limits = curve.range(lower, upper) if with_limits else lambda: curve.range(lower, upper)
    result = nonlinear_result([(x, slope)], terms, error, size, limits)
    result.undefined = either(result.undefined, outside)
    if len(x.terms) > boxes.linear.stop and len(x) >= _FEWEST_TO_CANCEL:
        factors = np.array([bend, spread, shift, square, x.error])
        if result.node.error is not error:
            factors[:, result.node.error != error] = 0.0
        parts = x.terms[boxes.linear], x.terms[boxes.linear.stop :]
        result.node.cross_terms = CrossTerms(*parts, factors)
    return result


def _in_domain(curve: Curve, x: Enclosure) -> tuple[Array, Array, Mask | None]:
    (lower, upper), (first, last) = x.range, curve.domain
    if first == -np.inf and last == np.inf:
        return lower, upper, None
    outside = (upper < first) | (lower > last)
    return lower.clip(first, last), upper.clip(first, last), outside if outside.any() else None


def power(x: Enclosure, exponent: float) -> Enclosure:
    if exponent in (0, 1):
        return x if exponent else Enclosure.of_constants(x.boxes, np.ones(len(x)))
    return along(power_curve(float(exponent)), x)


def product(a: Any, b: Any) -> Enclosure:
    """`a * b`, where one may be constants."""
    if not isinstance(a, Enclosure) or not isinstance(b, Enclosure):
        return a * b
    if a is b:
        return along(CURVES["square"], a)
    a, b = matched(a, b)
    boxes, on_a, on_b = a.boxes, b.terms[0].copy(), a.terms[0].copy()
    n_terms = boxes.n_terms if boxes.is_quadratic else len(a.terms)
    terms = padded(a.terms * on_a, n_terms) + padded(b.terms * on_b, n_terms)
    terms[0] = on_a * on_b
    error = a.linear_reach * b.other_reach + a.other_reach * b.reach
    if boxes.is_quadratic:
        boxes.add_form(terms, a.terms[boxes.linear, None] * b.terms[None, boxes.linear])
    else:
        # The squares among the products of linear terms have one sign.
        squares = 0.5 * a.terms[boxes.linear] * b.terms[boxes.linear]
        terms[0] += squares.sum(axis=0)
        error += a.linear_reach * b.linear_reach - np.abs(squares).sum(axis=0)
    size = (np.abs(on_a) + b.reach) * (np.abs(on_b) + a.reach)
    corners = np.array([x * y for x in a.range for y in b.range])
    # An infinite end stands for large finite numbers, so its product with zero is zero.
    corners[np.isnan(corners)] = 0.0
    limits = Interval(corners.min(axis=0), corners.max(axis=0))
    return nonlinear_result([(a, on_a), (b, on_b)], terms, error, size, limits)


def quotient(a: Any, b: Any) -> Enclosure:
    """`a / b`, where one may be constants."""
    result = product(a, along(CURVES["reciprocal"], b) if isinstance(b, Enclosure) else 1.0 / b)
    a, b = matched(a, b)
    # Dividing the ends is exact where the quotient is a whole number. A reciprocal is not.
    lower, upper = b.range
    ends = np.where(lower == 0, 5e-324, lower), np.where(upper == 0, -5e-324, upper)
    corners = np.array([x / y for x in a.range for y in ends])
    is_known = ((lower >= 0) | (upper <= 0)) & ~np.isnan(corners).any(axis=0)
    least = np.where(is_known, corners.min(axis=0), -np.inf)
    most = np.where(is_known, corners.max(axis=0), np.inf)
    undefined = either(result.undefined, (lower == 0) & (upper == 0))
    return replace(result, limits=Interval(least, most), undefined=undefined, origin=None)


def taylor_expansion(
    x: Enclosure,
    value: Array,
    jacobian: Array,
    hessian: Array | None,
    remainder: Array,
    sensitivity: Array,
) -> Enclosure:
    """Functions of all of `x`, from their expansions about its constant terms.

    For `m` functions of `n` elements on `k` boxes, the shapes are `(m, k)`, `(m, n, k)`,
    `(m, n, n, k)` and `(m, k)`. The remainder must hold as far as `x.reach`.
    `sensitivity`, of shape `(n, k)`, says how much each element's reach adds to it.
    """
    boxes: Boxes = x.boxes
    terms = np.einsum("mnk,tnk->tmk", jacobian, x.terms)
    terms[0] = value
    steepness = np.abs(jacobian)
    size = np.abs(value) + np.einsum("mnk,nk->mk", steepness, x.size)
    error = remainder.copy()
    if hessian is not None:
        pull = np.einsum("mijk,jk->mik", np.abs(hessian), x.reach)
        size += np.einsum("mik,ik->mk", pull, x.reach)
        if boxes.is_quadratic:
            terms, linear = padded(terms, boxes.n_terms), x.terms[boxes.linear]
            half = np.einsum("mijk,bjk->bmik", hessian, 0.5 * linear)
            boxes.add_form(terms, np.einsum("aik,bmik->abmk", linear, half))
        error += np.einsum("mik,ik->mk", pull, x.other_reach if boxes.is_quadratic else x.reach / 2)
    size += error
    error += ROUNDING * len(x) * size
    total = error + np.einsum("mnk,nk->mk", steepness, x.error)
    is_lost = ~np.isfinite(total)
    terms[:, is_lost], jacobian = 0.0, np.where(is_lost[:, None], 0.0, jacobian)
    error[is_lost] = total[is_lost] = size[is_lost] = np.inf
    shares = np.einsum("dnk,nk->dk", x.slopes, sensitivity)
    advise = in_proportion(np.repeat(shares[:, None], len(value), axis=1), shares.sum(axis=0))
    node = TapeNode((x.node,), lambda w: (np.einsum("smk,mnk->snk", w, jacobian),), error, advise)
    undefined = None if x.undefined is None else np.tile(x.undefined.any(axis=0), (len(value), 1))
    return Enclosure(boxes, terms, total, size, node, None, undefined)
