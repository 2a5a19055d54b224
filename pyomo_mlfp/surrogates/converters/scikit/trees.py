"""Decision trees, forests and gradient boosting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.dummy import DummyRegressor

from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.converters.scikit.registry import REGRESSORS, floats, regressor
from pyomo_mlfp.surrogates.converters.scikit.regressors import through_link
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.trees.forest import Forest, Nodes


@REGRESSORS.add("DecisionTreeRegressor")
def _tree(model: Any, width: int) -> Predictor:
    return _summed([model], 1.0, width)


@REGRESSORS.add("RandomForestRegressor", "ExtraTreesRegressor")
def _forest(model: Any, width: int) -> Predictor:
    return _summed(model.estimators_, 1 / len(model.estimators_), width)


@REGRESSORS.add("GradientBoostingRegressor")
def _gradient_boosting(model: Any, width: int) -> Predictor:
    trees, start = model.estimators_[:, 0], model.init_
    if isinstance(start, str):
        return _summed(trees, model.learning_rate, width)
    if isinstance(start, DummyRegressor):
        return _summed(trees, model.learning_rate, width, floats(start.constant_).item())
    return Ensemble(
        (regressor(start, width), _summed(trees, model.learning_rate, width)), np.ones(2)
    )


@REGRESSORS.add("HistGradientBoostingRegressor")
def _histogram_boosting(model: Any, width: int) -> Predictor:
    if model.is_categorical_ is not None and np.any(model.is_categorical_):
        raise ValueError(
            f"The {type(model).__name__} has categorical features, which a continuous variable "
            "cannot stand for. Fit one model for each category, on the other features."
        )
    tables = [predictors[0].nodes for predictors in model._predictors]
    trees = [
        Nodes(
            table["feature_idx"].astype(np.intp),
            table["num_threshold"],
            np.where(table["is_leaf"], -1, table["left"].astype(np.intp)),
            table["right"].astype(np.intp),
            table["value"][:, None],
        )
        for table in tables
    ]
    offset = floats(model._baseline_prediction).ravel()
    forest = Forest.from_trees(trees, offset, width, single_precision=False)
    return through_link(forest, model._loss.link)


def _summed(models: Sequence[Any], factor: float, width: int, offset: float = 0.0) -> Forest:
    trees = [
        Nodes(t.feature, t.threshold, t.children_left, t.children_right, factor * t.value[:, :, 0])
        for t in (model.tree_ for model in models)
    ]
    offsets = np.full(trees[0].values.shape[1], offset)
    return Forest.from_trees(trees, offsets, width, single_precision=True)
