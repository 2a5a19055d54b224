"""From XGBoost's JSON description of a model to a forest, with its base score and its link."""

import json
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import xgboost
from scipy.special import logit

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, as_labels
from pyomo_mlfp.surrogates.converters import links
from pyomo_mlfp.surrogates.converters.boosting.checking import checked_on_thresholds
from pyomo_mlfp.surrogates.converters.boosting.nodes import (
    Node,
    as_forest,
    by_membership,
    fork,
    with_exception,
)
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.tables import as_table, training_column
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine

# XGBoost adds up its trees in single precision.
_TOLERANCE = 1e-4
_LOGISTIC = ("reg:logistic", "binary:logistic")
_LOGARITHMIC = ("count:poisson", "reg:gamma", "reg:tweedie", "survival:cox", "survival:aft")


def convert_wrapper(model: Any, request: Request) -> Conversion:
    """A regressor's `predict` or a classifier's `predict_proba`; both stop at the best round."""
    if not model.__sklearn_is_fitted__():
        raise ValueError(f"The {type(model).__name__} is not fitted. Call its fit method first.")
    booster = model.get_booster()
    if booster.attr("best_iteration") is not None and model.booster != "gblinear":
        booster = booster[: model.best_iteration + 1]
    is_classifier = isinstance(model, xgboost.XGBClassifier)
    predict = model.predict_proba if is_classifier else model.predict
    missing = np.nan if model.missing is None else float(model.missing)
    return _conversion(booster, predict, missing, is_classifier, request)


def convert_booster(booster: Any, request: Request) -> Conversion:
    """A booster's `predict`, which uses all its rounds, even after early stopping."""

    def predict(table: Any) -> Any:
        types = None if hasattr(table, "columns") else booster.feature_types
        matrix = xgboost.DMatrix(table, feature_types=types, enable_categorical=True)
        return booster.predict(matrix, validate_features=False)

    return _conversion(booster, predict, np.nan, False, request)


def _conversion(
    booster: Any,
    predict: Callable[[Any], Any],
    missing: float,
    is_classifier: bool,
    request: Request,
) -> Conversion:
    learner = json.loads(booster.save_raw("json"))["learner"]
    sizes, objective = learner["learner_model_param"], learner["objective"]["name"]
    width = int(sizes["num_feature"])
    n_scores = max(int(sizes["num_class"]), int(sizes.get("num_target", 1)))
    if objective == "binary:hinge" or (objective == "multi:softmax" and not is_classifier):
        raise ValueError(
            f"XGBoost's objective {objective} predicts a class, which has no derivative. Train "
            "with binary:logistic or multi:softprob, which predict probabilities."
        )
    # The base score is stored as a prediction, and so before the link.
    offset = np.broadcast_to(_single(json.loads(sizes["base_score"])), n_scores)
    offset = logit(offset) if objective in _LOGISTIC else offset
    offset = np.log(offset) if objective in _LOGARITHMIC else offset

    description = learner["gradient_booster"]
    model = description.get("gbtree", description)["model"]
    names = tuple(learner.get("feature_names") or ()) or None
    categories = _categories(learner.get("feature_types", []), model, names, request)
    trees: list[Node] = []
    if description["name"] == "gblinear":
        weights = _single(model["weights"]).reshape(width + 1, n_scores)
        scores: Predictor = Affine(weights[:-1].T.copy(), weights[-1] + offset)
    else:
        factors = description.get("weight_drop", model.get("weight_drop"))
        for index, (tree, group) in enumerate(zip(model["trees"], model["tree_info"], strict=True)):
            values = _leaf_values(tree, group, n_scores) * (factors[index] if factors else 1.0)
            trees.append(_tree(tree, values, categories, missing))
        scores = as_forest(trees, offset, width, single=True)

    # Only a data frame can carry labels.
    columns = (names or tuple(map(str, range(width)))) if any(categories.values()) else None
    return checked_on_thresholds(
        _linked(scores, objective, is_classifier),
        trees,
        names,
        categories,
        lambda points: predict(as_table(points, columns, categories)),
        _TOLERANCE,
    )


