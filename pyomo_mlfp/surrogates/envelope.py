"""A smooth region that follows a cloud of points: an ellipsoid around their monomials.

At degree 1 that is a plain ellipsoid, which suits correlated data. Higher degrees bend it around
curves, rings and clusters. It is one polynomial inequality, so its boundary is smooth. A union
of simple shapes would have corners, at which a local solver can stall.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.chunks import CHUNK_NUMBERS
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes
from pyomo_mlfp.surrogates.predictor import stored_as
from pyomo_mlfp.surrogates.transforms.affine import Scaling
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials

MOST_INPUTS = 200
_MOST_DEGREE = 6
_MOST_TERMS = 240
_ROWS_PER_TERM = 5
_MOST_ROWS = 2000
_ELLIPSOID_ITERATIONS = 6
_MARGIN = 1.05
_COVERAGE = 0.95
# A higher degree is kept only if it shrinks the volume by this ratio per degree, since it adds
# terms and makes the region less convex.
_VOLUME_RATIO = 0.9
# The least thickness, in half-widths of the box, so that the region has an interior even
# when the data lie on a surface.
_THICKNESS = 5e-3


@stored_as("envelope")
@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """The points with `level(x) <= 1`.

    The level is `|transform @ monomials(scaling(x))| ** (1 / degree)`. The root makes it grow
    linearly far from the data, so that a solver finds its way back from anywhere.
    """

    scaling: Scaling
    monomials: Monomials
    transform: Array

    def __post_init__(self) -> None:
        require_shapes(
            "envelope",
            (self.scaling.factor, (self.monomials.n_inputs,)),
            (self.transform, (self.monomials.n_outputs,) * 2),
        )
        require_finite("envelope", self.transform)

    @cached_property
    def degree(self) -> int:
        return len(self.monomials.factors)

    def distance(self, points: Array) -> Array:
        """`level ** degree`: near the data, about their distance in half-widths of the region."""
        rows = max(1, CHUNK_NUMBERS // len(self.transform))
        pieces = (points[start : start + rows] for start in range(0, len(points), rows))
        terms = (self.monomials.predict(self.scaling.predict(piece)) for piece in pieces)
        return np.concatenate([np.linalg.norm(part @ self.transform.T, axis=1) for part in terms])

    def level(self, points: Array) -> Array:
        """At most 1 inside, for each of the `points`, of shape `(k, n_inputs)`."""
        return self.distance(points) ** (1 / self.degree)

    def blame(self, point: Array) -> Array:
        """The distance's absolute slope in each scaled input: which ones put `point` outside."""
        terms = self.monomials.at(self.scaling.predict(point[None]))
        return np.abs(self.transform @ terms.outputs[0] @ self.transform @ terms.jacobian[0])

    def equals(self, other: "Envelope | None") -> bool:
        return other is not None and all(
            np.array_equal(attrgetter(name)(self), attrgetter(name)(other))
            for name in ("scaling.center", "scaling.factor", "monomials.powers", "transform")
        )

    def permuted(self, order: list[int]) -> "Envelope":
        """The same region, where the new input `i` is the old `order[i]`."""
        old = self.scaling
        scaling = Scaling(old.center[order], old.factor[order], old.offset[order])
        return Envelope(scaling, Monomials(self.monomials.powers[:, order]), self.transform)

    def __repr__(self) -> str:
        return f"Envelope(degree={self.degree})"


def enclose(points: Array) -> Envelope | None:
    """An envelope that holds every point; None if they are too few, or too wide, to show a shape.

    Constant inputs are left out, since the domain's box already fixes them.
    """
    lower, ranges = points.min(axis=0), np.ptp(points, axis=0)
    varies = ranges > 1e-13 * np.abs(lower) + 1e-290
    width = int(np.count_nonzero(varies))
    if not 0 < width <= MOST_INPUTS:
        return None
    scaling = Scaling.standardizing(lower + ranges / 2, np.where(varies, ranges / 2, 1.0))
    distinct = np.unique(points, axis=0)
    if len(distinct) < width + 2:
        return None
    # A generator of its own, with a fixed seed: the same points give the same envelope.
    rng = np.random.default_rng(0)
    distinct = rng.permutation(distinct)
    trials = _volume_samples(distinct[:_MOST_ROWS], rng)

    best, least_volume = None, np.inf
    for degree in range(1, _MOST_DEGREE + 1):
        terms = math.comb(width + degree, degree)
        if degree > 1 and terms > min(_MOST_TERMS, len(distinct) / _ROWS_PER_TERM):
            break
        powers = np.zeros((terms, len(varies)), dtype=np.intp)
        powers[:, varies] = Monomials.up_to(degree, width).powers
        envelope = _fitted(scaling, Monomials(powers), distinct)
        volume = np.mean(envelope.distance(trials) <= 1) / _VOLUME_RATIO**degree
        if volume < least_volume:
            best, least_volume = envelope, volume
    return best


def _volume_samples(points: Array, rng: np.random.Generator) -> Array:
    """Monte Carlo points for comparing volumes: the data's covariance, widened, within the box."""
    lower, ranges = points.min(axis=0), np.ptp(points, axis=0)
    picks = points[rng.integers(len(points), size=(4, 2000))] - points.mean(axis=0)
    spread = points.mean(axis=0) + 0.75 * picks.sum(axis=0)
    folded = np.abs(((spread - lower) / np.where(ranges > 0, ranges, 1.0) + 1) % 2 - 1)
    return lower + folded * ranges


def _fitted(scaling: Scaling, monomials: Monomials, points: Array) -> Envelope:
    sample = points[:_MOST_ROWS]
    transform = _enclosing_transform(monomials, scaling.predict(sample))
    distances = Envelope(scaling, monomials, transform).distance(points)
    outermost = np.argsort(-distances)[: _MOST_ROWS // 4]
    if outermost.max() >= len(sample):
        # A few points that the sample missed would otherwise blow up the whole region.
        transform = _enclosing_transform(
            monomials, scaling.predict(np.vstack([sample, points[outermost]]))
        )
        distances = Envelope(scaling, monomials, transform).distance(points)
    return Envelope(scaling, monomials, transform / (_MARGIN * max(distances.max(), 1.0)))


def _enclosing_transform(monomials: Monomials, points: Array) -> Array:
    """Some steps of Titterington's iteration towards the smallest ellipsoid around the terms.

    It is stopped early, since the exact minimum would overfit the outermost points.
    """
    terms = monomials.predict(points)
    # The moments that noise of size `_THICKNESS` in the points would add.
    slopes = monomials.at(points[:32]).jacobian
    regularization = _THICKNESS**2 * np.tensordot(slopes, slopes, ((0, 2), (0, 2))) / len(slopes)
    regularization += 1e-10 * np.eye(len(regularization))
    squares = weights = np.ones(len(terms))
    for _ in range(_ELLIPSOID_ITERATIONS):
        weights = weights * squares / (weights @ squares)
        moments = terms.T @ (weights[:, None] * terms) + regularization
        transform = np.tril(np.linalg.inv(np.linalg.cholesky(moments)))
        squares = np.sum((terms @ transform.T) ** 2, axis=1)
    # Leave-one-out distances estimate how far out a new point from the same source will lie.
    left_out = np.sqrt(squares / np.maximum(1 - weights * squares, 0.1))
    return transform / np.quantile(left_out, _COVERAGE, method="lower")
