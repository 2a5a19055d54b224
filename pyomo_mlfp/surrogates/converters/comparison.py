"""Whether two functions agree, output by output, up to the rounding error of one of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask

SINGLE, DOUBLE = float(np.finfo(np.float32).eps), float(np.finfo(np.float64).eps)

# The places of the points at which noise is measured, in steps along a line.
_LINE = np.arange(-4.0, 5.0)


def tolerance_for(rounding: float) -> float:
    """The relative difference to allow from arithmetic with this machine epsilon."""
    return max(1e-8, 0.1 * rounding**0.5, 4 * rounding)


def disagreement(
    predict: Callable[[Array], Array],
    reference: Callable[[Array], Any],
    probes: Array,
    tolerance: float,
    rounding: float = 0.0,
) -> str | None:
    """Like `mismatch`, for two functions. `rounding` is the machine epsilon of `reference`."""
    with np.errstate(all="ignore"):
        expected = np.asarray(reference(probes.copy()), dtype=np.float64)
        found = predict(probes)
        fault = mismatch(found, expected, tolerance)
        if not (fault and rounding and found.size == expected.size):
            return fault
        expected = expected.reshape(found.shape)
        # An output that cancels to nearly zero at a probe still has the error of its terms.
        largest = np.where(np.isfinite(expected), np.abs(expected), 0.0).max(axis=0)
        slack = np.tile(2 * rounding * largest, (len(probes), 1))
        for row in np.flatnonzero(_differs(found, expected, tolerance, slack).any(axis=1)):
            slack[row] += _noise(predict, reference, probes[row], rounding)
    return mismatch(found, expected, tolerance, slack)


def mismatch(
    found: Array, expected: Array, tolerance: float, slack: Array | float = 0.0
) -> str | None:
    """How two tables of predictions differ, or None if they agree wherever one is expected."""
    if found.size != expected.size:
        return f"it gives {found.size} numbers for {len(found)} points, not {expected.size}"
    expected = expected.reshape(found.shape)
    if not np.isfinite(expected).any():
        return "the original is not finite at any probe point"
    wrong = _differs(found, expected, tolerance, slack)
    if not wrong.any():
        return None
    point, output = np.argwhere(wrong)[0]
    return (
        f"at a probe point, output {output} is {found[point, output]:.10g} "
        f"instead of {expected[point, output]:.10g}"
    )


def _differs(found: Array, expected: Array, tolerance: float, slack: Array | float) -> Mask:
    known = np.isfinite(expected)
    sizes = np.where(known, np.abs(expected), 0.0)
    # The median size, so that one huge prediction does not excuse errors in the others.
    typical = np.sort(sizes, axis=0)[len(sizes) // 2]
    allowed = tolerance * (sizes + np.where(typical > 0.0, typical, sizes.max(axis=0))) + 1e-300
    with np.errstate(invalid="ignore"):
        return known & ~(np.abs(found - expected) <= allowed + slack)


def _noise(
    predict: Callable[[Array], Array],
    reference: Callable[[Array], Any],
    point: Array,
    rounding: float,
) -> Array:
    """A bound on each output's rounding error near `point`.

    Along a short line, a wrong formula makes the difference of the two functions a smooth curve,
    which fourth differences remove. Rounding makes it erratic, and they magnify that eightfold.
    """
    direction = np.random.default_rng(0).uniform(-1.0, 1.0, len(point))
    line = point * (1.0 + rounding**0.4 * np.outer(_LINE, direction))
    found = predict(line)
    differences = found - np.asarray(reference(line), dtype=np.float64).reshape(found.shape)
    return np.nan_to_num(2 * np.abs(np.diff(differences, 4, axis=0)).max(axis=0), posinf=0.0)
