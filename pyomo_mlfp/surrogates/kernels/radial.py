"""Kernels that depend on the scaled distance `r = |(x - c) / length_scale|` alone.

With `v = (x - c) / length_scale**2`, the gradient is `g v` and the Hessian is
`h v v' + g diag(1 / length_scale**2)`, where `g = K'(r) / r` and `h = g'(r) / r`. Where either is
infinite at `r = 0` it is given as zero: `v` is zero there.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.curve import Curve, by_curvature
from pyomo_mlfp.surrogates.bounds.curves import POSITIVE
from pyomo_mlfp.surrogates.bounds.enclosure import ROUNDING, Enclosure, concatenate
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.bounds.smooth import along, power
from pyomo_mlfp.surrogates.kernels.kernel import (
    FlatTerms,
    Kernel,
    Terms,
    add_to_diagonal,
    outer_sum,
)
from pyomo_mlfp.surrogates.predictor import stored_as

# Allows for the error of `special.kve`, and of the logarithms beside it.
_BESSEL_ERROR = 1e-12


@dataclass(frozen=True, eq=False)
class Radial(Kernel):
    """A kernel that is 1 at distance zero. `length_scale` has one entry, or one per input."""

    length_scale: Array

    @abstractmethod
    def profile(self, r: Array) -> Array:
        """`K(r)`."""

    @abstractmethod
    def factors(self, r: Array, values: Array) -> tuple[Array, Array]:
        """`g` and `h`, given `values = K(r)`."""

    @abstractmethod
    def enclose_profile(self, squares: Enclosure) -> Enclosure:
        """Bounds on `K`, from those on `r**2`."""

    def scale_moment(self, exponent: float) -> float:
        """The mean of `tau**exponent`, where `K` is the mean of `exp(-tau r**2 / 2)`."""
        return math.inf

    def between(self, points: Array, centers: Array) -> Terms:
        return _RadialTerms(self, points, centers)

    def diagonal(self, points: Array) -> Terms:
        return FlatTerms(1.0, points)

    def enclose(self, x: Enclosure, centers: Array | None) -> Enclosure:
        if centers is None:
            return Enclosure.of_constants(x.boxes, self.profile(np.zeros(1)))
        # About the centres' mean, few digits cancel in |x|**2 - 2 c'x + |c|**2.
        mean, factor = centers.mean(axis=0), 1 / self.length_scale
        x, centers = x.rescaled(mean, factor, 0.0), (centers - mean) * factor
        # A pass divides by the length scale before it subtracts, which loses these digits.
        x = x.loosened(ROUNDING * (np.abs(mean * factor) + np.abs(centers).max(axis=0))[:, None])
        matrix = np.hstack([np.ones(centers.shape), -2 * centers])
        parts = concatenate([activated("square", x), x])
        squares = parts.affine(matrix, (centers**2).sum(axis=1), with_limits=False)
        below, above = (end[:, None] - centers.T[:, :, None] for end in x.range)
        nearest = (np.maximum(np.maximum(below, -above), 0.0) ** 2).sum(axis=0)
        farthest = (np.maximum(-below, above) ** 2).sum(axis=0)
        slack = len(x) * ROUNDING
        return self.enclose_profile(squares.within(nearest * (1 - slack), farthest * (1 + slack)))

    def moment(self, reach: Array, order: float) -> Array:
        length = np.linalg.norm(reach / self.length_scale.reshape(-1, 1), axis=0)
        of_normal = 2 ** (order / 2) * math.gamma((order + 1) / 2) / math.sqrt(math.pi)
        factor = of_normal * self.scale_moment(order / 2)
        return length**order * factor if factor < math.inf else super().moment(reach, order)


class _RadialTerms:
    def __init__(self, kernel: Radial, points: Array, centers: Array) -> None:
        self._kernel = kernel
        self._points = points / kernel.length_scale
        self._centers = centers / kernel.length_scale
        self._distances = cdist(self._points, self._centers)
        self.values = kernel.profile(self._distances)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return self._kernel.factors(self._distances, self.values)

    @cached_property
    def _directions(self) -> Array:
        return (self._points[:, None, :] - self._centers) / self._kernel.length_scale

    @cached_property
    def gradients(self) -> Array:
        return self._factors[0][:, :, None] * self._directions

    def curvature(self, weights: Array) -> Array:
        g, h = self._factors
        diagonals = (weights * g).sum(axis=1)[:, None] / self._kernel.length_scale**2
        products = outer_sum(weights * h, self._directions, self._directions)
        return add_to_diagonal(products, diagonals)


def _over(numerator: Array, r: Array) -> Array:
    return np.divide(numerator, r, out=np.zeros_like(r), where=r > 1e-100)


@stored_as("gaussian_kernel")
@dataclass(frozen=True, eq=False)
class Gaussian(Radial):
    """`K = exp(-r**2 / 2)`."""

    def profile(self, r: Array) -> Array:
        return np.exp(-0.5 * r**2)

    def factors(self, r: Array, values: Array) -> tuple[Array, Array]:
        return -values, values

    def enclose_profile(self, squares: Enclosure) -> Enclosure:
        return activated("exp", squares * -0.5)

    def scale_moment(self, exponent: float) -> float:
        return 1.0


@stored_as("matern_kernel")
@dataclass(frozen=True, eq=False)
class Matern(Radial):
    """`K = 2**(1 - nu) / gamma(nu) * z**nu * bessel_k(nu, z)`, with `z = sqrt(2 nu) r`."""

    nu: float

    @property
    def is_smooth(self) -> bool:
        return self.nu > 0.5

    def profile(self, r: Array) -> Array:
        z = math.sqrt(2 * self.nu) * r
        if self.nu == 0.5:
            return np.exp(-z)
        if self.nu == 1.5:
            return (1 + z) * np.exp(-z)
        if self.nu == 2.5:
            return (1 + z + z**2 / 3) * np.exp(-z)
        return self._bessel_term(self.nu, z)

    def factors(self, r: Array, values: Array) -> tuple[Array, Array]:
        z = math.sqrt(2 * self.nu) * r
        if self.nu == 0.5:
            return -_over(values, z), _over(values * (1 + z), z**3)
        if self.nu == 1.5:
            decay = values / (1 + z)
            return -3 * decay, 9 * _over(decay, z)
        if self.nu == 2.5:
            decay = np.exp(-z)
            return -5 / 3 * (1 + z) * decay, 25 / 3 * decay
        return (
            -2 * self.nu * self._bessel_term(self.nu - 1, z),
            4 * self.nu**2 * self._bessel_term(self.nu - 2, z),
        )

    def enclose_profile(self, squares: Enclosure) -> Enclosure:
        """In `r**2` the kernel is convex, and its curvature `h / 4` falls."""

        def spread(lower: Array, upper: Array) -> Array:
            r = np.sqrt([lower, upper])
            first, last = self.factors(r, self.profile(r))[1] / 4
            return np.where(lower > 1e-40, np.abs(first - last) + 1e-12 * first, np.inf)

        curve = Curve(
            lambda q: self.profile(np.sqrt(q.clip(0.0, 1e100))),
            by_curvature(spread),
            inflections=(),
            domain=POSITIVE,
        )
        result = along(curve, squares)
        return result if self.nu in (0.5, 1.5, 2.5) else result.loosened(_BESSEL_ERROR)

    def scale_moment(self, exponent: float) -> float:
        if exponent >= self.nu:
            return math.inf
        return self.nu**exponent * special.poch(self.nu, -exponent)

    def _bessel_term(self, order: float, z: Array) -> Array:
        """`z**order * bessel_k(order, z)`, times the kernel's normalising factor."""
        log_factor = (1 - self.nu) * math.log(2) - math.lgamma(self.nu)
        at_zero = 0.0
        if order > 0:
            at_zero = math.exp(log_factor + (order - 1) * math.log(2) + math.lgamma(order))
        with np.errstate(all="ignore"):
            terms = np.exp(log_factor + order * np.log(z) - z) * special.kve(order, z)
        return np.where(np.isfinite(terms) | np.isnan(z), terms, np.where(z < 1e3, at_zero, 0.0))


