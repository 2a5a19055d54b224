"""Enclosures of vectors over a batch of boxes, and the linear operations on them.

Every operation allows for its own rounding, and for that of the computation that it encloses.
Callers switch numpy's floating-point warnings off: an infinite error means "unknown".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.surrogates.bounds.boxes import EPSILON, Boxes, padded
from pyomo_mlfp.surrogates.bounds.origin import Origin
from pyomo_mlfp.surrogates.bounds.tape import BackwardPass, TapeNode

# The rounding error of one element-wise operation, relative to the size of its terms.
ROUNDING = 32 * EPSILON


class Interval(NamedTuple):
    lower: Array
    upper: Array

    def widened(self, share: float) -> "Interval":
        """Each end moved outwards by a share of itself, so that zero stays zero."""
        lower, upper = self
        return Interval(
            lower * np.where(lower > 0, 1 - share, 1 + share),
            upper * np.where(upper < 0, 1 - share, 1 + share),
        )


@dataclass(eq=False)
class Enclosure:
    """On each box, each element lies within `error` of the polynomial `terms`, if it is defined.

    `terms` has shape `(n_terms, n_elements, n_boxes)`, and the other arrays its last two axes.
    """

    boxes: Boxes
    terms: Array
    error: Array
    # At least the error plus the magnitudes of the terms. Rounding is relative to this.
    size: Array
    node: TapeNode
    # What interval arithmetic knows besides.
    limits: Interval | None = None
    # Where an element has no value anywhere in the box.
    undefined: Mask | None = None
    origin: Origin | None = None

    # Makes `array * enclosure` call `__rmul__`.
    __array_ufunc__ = None

    def __post_init__(self) -> None:
        self.node.center = self.terms[0].copy()
        self.boxes.count_array(self.terms.shape[0] * self.terms.shape[1])

    @classmethod
    def of_variables(cls, boxes: Boxes) -> "Enclosure":
        count = boxes.n_variables
        terms = np.zeros((1 + count, count, boxes.count))
        is_finite = np.isfinite(boxes.radius)
        terms[0] = np.where(is_finite, boxes.center, 0.0)
        np.einsum("iik->ik", terms[1:])[...] = np.where(is_finite, boxes.radius, 0.0)
        error = np.where(is_finite, 0.0, np.inf)
        size = np.maximum(-boxes.lower, boxes.upper)
        limits, origin = Interval(boxes.lower, boxes.upper), Origin.of(np.arange(count))
        return cls(boxes, terms, error, size, _leaf(error), limits, None, origin)

    @classmethod
    def of_interval(cls, boxes: Boxes, lower: Array, upper: Array) -> "Enclosure":
        """Elements of which nothing is known but their range."""
        center, error = center_and_radius(lower, upper)
        terms = padded(center[None], boxes.linear.stop)
        size = np.abs(center) + error
        return cls(boxes, terms, error, size, _leaf(error), Interval(lower, upper))

    @classmethod
    def of_constants(cls, boxes: Boxes, values: Any) -> "Enclosure":
        table = np.repeat(_column(values), boxes.count, axis=1)
        return cls.of_interval(boxes, table, table)

    def __len__(self) -> int:
        return len(self.error)

    @cached_property
    def slopes(self) -> Array:
        """The magnitudes of the linear terms."""
        return np.abs(self.terms[self.boxes.linear])

    @cached_property
    def linear_reach(self) -> Array:
        """How far the linear terms can take an element from its constant term."""
        return self.slopes.sum(axis=0)

    @cached_property
    def other_reach(self) -> Array:
        """How far the quadratic terms and the error can."""
        error = self.error
        if self.boxes.is_thorough:
            error = np.fmin(error, self.backward_errors(keeps_advice=False).error)
        if len(self.terms) == self.boxes.linear.stop:
            return error
        return np.abs(self.terms[self.boxes.linear.stop :]).sum(axis=0) + error

    @cached_property
    def reach(self) -> Array:
        reach = self.linear_reach + self.other_reach
        reach += (len(self.terms) + 2) * EPSILON * self.size
        return reach

    @cached_property
    def range(self) -> Interval:
        """The bounds of each element on each box."""
        floor, ceiling = self.limits or (-np.inf, np.inf)
        center = self.terms[0]
        return Interval(np.fmax(center - self.reach, floor), np.fmin(center + self.reach, ceiling))

    def backward_errors(self, *, keeps_advice: bool = True) -> BackwardPass:
        """The error of each element by a backward pass, which is at most `error`."""
        identity = np.repeat(np.eye(len(self))[:, :, None], self.boxes.count, axis=2)
        return BackwardPass(self.node, identity, keeps_advice=keeps_advice)

    def within(self, lower: Any, upper: Any) -> "Enclosure":
        """The same elements, known to lie in a range."""
        own = self.limits or self.range
        return replace(self, limits=Interval(np.fmax(own.lower, lower), np.fmin(own.upper, upper)))

    def loosened(self, amount: Any = 0.0) -> "Enclosure":
        """Also encloses values that are computed by another formula, or that err by `amount`."""
        noise = amount + ROUNDING * self.size
        return self + Enclosure.of_interval(self.boxes, -noise, noise)

    def __getitem__(self, elements: Any) -> "Enclosure":
        count, chosen = len(self), np.atleast_1d(np.arange(len(self))[elements])
        if len(chosen) == count and (chosen == np.arange(count)).all():
            return self

        def pull_back(weights: Array) -> tuple[Array]:
            result = np.zeros((len(weights), count, weights.shape[2]))
            if len(set(chosen.tolist())) == len(chosen):
                result[:, chosen] = weights
            else:
                np.add.at(result.swapaxes(0, 1), chosen, weights.swapaxes(0, 1))
            return (result,)

        size = self.size[chosen]
        return Enclosure(
            self.boxes,
            self.terms[:, chosen],
            self.error[chosen],
            size,
            TapeNode((self.node,), pull_back, np.zeros(size.shape)),
            self.limits and Interval(self.limits.lower[chosen], self.limits.upper[chosen]),
            None if self.undefined is None else self.undefined[chosen],
            self.origin and self.origin.chosen(chosen),
        )

    def rescaled(self, center: Any, factor: Any, offset: Any) -> "Enclosure":
        """`(self - center) * factor + offset`, with one number or one for each element.

        Rounding is monotone, so the same formula on the ends gives the exact range.
        """
        center, factor, offset = _column(center), _column(factor), _column(offset)
        terms = self.terms * factor
        terms[0] = (self.terms[0] - center) * factor + offset
        size = (self.size + np.abs(center)) * np.abs(factor) + np.abs(offset)
        rounding = 4 * EPSILON * size
        first, last = ((end - center) * factor + offset for end in self.limits or self.range)
        origin = self.origin and self.origin.rescaled(
            *(np.broadcast_to(part[:, 0], len(self)) for part in (center, factor, offset))
        )
        return Enclosure(
            self.boxes,
            terms,
            self.error * np.abs(factor) + rounding,
            size,
            TapeNode((self.node,), lambda weights: (weights * factor,), rounding),
            Interval(np.minimum(first, last), np.maximum(first, last)),
            self.undefined,
            origin,
        )

    def __add__(self, other: Any) -> "Enclosure":
        if not isinstance(other, Enclosure):
            return self.rescaled(0.0, 1.0, other)
        a, b = matched(self, other)
        n_terms, size = max(len(a.terms), len(b.terms)), a.size + b.size
        rounding = 4 * EPSILON * size
        return Enclosure(
            a.boxes,
            padded(a.terms, n_terms) + padded(b.terms, n_terms),
            a.error + b.error + rounding,
            size,
            TapeNode((a.node, b.node), lambda weights: (weights, weights), rounding),
            Interval(a.range.lower + b.range.lower, a.range.upper + b.range.upper),
            either(a.undefined, b.undefined),
        )

    def __mul__(self, constants: Any) -> "Enclosure":
        return self.rescaled(0.0, constants, 0.0)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Enclosure":
        return self * -1.0

    def __sub__(self, other: Any) -> "Enclosure":
        return self + -other

    def __rsub__(self, other: Any) -> "Enclosure":
        return -self + other

    def affine(self, matrix: Any, bias: Any = 0.0, *, with_limits: bool = True) -> "Enclosure":
        """`matrix @ self + bias`, for a dense matrix or one of scipy's."""
        dense_or_sparse, bias = matrix, _column(bias)
        if isinstance(matrix, np.ndarray) and not np.isfinite(self.error.sum()):
            # A sparse product skips the zeros, which must not meet an infinity.
            matrix = csr_array(matrix)
        magnitudes, share = abs(matrix), (len(self) + 4) * EPSILON
        terms = _times(matrix, self.terms)
        terms[0] += bias
        size = magnitudes @ self.size
        size += np.abs(bias)
        rounding = share * size
        error = magnitudes @ self.error
        error += rounding
        limits = undefined = None
        if with_limits and self.limits is not None:
            limits = _affine_range(matrix, bias, self.range.widened(share), share)
        if self.undefined is not None:
            undefined = magnitudes @ self.undefined.astype(np.float64) > 0
        node = TapeNode((self.node,), lambda w: (_times(dense_or_sparse.T, w),), rounding)
        return Enclosure(self.boxes, terms, error, size, node, limits, undefined)

    def total(self) -> "Enclosure":
        return self.affine(np.ones((1, len(self))))


