"""Space-filling designs that repeat no run."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.region import Region, Sequence01, latin_hypercube
from pyomo_mlfp.blackbox.runs import key_of


def new_designs(
    history: History, region: Region, count: int, sequence: Sequence01 = latin_hypercube
) -> Array:
    """Up to `count` designs that fill `region`, none of them run or under way.

    Draws of whole numbers collide, so there the design is topped up from larger draws.
    """
    found: dict[object, Array] = {}
    sizes = (count, 4 * count + 16, 8 * (count + history.n_designs) + 64)
    for size in sizes if region.integer.any() else sizes[:1]:
        if len(found) < count:
            designs = region.spread(size, history.rng, sequence=sequence)
            found |= {key_of(design): design for design in designs if history.is_new(design)}
    return np.reshape(list(found.values())[:count], (-1, len(region.lower)))
