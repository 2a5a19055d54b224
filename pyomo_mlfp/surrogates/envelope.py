"""A smooth region that follows a cloud of points: a soft union of ellipsoids.

The cloud is cut in two, again and again, and a cut is kept if the ellipsoids around its parts
take much less room than the one around the whole. Correlated data so get one thin ellipsoid,
curved data a chain, and data that fill their box one that holds nearly all of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.surrogates.consistency import require_finite, require_shapes
from pyomo_mlfp.surrogates.predictor import stored_as

# The larger, the sharper the creases where ellipsoids meet. Both are part of the file format.
SHARPNESS = 4
CORE = 0.01

MOST_INPUTS = 100
_MOST_CUTS_DEEP = 5
_WORTHWHILE_SHARE = 0.55
# The least thickness, as a part of the box, so that data on a plane leave a solver room.
_THICKNESS = 1e-3
_ROWS_TO_CHOOSE_A_CUT = 1000
_MOST_AXES_TRIED = 30


@stored_as("envelope")
@dataclass(frozen=True, eq=False, repr=False)
class Envelope:
    """The points with `level(x) <= 1`.

    With `q[i] = CORE + |transforms[i] @ (x - centers[i])|**2`, the level is
    `sum(q ** -SHARPNESS) ** (-1 / (2 SHARPNESS))`: a soft minimum of the distances to the
    centres, each in radii of its ellipsoid. Unlike a density it grows linearly far from the
    data, so a solver finds its way back from anywhere.
    """

    centers: Array
    transforms: Array

    def __post_init__(self) -> None:
        count, width = max(1, len(self.centers)), self.centers.shape[-1]
        require_shapes(
            "envelope", (self.centers, (count, width)), (self.transforms, (count, width, width))
        )
        require_finite("envelope", self.centers, self.transforms)

    @classmethod
    def union(cls, envelopes: Sequence["Envelope"]) -> "Envelope":
        distinct = {
            center.tobytes() + transform.tobytes(): (center, transform)
            for envelope in envelopes
            for center, transform in zip(envelope.centers, envelope.transforms, strict=True)
        }
        return cls(*map(np.array, zip(*distinct.values(), strict=True)))

    def level(self, points: Array) -> Array:
        """At most 1 inside, for each of the `points`, of shape `(k, n_inputs)`."""
        total = np.zeros(len(points))
        for center, transform in zip(self.centers, self.transforms, strict=True):
            total += (CORE + np.sum(((points - center) @ transform.T) ** 2, axis=1)) ** -SHARPNESS
        return np.maximum(total, 1e-300) ** (-0.5 / SHARPNESS)

    def blame(self, point: Array) -> Array:
        """How much each input takes part in the distance from `point` to the nearest ellipsoid."""
        offsets = np.einsum("kij,kj->ki", self.transforms, point - self.centers)
        nearest = np.argmin(np.sum(offsets**2, axis=1))
        transform = self.transforms[nearest]
        sizes = np.linalg.norm(transform, axis=0)
        return np.abs(offsets[nearest] @ transform) / np.where(sizes > 0, sizes, np.inf)

    def __repr__(self) -> str:
        return f"Envelope({len(self.centers)} ellipsoids)"


class _Ellipsoid(NamedTuple):
    center: Array
    transform: Array
    log_volume: float


def enclose(points: Array) -> Envelope | None:
    """An envelope that holds every point; None if they are too few, or too wide, to show a shape.

    Constant inputs take no part: the box holds them.
    """
    lower, ranges = points.min(axis=0), np.ptp(points, axis=0)
    varying = np.flatnonzero(ranges > 1e-13 * np.abs(lower) + 1e-150)
    if not 0 < len(varying) <= MOST_INPUTS or points.shape[1] > 10 * MOST_INPUTS:
        return None
    unit = np.unique((points - lower)[:, varying] / ranges[varying], axis=0)
    if len(unit) < len(varying) + 2:
        return None
    ellipsoids = _cover(unit, _MOST_CUTS_DEEP)
    centers = np.tile(lower, (len(ellipsoids), 1))
    transforms = np.zeros((*centers.shape, centers.shape[1]))
    for center, transform, ellipsoid in zip(centers, transforms, ellipsoids, strict=True):
        center[varying] += ellipsoid.center * ranges[varying]
        transform[np.ix_(varying, varying)] = ellipsoid.transform / ranges[varying]
    return Envelope(centers, transforms)


def _cover(points: Array, depth: int) -> list[_Ellipsoid]:
    """Cuts are judged from the leaves up: halving a ring gains nothing, but quartering it does."""
    whole = _ellipsoid(points)
    below = _best_cut(points) if depth else None
    if below is None:
        return [whole]
    parts = _cover(points[below], depth - 1) + _cover(points[~below], depth - 1)
    gain = logsumexp([part.log_volume for part in parts]) - whole.log_volume
    return parts if gain < np.log(_WORTHWHILE_SHARE) else [whole]


def _covariance(points: Array) -> Array:
    offsets = points - points.mean(axis=0)
    return offsets.T @ offsets / len(points) + _THICKNESS**2 * np.eye(points.shape[1])


def _ellipsoid(points: Array) -> _Ellipsoid:
    count, width = points.shape
    center = points.mean(axis=0)
    transform = np.tril(np.linalg.inv(np.linalg.cholesky(_covariance(points))))
    reach = np.sqrt(np.sum(((points - center) @ transform.T) ** 2, axis=1).max())
    # Room for the next sample from the same source, and for neighbours to overlap.
    transform /= max(reach, 1.0) * (1.1 + (width + 1) / count)
    return _Ellipsoid(center, transform, -float(np.log(np.diag(transform)).sum()))


def _best_cut(points: Array) -> Mask | None:
    """Across an input or the longest axis, whichever leaves the least room around the halves."""
    count, width = points.shape
    fewest = 4 * (width + 1)
    if count < 2 * fewest:
        return None
    sample = points[:: -(-count // max(_ROWS_TO_CHOOSE_A_CUT, 4 * fewest))]
    longest = np.linalg.eigh(_covariance(sample))[1][:, -1]
    directions = [longest, *(np.eye(width) if width <= _MOST_AXES_TRIED else ())]

    def room(direction: Array) -> float:
        below = _lower_group(sample @ direction, fewest)
        halves = np.array([_covariance(sample[below]), _covariance(sample[~below])])
        return float(np.logaddexp(*(np.linalg.slogdet(halves)[1] / 2)))

    return _lower_group(points @ min(directions, key=room), fewest)


def _lower_group(values: Array, fewest: int) -> Mask:
    """The lower of two groups, each of at least `fewest`, with the least variance within them."""
    order = np.argsort(values, kind="stable")
    sizes = np.arange(fewest, len(values) - fewest + 1)
    sums = np.cumsum(values[order] - values.mean())[sizes - 1]
    size = sizes[np.argmax(sums**2 / (sizes * (len(values) - sizes)))]
    below = np.zeros(len(values), dtype=np.bool_)
    below[order[:size]] = True
    return below