def concatenate(parts: Sequence[Enclosure]) -> Enclosure:
    """The elements of all parts, in a row."""
    if len(parts) == 1:
        return parts[0]
    spans = [slice(*ends) for ends in pairwise(accumulate(map(len, parts), initial=0))]
    n_terms, size = max(len(p.terms) for p in parts), np.concatenate([p.size for p in parts])
    limits = undefined = origin = None
    if any(part.limits for part in parts):
        ends = zip(*(part.limits or part.range for part in parts), strict=True)
        limits = Interval(*map(np.concatenate, ends))
    if any(part.undefined is not None for part in parts):
        undefined = np.concatenate([is_undefined(part) for part in parts])
    if any(part.origin for part in parts):
        origin = Origin.joined([p.origin or Origin.of(np.full(len(p), -1)) for p in parts])
    operands = [part.node for part in parts]
    return Enclosure(
        parts[0].boxes,
        np.concatenate([padded(part.terms, n_terms) for part in parts], axis=1),
        np.concatenate([part.error for part in parts]),
        size,
        TapeNode(operands, lambda w: [w[:, span] for span in spans], np.zeros(size.shape)),
        limits,
        undefined,
        origin,
    )


def matched(a: Any, b: Any) -> tuple[Enclosure, Enclosure]:
    """Two enclosures of one length. One operand may be constants, or a single element."""
    boxes = (a if isinstance(a, Enclosure) else b).boxes
    a, b = (x if isinstance(x, Enclosure) else Enclosure.of_constants(boxes, x) for x in (a, b))
    if len(a) == len(b):
        return a, b
    places = np.arange(max(len(a), len(b)))
    return a[places % len(a)], b[places % len(b)]


