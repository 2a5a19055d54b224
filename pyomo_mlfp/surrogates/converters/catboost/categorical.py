"""CatBoost's trees that split on categories, read by asking for the leaf of each cell.

Such a split tests a statistic of the targets, which CatBoost looks up by a hash of one or more
features. The leaf is constant on each combination of categories and of intervals between borders.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.categories import Labels, levels
from pyomo_mlfp.surrogates.converters.boosting.nodes import Node, by_category, fork, require_room


def tabulated(
    model: Any,
    index: int,
    rules: list[dict[str, Any]],
    features: dict[str, Any],
    leaves: Array,
    categories: dict[int, Labels],
    table: Callable[[Array], Any],
) -> Node:
    """Tree number `index`, whose splits are the `rules` and whose leaves have these values."""
    borders, categorical = _tested(rules, features)
    # A value on a border goes below it, so the borders stand for all intervals but the last.
    axes = {feature: np.append(cuts, abs(cuts[-1]) * 2 + 1) for feature, cuts in borders.items()}
    axes |= {feature: levels(categories[feature]) for feature in categorical}
    shape = [len(values) for values in axes.values()]
    require_room(math.prod(shape))
    points = np.zeros((math.prod(shape), len(model.feature_names_)))
    points[:, list(axes)] = np.stack(np.meshgrid(*axes.values(), indexing="ij"), -1).reshape(
        len(points), -1
    )
    reached = model.calc_leaf_indexes(table(points), index, index + 1, thread_count=1)
    built: dict[tuple[int, bytes], Node] = {}

    def node(cells: Indices, remaining: list[int]) -> Node:
        """Equal parts of the grid give the same object, so that `fork` drops the cut between."""
        key = len(remaining), cells.tobytes()
        if key not in built:
            if not remaining:
                built[key] = leaves[cells]
            else:
                feature, children = remaining[0], [node(part, remaining[1:]) for part in cells]
                built[key] = (
                    fork(feature, borders[feature], children)
                    if feature in borders
                    else by_category(feature, categories[feature], children.__getitem__)
                )
        return built[key]

    return node(reached.reshape(shape), list(axes))


def _tested(
    rules: list[dict[str, Any]], features: dict[str, Any]
) -> tuple[dict[int, list[float]], list[int]]:
    """The borders of each numerical feature that the rules test, and the categorical features."""
    numerical, categorical = (
        [entry["flat_feature_index"] for entry in features.get(kind, [])]
        for kind in ("float_features", "categorical_features")
    )
    # Splits are numbered through the numerical borders, the one-hot values, and the statistics.
    first = sum(len(entry.get("borders") or ()) for entry in features.get("float_features", []))
    first += sum(len(entry.get("values") or ()) for entry in features["categorical_features"])
    statistics = [entry for entry in features.get("ctrs", []) for _ in entry["borders"]]
    borders: dict[int, set[float]] = {}
    tested = set()
    for rule in rules:
        is_statistic = rule["split_type"] == "OnlineCtr"
        for part in statistics[rule["split_index"] - first]["elements"] if is_statistic else [rule]:
            if "float_feature_index" in part:
                cuts = borders.setdefault(numerical[part["float_feature_index"]], set())
                cuts.add(float(np.float32(part["border"])))
            else:
                tested.add(categorical[part["cat_feature_index"]])
    return {feature: sorted(cuts) for feature, cuts in borders.items()}, sorted(tested)
