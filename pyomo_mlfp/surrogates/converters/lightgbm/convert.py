"""From LightGBM's dump of a model to a forest, or to a sum of trees with linear leaves.

Like `predict`, the dump ends at the best round of early stopping.
"""

import re
import warnings
from collections.abc import Callable
from typing import Any

import lightgbm
import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, as_labels
from pyomo_mlfp.surrogates.converters import links
from pyomo_mlfp.surrogates.converters.boosting.checking import checked_on_thresholds
from pyomo_mlfp.surrogates.converters.boosting.nodes import (
    Node,
    as_forest,
    as_linear_trees,
    by_category,
    by_membership,
    fork,
    with_exception,
)
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.tables import as_table, training_column
from pyomo_mlfp.surrogates.predictor import Predictor

# LightGBM reads an input as zero if it lies in this interval, which is open at its lower end.
_ZERO = float(np.float32(1e-35))
_BELOW_ZERO = float(np.nextafter(-_ZERO, -np.inf))


def convert_wrapper(model: Any, request: Request) -> Conversion:
    """A regressor's `predict`, or a classifier's `predict_proba`."""
    if not model.__sklearn_is_fitted__():
        raise ValueError(f"The {type(model).__name__} is not fitted. Call its fit method first.")
    is_classifier = isinstance(model, lightgbm.LGBMClassifier)
    predict = model.predict_proba if is_classifier else model.predict
    return _conversion(model.booster_, predict, is_classifier, request)


def convert_booster(booster: Any, request: Request) -> Conversion:
    """A booster's `predict`."""
    return _conversion(booster, booster.predict, False, request)


def _conversion(
    booster: Any, predict: Callable[[Any], Any], is_classifier: bool, request: Request
) -> Conversion:
    dump = booster.dump_model()
    width, n_scores = dump["max_feature_idx"] + 1, dump["num_tree_per_iteration"]
    columns = tuple(dump["feature_names"])
    names = None if columns == tuple(f"Column_{i}" for i in range(width)) else columns
    categories = _categories(booster, dump, names, request.training_inputs)
    roots = [tree["tree_structure"] for tree in dump["tree_info"]]
    is_linear = any(map(_has_slopes, roots))
    shares = np.eye(n_scores) / (len(roots) // n_scores if dump.get("average_output") else 1)

    def built(node: dict[str, Any], share: Array) -> Node:
        if "split_feature" in node:
            sides = built(node["left_child"], share), built(node["right_child"], share)
            return _split(node, *sides, categories)
        constant = node.get("leaf_const", node["leaf_value"])
        if not is_linear:
            return share * constant
        row = np.append(np.zeros(width), constant)
        row[node.get("leaf_features", [])] = node.get("leaf_coeff", [])
        return np.outer(share, row)

    trees = [built(root, shares[index % n_scores]) for index, root in enumerate(roots)]
    if is_linear:
        scores = as_linear_trees(trees, width)
    else:
        scores = as_forest(trees, np.zeros(n_scores), width, single=False)

    def reference(points: Array) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X (does not have valid|has) feature names")
            return predict(
                as_table(points, columns if any(categories.values()) else None, categories)
            )

    predictor = _linked(scores, dump.get("objective", ""), is_classifier)
    return checked_on_thresholds(predictor, trees, names, categories, reference, 1e-9)


def _split(node: dict[str, Any], left: Node, right: Node, categories: dict[int, Labels]) -> Node:
    feature, threshold = node["split_feature"], node["threshold"]
    if node["decision_type"] == "==":
        codes = map(int, str(threshold).split("||"))
        return by_membership(feature, categories.get(feature, ()), codes, left, right)
    if labels := categories.get(feature):
        # An ordered category is split like a number, by its position.
        return by_category(feature, labels, lambda code: left if code <= threshold else right)
    if abs(threshold) <= _ZERO:
        threshold = _BELOW_ZERO if threshold < 0 else _ZERO
    split = fork(feature, [threshold], [left, right])
    if node["missing_type"] != "Zero":
        return split
    default = left if node["default_left"] else right
    return with_exception(split, feature, _BELOW_ZERO, _ZERO, default)


def _has_slopes(node: dict[str, Any]) -> bool:
    if "split_feature" in node:
        return _has_slopes(node["left_child"]) or _has_slopes(node["right_child"])
    return any(node.get("leaf_coeff", ()))


def _categories(
    booster: Any, dump: dict[str, Any], names: tuple[str, ...] | None, inputs: Any
) -> dict[int, Labels]:
    listed = re.search(r"\[categorical_feature: ([\d,]+)\]", booster.model_to_string(1))
    features = sorted(map(int, listed[1].split(","))) if listed else []
    # One list for each column of pandas' category type, which does not say which columns they are.
    labels = dump.get("pandas_categorical") or [()] * len(features)
    width, typed = dump["max_feature_idx"] + 1, features
    if len(labels) != len(features):
        typed = [
            i for i in range(width) if hasattr(training_column(inputs, i, names, width), "cat")
        ]
    if len(labels) != len(typed):
        raise ValueError(
            f"The LightGBM model has {len(features)} categorical features, but was trained on "
            f"{len(labels)} columns of pandas' category type, and does not record which. Give "
            "the data frame that it was trained on: as_surrogate(model, domain=X)."
        )
    return dict.fromkeys(features, ()) | dict(zip(typed, map(as_labels, labels), strict=True))


def _linked(scores: Predictor, objective: str, is_classifier: bool) -> Predictor:
    """`objective` is a name and its settings, such as "binary sigmoid:1"."""
    name = objective.partition(" ")[0]
    steepness = float(found[1]) if (found := re.search(r"sigmoid:(\S+)", objective)) else 1.0
    if name == "multiclass" or (name == "binary" and is_classifier):
        return links.class_probabilities(scores, steepness)
    if name in ("binary", "multiclassova", "cross_entropy"):
        scores = links.sigmoid(scores, steepness)
    elif name in ("poisson", "gamma", "tweedie"):
        scores = links.exponential(scores)
    elif name == "cross_entropy_lambda":
        scores = links.followed_by(scores, lambda z: z.apply("softplus"))
    elif "sqrt" in objective.split():
        scores = links.followed_by(scores, lambda z: z * z.apply("abs"))
    # With an objective of the user's own, predict_proba gives the raw scores.
    is_binary = is_classifier and scores.n_outputs == 1 and name not in ("", "custom")
    return links.one_versus_rest(scores) if is_binary else scores
