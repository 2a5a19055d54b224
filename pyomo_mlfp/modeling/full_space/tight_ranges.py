"""Ranges from the models' own enclosures, which are far tighter than interval arithmetic's."""

import numpy as np

from pyomo_mlfp.modeling.full_space.expressions import HUGE, Expressions
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure

# The most numbers in one array, and the most parts into which the inputs' box is cut.
_MOST_NUMBERS, _MOST_PARTS = 2**21, 256


def covering(x: Expressions, widest: int) -> Enclosure:
    """The box of `x`, cut into as many parts as a model with layers of this width can afford."""
    lower = np.where(x.lower > -HUGE, x.lower, -np.inf)[:, None]
    upper = np.where(x.upper < HUGE, x.upper, np.inf)[:, None]
    affordable = _MOST_NUMBERS // (widest * max(widest, len(x), 64))
    edges = np.flatnonzero((lower < upper) & np.isfinite(upper - lower))
    n_cuts = min(affordable, _MOST_PARTS).bit_length() - 1 if len(edges) else 0
    for edge in np.resize(edges, max(n_cuts, 0)):
        count, middle = lower.shape[1], 0.5 * (lower[edge] + upper[edge])
        lower, upper = np.tile(lower, 2), np.tile(upper, 2)
        upper[edge, :count] = lower[edge, count:] = middle
    return Enclosure.of_variables(Boxes(lower, upper, is_thorough=affordable > 0))


def tightened(values: Expressions, enclosure: Enclosure | None) -> Expressions:
    if enclosure is None:
        return values
    return values.within(enclosure.range.lower.min(axis=1), enclosure.range.upper.max(axis=1))
