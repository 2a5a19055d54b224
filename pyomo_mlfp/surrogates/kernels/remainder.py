"""The Taylor remainder of functions in the Hilbert space of a positive definite kernel.

A stationary kernel is `K(x, c) = integral of exp(i w'(x - c))` over a measure of frequencies `w`.
After the terms of degree `n`, the remainder of `exp(i u)` is at most
`2**(1 - q) |u|**(n + q) / ((1 + q) ... (n + q))` for any `q` in (0, 1]. By Cauchy-Schwarz, the
remainder of a function of norm one is at most the root of the integral of that bound's square. It
does not depend on the function's coefficients, however much they cancel.
"""

import math

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.boxes import EPSILON
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.kernels.kernel import Kernel

# A rough kernel lacks the higher moments, and needs a smaller `q`.
_FRACTIONS = (1.0, 0.75, 0.4, 0.2)


def unit_remainder(kernel: Kernel, reach: Array, degree: int) -> Array:
    """For steps of at most `reach`, of shape `(n_inputs, k)`. Infinite where none is known."""
    best = np.full(reach.shape[1], np.inf)
    for q in _FRACTIONS:
        factor = 2 ** (1 - q) / math.prod(j + q for j in range(1, degree + 1))
        best = np.fmin(best, factor * np.sqrt(kernel.moment(reach, 2 * (degree + q))))
    return best


def highest_degree(kernel: Kernel, n_inputs: int, at_most: int) -> int | None:
    """The highest degree of expansion that has a remainder."""
    ones = np.ones((n_inputs, 1))
    degrees = range(at_most, -1, -1)
    return next((n for n in degrees if np.isfinite(unit_remainder(kernel, ones, n)[0])), None)


def input_sensitivity(kernel: Kernel, reach: Array, degree: int) -> Array:
    """About how much each input's reach adds to the remainder."""
    return reach * unit_remainder(kernel, np.eye(len(reach)), degree)[:, None] ** (1 / (degree + 1))


def relative_noise(kernel: Kernel, x: Enclosure, n_centers: int) -> Array:
    """The rounding error of a sum of kernels and of its expansion, over the sum of magnitudes.

    Inputs are divided by their length scales before they are subtracted, which loses digits.
    """
    ratio = kernel.moment(x.size, 0.5) / kernel.moment(x.size, 0.0)
    lengths = np.where(np.isfinite(ratio), ratio * ratio, 0.0)
    return EPSILON * (n_centers + 64 + 16 * len(x) * lengths)
