"""The comparison of a claimed Jacobian with finite differences, in whatever units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array

# Steps relative to an input's size. No one step suits both a noisy and a sharply curved function,
# so the next is tried as long as an entry disagrees.
_STEPS = (1e-5, 1e-3, 1e-7, 1e-2, 1e-4, 1e-6, 1e-9, 1e-11)
_ROUNDING = 100 * np.finfo(np.float64).eps


class DifferenceErrors(NamedTuple):
    """Each entry's relative error, and the finite difference that came closest to the claim."""

    errors: Array
    estimates: Array


def compared(
    function: Callable[[Array], Array],
    claimed: Array,
    x: Array,
    sizes: Array,
    tolerance: float,
    magnitudes: Array | float = 0.0,
) -> DifferenceErrors:
    """Compare `claimed`, of shape `(m, n)`, with the differences of `function` at `x`.

    `sizes` are those of the inputs. `magnitudes` are those of the numbers from which each value
    is computed, where known: a difference within their rounding error is no fault.
    """
    values = function(x)
    terms = np.nan_to_num(np.abs(claimed), posinf=0) @ np.abs(x)
    noise = _ROUNDING * (magnitudes + np.abs(values) + terms)
    errors, estimates = np.full(claimed.shape, np.inf), np.full(claimed.shape, np.nan)
    for column, claim in enumerate(claimed.T):
        allowance = noise / (max(_STEPS) * sizes[column])
        variation = np.zeros(len(values))
        for step in _STEPS:
            estimate, secant = _difference(function, x, values, column, step * sizes[column])
            # Where the slope is zero, the slopes nearby set the scale.
            variation = np.fmax(variation, secant if step >= _STEPS[0] else 0.0)
            with np.errstate(invalid="ignore"):
                scale = np.maximum(np.abs(claim), np.abs(estimate)) + 1e-2 * variation + 1e-300
                error = np.maximum(np.abs(claim - estimate) - allowance, 0.0) / scale
            if step < 1e-7:
                # Too small a step sees no change at all, which must not confirm a claimed zero.
                error[estimate == 0] = np.inf
            closer = (error < errors[:, column]) | np.isnan(estimates[:, column])
            errors[closer, column] = np.nan_to_num(error[closer], nan=np.inf, posinf=np.inf)
            estimates[closer, column] = estimate[closer]
            if np.all(errors[:, column] <= tolerance):
                break
    return DifferenceErrors(errors, estimates)


def _difference(
    function: Callable[[Array], Array], x: Array, values: Array, column: int, step: float
) -> tuple[Array, Array]:
    """A second-order estimate of the slope, and the size of the steeper one-sided secant."""
    step = (x[column] + step) - x[column]

    def change(multiple: int) -> Array:
        moved = x.copy()
        moved[column] += multiple * step
        try:
            with np.errstate(all="ignore"):
                return (function(moved) - values) / step
        except (ArithmeticError, ValueError, RuntimeError):
            # The point may lie at the edge of where the model can be evaluated.
            return np.full(len(values), np.nan)

    forward, backward = change(1), change(-1)
    if not np.isfinite(backward).all():
        return 2 * forward - change(2) / 2, np.abs(forward)
    if not np.isfinite(forward).all():
        return change(-2) / 2 - 2 * backward, np.abs(backward)
    return (forward - backward) / 2, np.maximum(np.abs(forward), np.abs(backward))
