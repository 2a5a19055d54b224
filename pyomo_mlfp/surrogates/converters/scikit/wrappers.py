"""Estimators that hold other estimators."""

from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.composites.ensemble import Ensemble, WeightedMedian
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.converters.scikit.functions import identity
from pyomo_mlfp.surrogates.converters.scikit.registry import (
    DECISIONS,
    INVERSES,
    MODELS,
    TRANSFORMERS,
    Translator,
    floats,
    prediction,
)
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Scaling, Selection


def _is_skipped(step: Any) -> bool:
    return step is None or (isinstance(step, str) and step == "passthrough")


def _is_dropped(step: Any) -> bool:
    return isinstance(step, str) and step == "drop"


def _transformer(name: str, step: Any, width: int) -> Predictor:
    if _is_skipped(step):
        return identity(width)
    try:
        return TRANSFORMERS.translate(step, width)
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In the step {name!r}: {error}") from error


def _chain(steps: list[tuple[str, Any]], width: int) -> list[Predictor]:
    stages = []
    for name, step in steps:
        if not _is_skipped(step):
            stages.append(_transformer(name, step, width))
            width = stages[-1].n_outputs
    return stages


@MODELS.add("Pipeline")
def _pipeline(model: Any, width: int, last: Translator = prediction) -> Predictor:
    stages = _chain(model.steps[:-1], width)
    *leading, final = (step for _, step in model.steps)
    is_xgboost = hasattr(final, "get_booster")
    if is_xgboost and leading and _gives_sparse(leading[-1]) and final.missing != 0:
        raise ValueError(
            "XGBoost was trained on a sparse matrix, and so takes every zero for a missing value. "
            "That puts a spike at each input's zero, which a solver may return as the optimum. Fit "
            "again with ColumnTransformer(..., sparse_threshold=0) or "
            "OneHotEncoder(sparse_output=False)."
        )
    return compose(*stages, last(final, stages[-1].n_outputs if stages else width))


def _gives_sparse(step: Any) -> bool:
    if hasattr(step, "steps"):
        return _gives_sparse(step.steps[-1][1])
    return getattr(step, "sparse_output_", getattr(step, "sparse_output", False))


@DECISIONS.add("Pipeline")
def _pipeline_decision(model: Any, width: int) -> Predictor:
    return _pipeline(model, width, DECISIONS.translate)


@TRANSFORMERS.add("Pipeline")
def _transformer_pipeline(step: Any, width: int) -> Predictor:
    return compose(*(_chain(step.steps, width) or [identity(width)]))


@INVERSES.add("Pipeline")
def _inverse_pipeline(step: Any, width: int) -> Predictor:
    inverse: Predictor = identity(width)
    for _, part in reversed(step.steps):
        if not _is_skipped(part):
            inverse = compose(inverse, INVERSES.translate(part, inverse.n_outputs))
    return inverse


def _weighted(part: Predictor, name: str, union: Any) -> Predictor:
    weight = (union.transformer_weights or {}).get(name)
    if weight is None:
        return part
    zeros = np.zeros(part.n_outputs)
    return compose(part, Scaling(zeros, zeros + weight, zeros))


@TRANSFORMERS.add("ColumnTransformer")
def _column_transformer(step: Any, width: int) -> Predictor:
    parts = []
    for name, part, _ in step.transformers_:
        columns = np.arange(width)[list(step._transformer_to_input_indices[name])]
        if len(columns) and not _is_dropped(part):
            transformed = compose(Selection(columns, width), _transformer(name, part, len(columns)))
            parts.append(_weighted(transformed, name, step))
    return side_by_side(parts)


@TRANSFORMERS.add("FeatureUnion")
def _feature_union(step: Any, width: int) -> Predictor:
    kept = [(name, part) for name, part in step.transformer_list if not _is_dropped(part)]
    return side_by_side(
        [_weighted(_transformer(name, part, width), name, step) for name, part in kept]
    )


@MODELS.add("TransformedTargetRegressor")
def _transformed_target(model: Any, width: int) -> Predictor:
    inner = prediction(model.regressor_, width)
    return compose(inner, INVERSES.translate(model.transformer_, inner.n_outputs))


@MODELS.add("MultiOutputRegressor")
def _multi_output(model: Any, width: int) -> Predictor:
    return side_by_side([prediction(member, width) for member in model.estimators_])


@MODELS.add("RegressorChain")
def _regressor_chain(model: Any, width: int) -> Predictor:
    stages = [
        side_by_side([identity(known), prediction(member, known)])
        for known, member in enumerate(model.estimators_, start=width)
    ]
    return compose(*stages, Selection(width + np.argsort(model.order_), width + len(stages)))


@MODELS.add("VotingRegressor", "VotingClassifier")
def _voting(model: Any, width: int) -> Predictor:
    given = [1.0] * len(model.estimators) if model.weights is None else model.weights
    pairs = zip(model.estimators, given, strict=True)
    weights = floats([weight for (_, member), weight in pairs if not _is_dropped(member)])
    members = tuple(prediction(member, width) for member in model.estimators_)
    return Ensemble(members, weights / weights.sum())


@MODELS.add("BaggingRegressor", "BaggingClassifier")
def _bagging(model: Any, width: int) -> Predictor:
    members = tuple(
        compose(
            Selection(np.array(columns, dtype=np.intp), width), prediction(member, len(columns))
        )
        for member, columns in zip(model.estimators_, model.estimators_features_, strict=True)
    )
    return Ensemble(members, np.full(len(members), 1 / len(members)))


@MODELS.add("AdaBoostRegressor")
def _adaptive_boosting(model: Any, width: int) -> Predictor:
    members = tuple(prediction(member, width) for member in model.estimators_)
    return WeightedMedian(members, floats(model.estimator_weights_[: len(members)]))


@MODELS.add("StackingRegressor", "StackingClassifier")
def _stacking(model: Any, width: int) -> Predictor:
    methods = [method for method in model.stack_method_ if method != "drop"]
    members = []
    for member, method in zip(model.estimators_, methods, strict=True):
        part = (DECISIONS.translate if method == "decision_function" else prediction)(member, width)
        if method == "predict_proba" and part.n_outputs == 2:
            part = compose(part, Selection(np.array([1]), 2))
        members.append(part)
    features = side_by_side([*members, identity(width)] if model.passthrough else members)
    return compose(features, prediction(model.final_estimator_, features.n_outputs))


@MODELS.add("BaseSearchCV", label="search objects")
def _search(model: Any, width: int) -> Predictor:
    return prediction(best_estimator(model), width)


def best_estimator(search: Any) -> Any:
    if not hasattr(search, "best_estimator_"):
        raise ValueError(
            f"The {type(search).__name__} kept no fitted model. Search with refit=True."
        )
    return search.best_estimator_


@MODELS.add("RANSACRegressor")
def _consensus(model: Any, width: int) -> Predictor:
    return prediction(model.estimator_, width)


@MODELS.add("RFE")
def _feature_elimination(model: Any, width: int) -> Predictor:
    selection = TRANSFORMERS.translate(model, width)
    return compose(selection, prediction(model.estimator_, selection.n_outputs))


@MODELS.add("FrozenEstimator")
def _frozen_model(model: Any, width: int) -> Predictor:
    return prediction(model.estimator, width)


@DECISIONS.add("FrozenEstimator")
def _frozen_decision(model: Any, width: int) -> Predictor:
    return DECISIONS.translate(model.estimator, width)


@TRANSFORMERS.add("FrozenEstimator")
def _frozen_transformer(step: Any, width: int) -> Predictor:
    return TRANSFORMERS.translate(step.estimator, width)