def center_and_radius(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Of intervals. An unbounded one has the centre zero."""
    center = 0.5 * lower + 0.5 * upper
    is_finite = np.isfinite(center)
    radius = np.maximum(upper - center, center - lower) * (1 + 2 * EPSILON)
    return np.where(is_finite, center, 0.0), np.where(is_finite, radius, np.inf)


def either(first: Mask | None, second: Mask | None) -> Mask | None:
    if first is None or second is None:
        return second if first is None else first
    return first | second


def is_undefined(x: Enclosure) -> Mask:
    return np.zeros(x.error.shape, dtype=bool) if x.undefined is None else x.undefined


def _leaf(error: Array) -> TapeNode:
    return TapeNode((), lambda _: (), error)


def _column(values: Any) -> Array:
    return np.asarray(values, dtype=np.float64).reshape(-1, 1)


def _times(matrix: Any, stack: Array) -> Array:
    """The matrix, dense or sparse, times each matrix of a stack."""
    if isinstance(matrix, np.ndarray):
        return matrix * stack if matrix.shape[1] == 1 else matrix @ stack
    count, width, boxes = stack.shape
    product = matrix @ stack.transpose(1, 0, 2).reshape(width, count * boxes)
    return np.ascontiguousarray(product.reshape(matrix.shape[0], count, boxes).transpose(1, 0, 2))


def _affine_range(matrix: Any, bias: Array, x: Interval, share: float) -> Interval:
    positive, negative = matrix * (matrix > 0), matrix * (matrix < 0)
    if not np.isfinite(x.lower.sum() + x.upper.sum()):
        positive, negative = csr_array(positive), csr_array(negative)
        positive.eliminate_zeros()
        negative.eliminate_zeros()
    slack = share * np.abs(bias)
    return Interval(
        positive @ x.lower + negative @ x.upper + (bias - slack),
        positive @ x.upper + negative @ x.lower + (bias + slack),
    )
