"""Telling a simulator's failure codes, such as 1e20 or -9999, from its results.

A code is a made-up number that stands far from all other values of its output. So the verdict on
a run depends on the other runs, and may change as they arrive. The runs themselves are kept, and
journalled, as they were returned.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.runs import Run

SMALLEST_CODE, _SMALLEST_OTHER_CODE, _ALWAYS_A_CODE = 999.0, 1e4, 1e100
# A power of ten of this size is a code even if its output has shown nothing else.
_CODE_ON_ITS_OWN = 1e19
_MOST_CODES, _RUNS_TO_COMPARE = 4, 4
# The factor between a code and the output's other values, if it came once and if repeatedly.
_GAPS = {"nines": (1e2, 2.0), "round": (1e4, 1e2), "other": (np.inf, 1e4)}
# The factor that will do for a customary code that repeats among larger values.
_GAP_BELOW_OTHERS = 1.01
# Beside an output that takes only a few levels, a large value may be one more level.
_FEW_LEVELS, _GAP_ABOVE_LEVELS = 5, 1e9
_LARGEST_OF_TYPES = (2.0**31 - 1, 2.0**31, 2.0**32 - 1, 2.0**63, float(np.finfo(np.float32).max))


def screened(runs: Sequence[Run]) -> list[Run]:
    """The runs of one black box, with a failed run in place of each that returned a code."""
    result = list(runs)
    places = [place for place, run in enumerate(runs) if run.outputs is not None]
    if places:
        outputs = np.array([runs[place].outputs for place in places])
        codes = failure_codes(outputs)
        for row in np.flatnonzero(codes.any(axis=1)).tolist():
            error = f"returned the failure code {outputs[row, codes[row].argmax()]:g}"
            result[places[row]] = Run(runs[places[row]].call, None, error)
    return result


def failure_codes(outputs: Array) -> Mask:
    """Which entries are codes, in a table with a row for each run and a column for each output.

    >>> failure_codes(np.array([[0.4], [-9999], [0.7], [1e20]])).ravel().tolist()
    [False, True, False, True]
    """
    sizes = np.abs(outputs)
    codes = sizes >= _ALWAYS_A_CODE
    varies = (outputs != outputs[:1]).any(axis=0)
    for column in np.flatnonzero(sizes.max(axis=0, initial=0.0) >= SMALLEST_CODE):
        # An output that stays the same while others vary is a true constant.
        if varies[column] or not varies.any():
            values, found = outputs[:, column], codes[:, column]
            found |= sizes[:, column] >= _least_code(values[~found])
            found |= np.isin(values, _isolated_codes(values[~found]))
    return codes


def could_be_code(value: float, values: Array) -> bool:
    """Whether one of an output's `values` looks made up, and later runs may yet show it to be."""
    size = abs(value)
    if size < SMALLEST_CODE or _kind(size) == "other":
        return False
    is_once = np.count_nonzero(values == value) == 1
    return len(values) < _RUNS_TO_COMPARE or (is_once and _is_customary(size))


def _least_code(values: Array) -> float:
    """The size from which on one output's values are codes; infinite if none is."""
    sizes, counts = np.unique(np.abs(values), return_counts=True)
    least = np.inf
    for size, count in zip(sizes[::-1][:_MOST_CODES], counts[::-1], strict=False):
        kind = _kind(size)
        gap = _GAPS[kind][int(count > 1)]
        if size < (SMALLEST_CODE if kind == "nines" else _SMALLEST_OTHER_CODE) or gap == np.inf:
            break
        if _stands_above(size, values[np.abs(values) < size], gap):
            least = size
    return least


def _stands_above(size: float, others: Array, gap: float) -> bool:
    if not others.any():
        return size >= _CODE_ON_ITS_OWN and _is_customary(size)
    if len(np.unique(others)) < min(_FEW_LEVELS, (len(others) + 1) / 2):
        gap = _GAP_ABOVE_LEVELS
    return bool(size > gap * np.abs(others).max())


def _isolated_codes(values: Array) -> list[float]:
    """The customary codes that no value of their sign comes near, such as -999 beside costs."""
    distinct, counts = np.unique(values, return_counts=True)
    with np.errstate(all="ignore"):
        factors = np.maximum(distinct[1:] / distinct[:-1], distinct[:-1] / distinct[1:])
    factors = np.r_[np.inf, np.where(factors > 0, factors, np.inf), np.inf]
    nearest = np.minimum(factors[:-1], factors[1:])
    is_apart = (np.abs(distinct) >= SMALLEST_CODE) & (nearest > _GAP_BELOW_OTHERS)
    codes = []
    for place in np.flatnonzero(is_apart):
        value, size, repeats = distinct[place], abs(distinct[place]), int(counts[place] > 1)
        if not _is_customary(size) or not (others := values[values != value]).any():
            continue
        # A result may repeat as the limit of its output, but then none lies beyond it.
        is_no_limit = repeats and (np.sign(value) * others > size).any()
        is_far = nearest[place] > _GAPS[_kind(size)][repeats]
        # Among repeated levels, such as a catalogue's prices, 999 is one more, but -999 is not.
        has_levels = len(distinct) - 1 < (len(others) + 1) / 2
        if value < 0 <= others.min() or ((is_far or is_no_limit) and not has_levels):
            codes.append(value)
    return codes


def _is_customary(size: float) -> bool:
    """Whether a number is like 9999 or 1e20, which simulators use and results hardly ever are."""
    if _kind(size) == "round" and size >= _CODE_ON_ITS_OWN:
        return _digits(size) == "1" or _is_largest_of_a_type(size)
    return _kind(size) == "nines"


@lru_cache(maxsize=4096)
def _kind(size: float) -> str:
    """Whether a number is like 9999 or 999.25, like 1e20 or a type's largest, or neither."""
    if _is_largest_of_a_type(size):
        return "round"
    digits = _digits(size)
    if re.fullmatch(r"9{3,}(\d|25)?", digits):
        return "nines"
    return "round" if len(digits) <= 2 else "other"


def _is_largest_of_a_type(size: float) -> bool:
    return bool(np.isclose(size, _LARGEST_OF_TYPES, rtol=1e-7, atol=0.0).any())


def _digits(size: float) -> str:
    # A number that has passed through single precision keeps only that many digits.
    is_single = size < _LARGEST_OF_TYPES[-1] and size == float(np.float32(size))
    text = np.format_float_scientific(np.float32(size) if is_single else size)
    return text.partition("e")[0].replace(".", "").rstrip("0")