@stored_as("rational_quadratic_kernel")
@dataclass(frozen=True, eq=False)
class RationalQuadratic(Radial):
    """`K = (1 + r**2 / (2 alpha)) ** -alpha`."""

    alpha: float

    def profile(self, r: Array) -> Array:
        return (1 + r**2 / (2 * self.alpha)) ** -self.alpha

    def factors(self, r: Array, values: Array) -> tuple[Array, Array]:
        base = 1 + r**2 / (2 * self.alpha)
        return -values / base, (1 + 1 / self.alpha) * values / base**2

    def enclose_profile(self, squares: Enclosure) -> Enclosure:
        return power(squares.rescaled(0.0, 0.5 / self.alpha, 1.0), -self.alpha)

    def scale_moment(self, exponent: float) -> float:
        return special.poch(self.alpha, exponent) / self.alpha**exponent


@stored_as("periodic_kernel")
@dataclass(frozen=True, eq=False)
class Periodic(Radial):
    """`K = exp(-2 sharpness sin(r / 2)**2)`: the period is `2 pi length_scale`."""

    sharpness: float

    def profile(self, r: Array) -> Array:
        return np.exp(-2 * self.sharpness * np.sin(r / 2) ** 2)

    def factors(self, r: Array, values: Array) -> tuple[Array, Array]:
        sinc = np.sinc(r / np.pi)
        scaled = self.sharpness * values
        return -scaled * sinc, scaled * (self.sharpness * sinc**2 + _over(sinc - np.cos(r), r**2))

    def enclose_profile(self, squares: Enclosure) -> Enclosure:
        cosines = activated("cos", activated("sqrt", squares))
        return activated("exp", cosines.rescaled(1.0, self.sharpness, 0.0))