def _linked(scores: Predictor, objective: str, is_classifier: bool) -> Predictor:
    if objective.startswith("multi:"):
        return links.class_probabilities(scores)
    is_binary = is_classifier and scores.n_outputs == 1
    if objective in _LOGISTIC:
        return links.class_probabilities(scores) if is_binary else links.sigmoid(scores)
    scores = links.exponential(scores) if objective in _LOGARITHMIC else scores
    return links.one_versus_rest(scores) if is_binary else scores


def _categories(
    types: list[str], model: dict[str, Any], names: tuple[str, ...] | None, request: Request
) -> dict[int, Labels]:
    """Since version 3.1, a model that was trained on a data frame holds its labels."""
    encoders = model.get("cats", {}).get("enc") or [{}] * len(types)
    categories: dict[int, Labels] = {}
    for feature, (kind, encoder) in enumerate(zip(types, encoders, strict=False)):
        if kind == "c" and "offsets" in encoder:
            text = bytes(value % 256 for value in encoder["values"])
            if text.isascii():
                ends = pairwise(encoder["offsets"])
                categories[feature] = tuple(text[a:b].decode() for a, b in ends)
            else:
                column = training_column(request.training_inputs, feature, names, len(types))
                categories[feature] = _labels(column)
        elif kind == "c":
            categories[feature] = tuple(encoder.get("values", ()))
    return categories


def _labels(column: Any) -> Labels:
    if not hasattr(column, "cat"):
        raise ValueError(
            "XGBoost does not store categories intact unless they are ASCII. Give the data frame "
            "that it was trained on: as_surrogate(model, domain=X)."
        )
    return as_labels(column.cat.categories)


def _leaf_values(tree: dict[str, Any], group: int, n_scores: int) -> Array:
    """A row of scores for each node. A tree adds to one score, unless its leaves are vectors."""
    if int(tree["tree_param"]["size_leaf_vector"]) <= 1:
        return np.outer(_single(tree["split_conditions"]), np.eye(n_scores)[group])
    if "leaf_weights" not in tree:
        return _single(tree["base_weights"]).reshape(-1, n_scores)
    is_leaf = np.array(tree["left_children"]) < 0
    rows = np.where(is_leaf, tree["right_children"], 0)
    return _single(tree["leaf_weights"]).reshape(-1, n_scores)[rows]


def _tree(
    tree: dict[str, Any], values: Array, categories: dict[int, Labels], missing: float
) -> Node:
    # XGBoost goes left if x < threshold, in single precision. A forest goes left on equality too.
    cuts = _just_below(tree["split_conditions"]).tolist()
    places = zip(tree["categories_segments"], tree["categories_sizes"], strict=True)
    members = [tree["categories"][start : start + size] for start, size in places]
    codes = dict(zip(tree["categories_nodes"], members, strict=True))

    def built(index: int) -> Node:
        if tree["left_children"][index] < 0:
            return values[index]
        feature = tree["split_indices"][index]
        left, right = built(tree["left_children"][index]), built(tree["right_children"][index])
        if index in codes:
            node = by_membership(feature, categories.get(feature, ()), codes[index], right, left)
        else:
            node = fork(feature, [cuts[index]], [left, right])
        if np.isfinite(missing):
            default = left if tree["default_left"][index] else right
            return with_exception(node, feature, *_interval_around(missing), default)
        return node

    return built(0)


def _interval_around(value: float) -> tuple[float, float]:
    """It holds no other float32, and `value` is on neither end, which smoothing would blur."""
    return float(_just_below(value)), float(_single(value) - _just_below(-value)) / 2


def _single(values: Any) -> Array:
    """JSON holds the shortest digits that identify each float32, not its exact value."""
    return np.asarray(values, dtype=np.float32).astype(np.float64)


def _just_below(values: Any) -> Array:
    return np.nextafter(np.asarray(values, np.float32), np.float32(-np.inf)).astype(np.float64)
