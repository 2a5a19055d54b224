"""From CatBoost's JSON description of a model to a forest."""

import json
import tempfile
from pathlib import Path
from typing import Any

import catboost
import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, as_labels
from pyomo_mlfp.surrogates.converters import links
from pyomo_mlfp.surrogates.converters.boosting.checking import checked_on_thresholds
from pyomo_mlfp.surrogates.converters.boosting.nodes import Node, as_forest, fork
from pyomo_mlfp.surrogates.converters.catboost.categorical import tabulated
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.tables import as_table, training_column
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol
from pyomo_mlfp.surrogates.predictor import Predictor

# CatBoost's exponential is an approximation.
_TOLERANCE = 1e-6


def convert_model(model: Any, request: Request) -> Conversion:
    """A classifier's `predict_proba`, or any other model's `predict`."""
    if not model.is_fitted():
        raise ValueError(f"The {type(model).__name__} is not fitted. Call its fit method first.")
    if model.get_text_feature_indices() or model.get_embedding_feature_indices():
        raise ValueError(
            "The CatBoost model has text or embedding features, which no variable can stand for. "
            "Train it on numerical and categorical features alone."
        )
    with tempfile.TemporaryDirectory() as folder:
        model.save_model(str(path := Path(folder) / "model.json"), format="json")
        description = json.loads(path.read_text(encoding="utf-8"))
    columns = tuple(model.feature_names_)
    names = None if columns == tuple(map(str, range(len(columns)))) else columns
    categories = _categories(model, names, request.training_inputs)

    def table(points: Array) -> Any:
        return as_table(points, columns if categories else None, categories)

    scale, bias = description["scale_and_bias"]
    trees = _trees(model, description, scale, categories, table)
    n_scores = len(model.get_leaf_values()) // int(model.get_tree_leaf_counts().sum())
    scores = as_forest(trees, np.zeros(n_scores) + (bias or 0.0), len(columns), single=True)
    is_classifier = isinstance(model, catboost.CatBoostClassifier)
    predict = model.predict_proba if is_classifier else model.predict
    return checked_on_thresholds(
        _linked(scores, model),
        trees,
        names,
        categories,
        lambda points: predict(table(points), thread_count=1),
        _TOLERANCE,
    )


def _trees(
    model: Any, description: dict[str, Any], scale: float, categories: dict[int, Labels], table: Any
) -> list[Node]:
    features = description["features_info"]
    numerical = [entry["flat_feature_index"] for entry in features.get("float_features", [])]
    counts = model.get_tree_leaf_counts()
    leaves = np.split(scale * model.get_leaf_values().reshape(counts.sum(), -1), counts.cumsum())

    def split(rule: dict[str, Any], left: Node, right: Node) -> Node:
        border = float(np.float32(rule["border"]))
        return fork(numerical[rule["float_feature_index"]], [border], [left, right])

    def unsymmetric(node: dict[str, Any]) -> Node:
        if "split" not in node:
            return scale * np.atleast_1d(node["value"])
        return split(node["split"], unsymmetric(node["left"]), unsymmetric(node["right"]))

    trees = []
    for index, tree in enumerate(description.get("oblivious_trees") or description["trees"]):
        rules = _rules(tree)
        if any(rule["split_type"] != "FloatFeature" for rule in rules):
            trees.append(tabulated(model, index, rules, features, leaves[index], categories, table))
        elif "leaf_values" in tree:
            # In a symmetric tree, the result of rule i is bit i of the leaf's number.
            level: list[Node] = list(leaves[index])
            for rule in rules:
                level = [split(rule, *pair) for pair in zip(level[::2], level[1::2], strict=True)]
            trees.append(level[0])
        else:
            trees.append(unsymmetric(tree))
    return trees


def _rules(tree: dict[str, Any]) -> list[dict[str, Any]]:
    if "split" in tree:
        return [tree["split"], *_rules(tree["left"]), *_rules(tree["right"])]
    return tree.get("splits") or []


def _categories(model: Any, names: tuple[str, ...] | None, inputs: Any) -> dict[int, Labels]:
    features, width = model.get_cat_feature_indices(), len(model.feature_names_)
    columns = {feature: training_column(inputs, feature, names, width) for feature in features}
    if any(column is None for column in columns.values()):
        raise ValueError(
            "CatBoost keeps only hashes of its categories, so their labels must come from the "
            "training inputs: use as_surrogate(model, domain=X), with X as it was given to fit. "
            "In a pipeline, the categorical columns must reach the model unchanged, by name; or "
            "else put scikit-learn's OneHotEncoder before it."
        )
    # CatBoost takes strings and whole numbers; a table may have turned the latter into floats.
    return {
        feature: as_labels(
            sorted({v if isinstance(v, str) else int(v) for v in column}, key=_order)
        )
        for feature, column in columns.items()
    }


def _order(label: str | int) -> tuple[bool, str | int]:
    return isinstance(label, str), label


def _linked(scores: Predictor, model: Any) -> Predictor:
    loss = str(model.get_all_params().get("loss_function", "")).partition(":")[0]
    if isinstance(model, catboost.CatBoostClassifier):
        is_per_class = loss in ("MultiClassOneVsAll", "MultiLogloss", "MultiCrossEntropy")
        return links.sigmoid(scores) if is_per_class else links.class_probabilities(scores)
    if isinstance(model, catboost.CatBoostRegressor) and loss in ("Poisson", "Tweedie"):
        return links.exponential(scores)
    if isinstance(model, catboost.CatBoostRegressor) and loss == "RMSEWithUncertainty":
        return links.followed_by(scores, _mean_and_variance)
    return scores


def _mean_and_variance(scores: Symbol) -> Symbol:
    """The second score is the logarithm of the standard deviation."""
    return scores * [1.0, 0.0] + (scores * [0.0, 2.0]).apply("exp") * [0.0, 1.0]
