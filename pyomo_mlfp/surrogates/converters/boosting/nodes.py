"""Trees whose splits may test categories or missing values, rewritten with thresholds alone.

A split on a set of categories sends some intervals of an input left, and the others right. It
becomes a chain of thresholds, with a copy of a subtree for each interval that can be reached.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, levels
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine
from pyomo_mlfp.surrogates.trees.forest import Forest, Nodes
from pyomo_mlfp.surrogates.trees.tree import Split

MAX_NODES = 5_000_000


class Fork(NamedTuple):
    """Child `i` takes the points with `cuts[i - 1] < x[feature] <= cuts[i]`."""

    feature: int
    cuts: Sequence[float]
    children: Sequence["Node"]


# A leaf is the array of its values.
Node = Fork | Array


def fork(feature: int, cuts: Sequence[float], children: Sequence[Node]) -> Node:
    """A `Fork` without the cuts that have the same child on both sides."""
    kept = [i for i in range(len(cuts)) if children[i] is not children[i + 1]]
    if not kept:
        return children[0]
    return Fork(feature, [cuts[i] for i in kept], [*(children[i] for i in kept), children[-1]])


def by_category(feature: int, labels: Labels, child_of: Callable[[int], Node]) -> Node:
    """The fork that sends the category `labels[i]` to `child_of(i)`."""
    order = np.argsort(levels(labels))
    places = levels(labels)[order]
    cuts = (places[1:] + places[:-1]) / 2
    return fork(feature, cuts.tolist(), [child_of(code) for code in order.tolist()])


def by_membership(
    feature: int, labels: Labels, codes: Iterable[int], member: Node, other: Node
) -> Node:
    """The fork that sends the categories with these `codes` to `member`.

    A code is a position among the `labels` or, without labels, the input's own value.
    """
    chosen = set(codes)
    if not labels:
        labels = tuple(sorted({code + step for code in chosen for step in (-1, 0, 1)} or {0}))
        chosen = {position for position, code in enumerate(labels) if code in chosen}
    return by_category(feature, labels, lambda code: member if code in chosen else other)


def with_exception(node: Node, feature: int, above: float, up_to: float, child: Node) -> Node:
    """`node`, except that the interval `above < x[feature] <= up_to` goes to `child`."""
    return fork(feature, [above, up_to], [node, child, node])


def as_forest(trees: Sequence[Node], offset: Array, width: int, *, single: bool) -> Forest:
    """`offset` plus the sum of the trees. With `single`, inputs are rounded to float32 first."""
    flat, used = [], 0
    for tree in trees or [np.zeros(len(offset))]:
        flat.append(_flattened(tree, used))
        used += len(flat[-1].left)
    return Forest.from_trees(flat, offset, width, single_precision=single)


def as_linear_trees(trees: Sequence[Node], width: int) -> Predictor:
    """The sum of trees whose leaves hold a row per output: its slopes, and then its constant."""
    normals = np.eye(width)

    def built(nodes: Nodes, index: int) -> Predictor:
        if nodes.left[index] < 0:
            rows = nodes.values[index].reshape(-1, width + 1)
            return Affine(rows[:, :-1].copy(), rows[:, -1].copy())
        below, above = built(nodes, nodes.left[index]), built(nodes, nodes.right[index])
        return Split(normals[nodes.features[index]], float(nodes.thresholds[index]), below, above)

    members = tuple(built(_flattened(tree, 0), 0) for tree in trees)
    return Ensemble(members, np.ones(len(members)))


def _flattened(root: Node, used: int) -> Nodes:
    """The binary tree, numbered level by level, without the branches that no point reaches."""
    # Each node waits with the interval to which the splits above it confine each input.
    queue: list[tuple[Node, dict[int, tuple[float, float]]]] = [(root, {})]
    splits, leaves = [], {}
    for index, (node, box) in enumerate(queue):
        while isinstance(node, Fork):
            lower, upper = box.get(node.feature, (-np.inf, np.inf))
            inside = [cut for cut in node.cuts if lower < cut < upper]
            if inside:
                break
            node = node.children[sum(cut <= lower for cut in node.cuts)]
        if not isinstance(node, Fork):
            splits.append((0, 0.0, -1, -1))
            leaves[index] = node.ravel()
            continue
        cut = inside[len(inside) // 2]
        splits.append((node.feature, cut, len(queue), len(queue) + 1))
        queue += [(node, box | {node.feature: side}) for side in ((lower, cut), (cut, upper))]
        require_room(used + len(queue))
    values = np.zeros((len(queue), len(next(iter(leaves.values())))))
    values[list(leaves)] = list(leaves.values())
    features, thresholds, left, right = map(np.array, zip(*splits, strict=True))
    return Nodes(features, thresholds, left, right, values)


def require_room(n_nodes: int) -> None:
    if n_nodes > MAX_NODES:
        raise ValueError(
            f"Written with thresholds alone, the trees have more than {MAX_NODES:,} nodes. Train "
            "fewer or shallower trees, or encode categorical features with scikit-learn's "
            "OneHotEncoder in a pipeline before the model."
        )
