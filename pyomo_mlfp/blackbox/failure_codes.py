"""Telling a simulator's failure codes, such as 1e20 or -9999, from its results.

A code is a made-up number that stands far above all other values of its output. So the verdict on
a run depends on the other runs, and may change as they arrive. The runs themselves are kept, and
journalled, as they were returned.
"""

import re
from collections.abc import Sequence

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.runs import Run

SMALLEST_CODE, _SMALLEST_OTHER_CODE, _ALWAYS_A_CODE = 999.0, 1e4, 1e100
# A made-up number of this size is a code even if its output has shown nothing else.
_CODE_ON_ITS_OWN = 1e19
_MOST_CODES = 4
# The factor by which a code exceeds the output's other values, if it came once and if repeatedly.
_GAPS = {"nines": (1e2, 2.0), "round": (1e4, 1e2), "other": (np.inf, 1e4)}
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
            codes[:, column] |= sizes[:, column] >= _least_code(outputs[~codes[:, column], column])
    return codes


def could_be_code(value: float) -> bool:
    """Whether a value looks made up, so that later runs may show it to be a code."""
    return abs(value) >= SMALLEST_CODE and _kind(abs(value)) != "other"


def _least_code(values: Array) -> float:
    """The size from which on one output's values are codes; infinite if none is."""
    sizes, counts = np.unique(np.abs(values), return_counts=True)
    least = np.inf
    for size, count in zip(sizes[::-1][:_MOST_CODES], counts[::-1], strict=False):
        kind = _kind(size)
        gap = _GAPS[kind][int(count > 1)]
        if size < (SMALLEST_CODE if kind == "nines" else _SMALLEST_OTHER_CODE) or gap == np.inf:
            break
        others = values[np.abs(values) < size]
        # -999 beside temperatures is not far above them, but it has the wrong sign.
        has_wrong_sign = kind == "nines" and count > 1 and (others > 0).all() and size not in values
        if _stands_apart(size, others, 1.0 if has_wrong_sign else gap):
            least = size
    return least


def _stands_apart(size: float, others: Array, gap: float) -> bool:
    if not others.any():
        return size >= _CODE_ON_ITS_OWN and could_be_code(size)
    if len(np.unique(others)) < min(_FEW_LEVELS, (len(others) + 1) / 2):
        gap = _GAP_ABOVE_LEVELS
    return bool(size > gap * np.abs(others).max())


def _kind(size: float) -> str:
    """Whether a number is like 9999 or 999.25, like 1e20 or a type's largest, or neither."""
    if np.isclose(size, _LARGEST_OF_TYPES, rtol=1e-7, atol=0.0).any():
        return "round"
    # A number that has passed through single precision keeps only that many digits.
    is_single = size < _LARGEST_OF_TYPES[-1] and size == float(np.float32(size))
    text = np.format_float_scientific(np.float32(size) if is_single else size)
    digits = text.partition("e")[0].replace(".", "").rstrip("0")
    if re.fullmatch(r"9{3,}(\d|25)?", digits):
        return "nines"
    return "round" if len(digits) <= 2 else "other"
