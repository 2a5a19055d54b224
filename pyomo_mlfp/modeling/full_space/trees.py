"""The algebra of trees with constant leaves: a binary for each threshold, a share for each leaf."""

import numpy as np
from pyomo.core import quicksum

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.modeling.full_space.piecewise import ROUNDING_MARGIN, SEPARATION
from pyomo_mlfp.surrogates.trees.branches import reachable_branches
from pyomo_mlfp.surrogates.trees.forest import Forest


def write_forest(forest: Forest, x: Expressions, form: Formulation) -> Expressions:
    ranges = forest.leaf_ranges
    form.rely_on_range(x[np.array(list(ranges.grid), dtype=np.intp)])
    found = reachable_branches(ranges, x.lower, x.upper)
    nodes = np.array([split.node for split in found.splits], dtype=np.intp)
    binaries = np.empty(len(nodes), dtype=object)
    for feature in np.unique(forest.features[nodes]).tolist():
        own = forest.features[nodes] == feature
        cuts, first, places = np.unique(
            ranges.thresholds[nodes[own]], return_index=True, return_inverse=True
        )
        on_right = _data_lie_on_right(forest.thresholds[nodes[own]][first])
        binaries[own] = _write_thresholds(x[feature], cuts, on_right, form).items[places]

    is_reached = np.isin(found.leaves, forest.leaves_at(x.start.clip(x.lower, x.upper)[None]))
    shares = form.shares(is_reached)
    for tree in found.trees:
        form.block.definitions.add(quicksum(shares.items[tree]) == 1)
    for split, binary in zip(found.splits, binaries, strict=True):
        form.block.switches.add(quicksum(shares.items[split.left]) <= binary)
        form.block.switches.add(quicksum(shares.items[split.right]) <= 1 - binary)
    values = forest.values[found.leaves]
    least, most = (sum(end(values[t], axis=0) for t in found.trees) for end in (np.min, np.max))
    return shares.affine(values.T, forest.offset).within(
        least + forest.offset, most + forest.offset
    )


def _write_thresholds(
    x: Expressions, cuts: Array, on_right: np.ndarray, form: Formulation
) -> Expressions:
    """Binaries that are 1 where `x` is at most each cut, with rows that keep it in their cell."""
    width = (x.upper - x.lower).item()
    cells = np.diff(np.concatenate([x.lower, cuts, x.upper]))
    wide, narrow = SEPARATION * width, ROUNDING_MARGIN * width
    # A cell that holds a single value, such as one that stands for "missing", has its gaps outside.
    on_right = (on_right | (cells[1:] < wide)) & (cells[:-1] >= wide)
    # The present value, which may be fixed, is never left in a gap.
    on_right = np.where(np.abs(x.start - cuts) < wide, x.start > cuts, on_right)
    before = np.minimum(np.where(on_right, wide, narrow), cells[:-1] / 2)
    after = np.minimum(np.where(on_right, narrow, wide), cells[1:] / 2)
    tops, bottoms = np.append(cuts - before, x.upper), np.append(x.lower, cuts + after)
    is_below = form.binaries(x.start <= cuts)
    form.order(is_below[:-1], is_below[1:])
    # In shares of the range, since a solver's tolerances are absolute.
    share = x * (1 / width)
    form.order(share, is_below.affine(-np.diff(tops)[None] / width, tops[-1] / width))
    form.order(is_below.affine(-np.diff(bottoms)[None] / width, bottoms[-1] / width), share)
    return is_below


def _data_lie_on_right(thresholds: Array) -> np.ndarray:
    """Where a split `x < value`, as XGBoost's are, was stored as `x <=` the float before it.

    The input may well be fixed at that value, so the gap between the two sides goes to the left.
    """
    with np.errstate(over="ignore"):
        following, single = np.nextafter(thresholds, np.inf), thresholds.astype(np.float32)
        is_before_single = following.astype(np.float32) == following
        digits, next_digits = (
            np.char.str_len(values.astype(str)) for values in (single, np.nextafter(single, np.inf))
        )
    return is_before_single | ((single == thresholds) & (next_digits < digits))
