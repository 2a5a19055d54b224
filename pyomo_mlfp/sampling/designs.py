"""Space-filling designs that repeat no run."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.region import Region, Sequence01, latin_hypercube
from pyomo_mlfp.blackbox.runs import Key, key_of


def new_designs(
    history: History, region: Region, count: int, sequence: Sequence01 = latin_hypercube
) -> Array:
    """Up to `count` designs that fill `region`, none of them run or under way.

    Draws of whole numbers collide, so there the design is topped up from larger draws. Choices
    among constrained binaries are taken in turn, so that each gets about the same share.
    """
    found: dict[Key, Array] = {}
    has_choices = region.binary.any() and not region.is_box
    sizes = (
        3 * count if has_choices else count,
        4 * count + 16,
        8 * (count + history.n_designs) + 64,
    )
    for size in sizes if region.integer.any() else sizes[:1]:
        if len(found) < count:
            designs = region.spread(size, history.rng, sequence=sequence)
            found |= {key_of(design): design for design in designs if history.is_new(design)}
    designs = np.reshape(list(found.values()), (-1, len(region.lower)))
    if has_choices:
        designs = designs[np.argsort(_times_seen(designs[:, region.binary]), kind="stable")]
    return designs[: max(count, 0)]


def _times_seen(rows: Array) -> list[int]:
    """For each row, how many before it are the same."""
    counters: dict[bytes, Iterator[int]] = defaultdict(itertools.count)
    return [next(counters[row.tobytes()]) for row in rows]
