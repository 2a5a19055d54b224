"""Decision trees, forests and gradient boosting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.dummy import DummyClassifier, DummyRegressor

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import with_categories
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.converters import links
from pyomo_mlfp.surrogates.converters.boosting.nodes import Node, as_forest, by_membership, fork
from pyomo_mlfp.surrogates.converters.scikit.encoders import labels_of
from pyomo_mlfp.surrogates.converters.scikit.registry import DECISIONS, MODELS, floats, prediction
from pyomo_mlfp.surrogates.converters.scikit.regressors import through_link
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.trees.forest import Forest, Nodes


@MODELS.add("DecisionTreeRegressor", "DecisionTreeClassifier")
def _tree(model: Any, width: int) -> Predictor:
    return _averaged([model], width)


@MODELS.add("RandomForestRegressor", "ExtraTreesRegressor")
@MODELS.add("RandomForestClassifier", "ExtraTreesClassifier")
def _forest(model: Any, width: int) -> Predictor:
    return _averaged(model.estimators_, width)


@MODELS.add("GradientBoostingRegressor", "GradientBoostingClassifier")
def _gradient_boosting(model: Any, width: int) -> Predictor:
    return through_link(_boosted_scores(model, width), model._loss.link)


@DECISIONS.add("GradientBoostingClassifier")
def _boosted_scores(model: Any, width: int) -> Predictor:
    n_scores = model.estimators_.shape[1]
    trees = [
        _nodes(tree, model.learning_rate * np.eye(n_scores)[score])
        for stage in model.estimators_
        for score, tree in enumerate(stage)
    ]
    if isinstance(model.init_, str | DummyRegressor | DummyClassifier):
        offset = floats(model._raw_predict_init(np.zeros((1, width), np.float32)))[0]
        return Forest.from_trees(trees, offset, width, single_precision=True)
    if is_classifier(model):
        raise ValueError("Boosting from another classifier is not supported. Fit with init=None.")
    forest = Forest.from_trees(trees, np.zeros(1), width, single_precision=True)
    return Ensemble((prediction(model.init_, width), forest), np.ones(2))


@MODELS.add("HistGradientBoostingRegressor", "HistGradientBoostingClassifier")
def _histogram_boosting(model: Any, width: int) -> Predictor:
    return through_link(_histogram_scores(model, width), model._loss.link)


@DECISIONS.add("HistGradientBoostingClassifier")
def _histogram_scores(model: Any, width: int) -> Predictor:
    inputs, categories = np.arange(width), {}
    if model.is_categorical_ is not None:
        # The trees see the categorical features first, as positions among their categories.
        inputs = np.argsort(~model.is_categorical_, kind="stable")
        labels = labels_of(model._preprocessor.named_transformers_["encoder"])
        categories = dict(zip(inputs.tolist(), labels, strict=False))

    def built(tree: Any, index: int, share: Array) -> Node:
        node = tree.nodes[index]
        if node["is_leaf"]:
            return share * node["value"]
        feature = int(inputs[node["feature_idx"]])
        left, right = built(tree, node["left"], share), built(tree, node["right"], share)
        if not node["is_categorical"]:
            return fork(feature, [float(node["num_threshold"])], [left, right])
        words = tree.raw_left_cat_bitsets[node["bitset_idx"]].tolist()
        codes = [code for code in range(32 * len(words)) if words[code // 32] >> code % 32 & 1]
        return by_membership(feature, categories[feature], codes, left, right)

    offset = floats(model._baseline_prediction).ravel()
    shares = np.eye(len(offset))
    trees = [
        built(tree, 0, share)
        for stage in model._predictors
        for tree, share in zip(stage, shares, strict=True)
    ]
    return with_categories(as_forest(trees, offset, width, single=False), categories)


@MODELS.add("AdaBoostClassifier")
def _adaptive_boosting(model: Any, width: int) -> Predictor:
    """Each tree votes for the class of its leaf; the probabilities are a softmax of the votes."""
    count, trees = len(model.classes_), []
    for member, weight in zip(model.estimators_, model.estimator_weights_, strict=False):
        if not hasattr(member, "tree_"):
            raise ValueError("Only trees are supported as an AdaBoostClassifier's estimator.")
        nodes = _nodes(member, np.ones(1))
        is_chosen = np.eye(count, dtype=bool)[nodes.values.argmax(axis=1)]
        trees.append(nodes._replace(values=weight * np.where(is_chosen, 1.0, -1 / (count - 1))))
    votes = Forest.from_trees(trees, np.zeros(count), width, single_precision=True)
    return links.class_probabilities(votes, 1 / (model.estimator_weights_.sum() * (count - 1)))


def _averaged(models: Sequence[Any], width: int) -> Forest:
    trees = [_nodes(model, np.array([1 / len(models)])) for model in models]
    offset = np.zeros(trees[0].values.shape[1])
    return Forest.from_trees(trees, offset, width, single_precision=True)


def _nodes(model: Any, factors: Array) -> Nodes:
    """A tree's nodes, with its outputs or its shares of the classes times `factors`."""
    tree = model.tree_
    if tree.value.shape[1] > 1 and is_classifier(model):
        raise ValueError("The classifier has several targets. Fit one classifier for each.")
    values = factors * tree.value.reshape(tree.node_count, -1)
    return Nodes(tree.feature, tree.threshold, tree.children_left, tree.children_right, values)
