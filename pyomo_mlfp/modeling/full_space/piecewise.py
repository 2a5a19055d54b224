"""Kinks and jumps, written exactly with binary variables and big-M constraints."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation

# A solver must not take both sides of a jump at once. This share of the range keeps them apart:
# ten times the usual tolerance on integers.
SEPARATION = 1e-5
# A solver's rounding must not carry a point across a threshold; its tolerance bridges this share.
ROUNDING_MARGIN = 1e-10


def write_rectifier(z: Expressions, form: Formulation) -> Expressions:
    """`max(z, 0)`. Only an element whose sign can change needs a binary variable."""
    form.rely_on_range(z)
    result = z.mapped(lambda item: item, lambda values: values.clip(min=0.0))
    result.items[z.upper <= 0] = 0.0
    is_open = (z.lower < 0) & (z.upper > 0)
    z, y = form.define(z[is_open]), form.declare(result[is_open])
    is_on = form.binaries(z.start > 0)
    for variable in y.items:
        variable.setlb(0.0)
    form.order(z, y)
    form.order(y, z - (1.0 - is_on) * z.lower)
    form.order(y, is_on * z.upper)
    result.items[is_open] = y.items
    return result


def write_maximum(
    a: Expressions, b: Expressions, form: Formulation, gap: Expressions | None = None
) -> Expressions:
    """The larger of `a` and `b`. `gap` is `a - b`, if that has a tighter range than theirs give."""
    larger = b + write_rectifier(a - b if gap is None else gap, form)
    return larger.within(np.maximum(a.lower, b.lower), np.maximum(a.upper, b.upper))


def write_choice(
    excess: Expressions, below: Expressions, above: Expressions, form: Formulation
) -> Expressions:
    """`below` where the one element of `excess` is at most zero, else `above`."""
    gap = below - above
    form.rely_on_range(Expressions.joined([excess, gap]))
    is_below = form.binaries(excess.start <= 0)
    # In shares of the range, since a solver's tolerances are absolute.
    share = excess * (1 / (excess.upper - excess.lower))
    form.order(share, (1.0 - is_below) * share.upper - is_below * ROUNDING_MARGIN)
    form.order(is_below * share.lower + (1.0 - is_below) * SEPARATION, share)
    start = np.where(excess.start <= 0, below.start, above.start)
    ends = np.minimum(below.lower, above.lower), np.maximum(below.upper, above.upper)
    y = form.declare(Expressions.of((), start, *ends))
    form.order(y, below + (1.0 - is_below) * -gap.lower)
    form.order(below + (1.0 - is_below) * -gap.upper, y)
    form.order(y, above + is_below * gap.upper)
    form.order(above + is_below * gap.lower, y)
    return y


def write_median(members: Expressions, weights: Array, form: Formulation) -> Expressions:
    """The value with at least half the weight at or below it, and over half at or above it."""
    form.rely_on_range(members)
    half = 0.5 * weights.sum()

    def median(values: Array) -> Array:
        order = values.argsort()
        return values[order[[np.argmax(weights[order].cumsum() >= half)]]]

    y = form.declare(
        Expressions.of((), *map(median, (members.start, members.lower, members.upper)))
    )
    is_below, is_above = (
        form.binaries(members.start <= y.start),
        form.binaries(members.start >= y.start),
    )
    form.order(members, y + (1.0 - is_below) * (members.upper - y.lower).clip(min=0.0))
    form.order(y, members + (1.0 - is_above) * (y.upper - members.lower).clip(min=0.0))
    form.order(Expressions.constant(1.0, 1), is_below.affine(weights[None] / half))
    form.order(Expressions.constant(1.0 + SEPARATION, 1), is_above.affine(weights[None] / half))
    return y
