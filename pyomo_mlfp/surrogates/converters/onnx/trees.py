"""ONNX's `TreeEnsembleRegressor` as a `Forest`."""

from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.tracing.symbol import check_size
from pyomo_mlfp.surrogates.trees.forest import Forest, Nodes

# Per rule: whether the threshold itself goes to the upper side, and whether that side is "true".
_RULES = {
    "BRANCH_LEQ": (False, False),
    "BRANCH_LT": (True, False),
    "BRANCH_GT": (False, True),
    "BRANCH_GTE": (True, True),
}


def as_forest(attributes: dict[str, Any], width: int, *, single_precision: bool) -> Forest:
    """The trees that a node's attributes describe, on `width` inputs."""
    table = {name.removesuffix("_as_tensor"): value for name, value in attributes.items()}
    aggregate, transform = table.get("aggregate_function", "SUM"), table.get("post_transform")
    if aggregate not in ("SUM", "AVERAGE") or transform not in (None, "NONE"):
        raise NotImplementedError(f"it combines its trees by {aggregate}, then {transform}")
    keys = list(zip(table["nodes_treeids"], table["nodes_nodeids"], strict=True))
    rows = {key: row for row, key in enumerate(keys)}
    roots = {tree: row for row, (tree, _) in reversed(list(enumerate(keys)))}

    n_outputs = table.get("n_targets", 1)
    check_size(len(keys) * n_outputs)
    values = np.zeros((len(keys), n_outputs))
    leaves = [
        rows[key] for key in zip(table["target_treeids"], table["target_nodeids"], strict=True)
    ]
    np.add.at(values, (leaves, table["target_ids"]), table["target_weights"])
    values /= len(roots) if aggregate == "AVERAGE" else 1
    offset = np.broadcast_to(table.get("base_values", 0.0), n_outputs)
    if not (np.isfinite(values).all() and np.isfinite(offset).all()):
        raise ValueError("it has weights that are not finite")
    trees = [_tree(table, rows, root, values, width) for root in sorted(roots.values())]
    return Forest.from_trees(trees, offset, width, single_precision=single_precision)


def _tree(
    table: dict[str, Any], rows: dict[tuple[int, int], int], root: int, values: Array, width: int
) -> Nodes:
    """One tree, numbered level by level."""
    tree = table["nodes_treeids"][root]
    order, seen, splits = [root], {root}, []
    for row in order:
        rule, feature = table["nodes_modes"][row], table["nodes_featureids"][row]
        if rule == "LEAF":
            splits.append((0, 0.0, -1, -1))
            continue
        if rule not in _RULES:
            raise NotImplementedError(f"it has a split of kind {rule}")
        strict, swapped = _RULES[rule]
        children = [rows[tree, table[f"nodes_{side}nodeids"][row]] for side in ("true", "false")]
        if len(set(children) - seen) < 2 or not 0 <= feature < width:
            raise ValueError(f"its tree {tree} is malformed")
        threshold = float(table["nodes_values"][row])
        threshold = np.nextafter(threshold, -np.inf) if strict else threshold
        splits.append((feature, threshold, len(order), len(order) + 1))
        order += children[::-1] if swapped else children
        seen.update(children)
    features, thresholds, left, right = map(np.array, zip(*splits, strict=True))
    return Nodes(features, thresholds, left, right, values[order])


def points_among_splits(forest: Forest, count: int) -> Array:
    """Points that reach many different leaves."""
    rng = np.random.default_rng(0)
    points = rng.uniform(-1e-3, 1e-3, (count, forest.width))
    for feature in np.unique(forest.features):
        thresholds = np.clip(forest.thresholds_of(feature), -1e30, 1e30)
        if len(thresholds):
            chosen = rng.choice(thresholds, count)
            points[:, feature] = chosen + points[:, feature] * (np.abs(chosen) + 1e-3)
    return points.astype(np.float32).astype(np.float64)
