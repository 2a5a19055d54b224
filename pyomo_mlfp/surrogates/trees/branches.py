"""The parts of a forest that one box can reach, as a mixed-integer program needs them.

Each leaf has a variable from 0 to 1, and those of a tree add up to 1. Each threshold has a binary
variable that is 1 where the input is at most the threshold. It caps the sum of the leaves to the
left of each split there, and its complement those to the right.
"""

from typing import NamedTuple

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.trees.leaf_ranges import LeafRanges


class OpenSplit(NamedTuple):
    """A node that cuts the box, with the places in `Branches.leaves` of its two sides."""

    node: int
    left: range
    right: range


class Branches(NamedTuple):
    """The reachable leaves, the places of each tree's among them, and the splits between them."""

    leaves: list[int]
    trees: list[range]
    splits: list[OpenSplit]


def reachable_branches(forest: LeafRanges, lower: Array, upper: Array) -> Branches:
    left, right = forest.left.tolist(), forest.right.tolist()
    goes_left = (lower[forest.features] <= forest.thresholds).tolist()
    goes_right = (upper[forest.features] > forest.thresholds).tolist()
    found = Branches([], [], [])
    for root in forest.roots.tolist():
        first = len(found.leaves)
        # A node, with the number of leaves that had been found as each of its sides began.
        pending: list[tuple[int, list[int]]] = [(root, [])]
        while pending:
            node, marks = pending.pop()
            marks.append(len(found.leaves))
            if left[node] < 0:
                found.leaves.append(node)
            elif not (goes_left[node] and goes_right[node]):
                pending.append((left[node] if goes_left[node] else right[node], []))
            elif len(marks) < 3:
                pending += [(node, marks), (left[node] if len(marks) == 1 else right[node], [])]
            else:
                found.splits.append(OpenSplit(node, range(*marks[:2]), range(*marks[1:])))
        found.trees.append(range(first, len(found.leaves)))
    return found
