"""A fitted estimator as a surrogate, with the points at which to compare the two."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.svm import SVC, NuSVC

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import categories_of
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.comparison import DOUBLE, SINGLE, tolerance_for
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request, verified
from pyomo_mlfp.surrogates.converters.probe_points import typical_inputs

# Importing these fills the tables.
from pyomo_mlfp.surrogates.converters.scikit import (  # noqa: F401
    classifiers,
    encoders,
    transformers,
    trees,
    wrappers,
)
from pyomo_mlfp.surrogates.converters.scikit.registry import (
    INVERSES,
    TRAINING_INPUTS,
    TRANSFORMERS,
    floats,
    has_own_converter,
    prediction,
    require_fitted,
    require_supported,
)
from pyomo_mlfp.surrogates.converters.scikit.thresholds import with_centered_thresholds
from pyomo_mlfp.surrogates.converters.tables import as_table, at_levels
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate, with_errors

_PROBES = 24
# Boosting hands its initial estimator the float32 inputs that its trees see.
_TREE_TOLERANCE = 1e-6
# LIBSVM iterates towards the probabilities that we compute, and stops about this far from them.
_LIBSVM_ACCURACY = 0.01


def convert_estimator(model: Any, request: Request) -> Conversion:
    """The conversion of a fitted regressor's `predict`, or of a classifier's `predict_proba`."""
    require_supported(model)
    token = TRAINING_INPUTS.set(request.training_inputs)
    try:
        predictor = with_centered_thresholds(prediction(model, _width(model, request.n_inputs)))
    finally:
        TRAINING_INPUTS.reset(token)
    names = _feature_names(model)
    original = model.predict_proba if is_classifier(model) else model.predict
    conversion = _conversion(Surrogate(predictor, names), original, names, model)
    if any(
        isinstance(part, SVC | NuSVC) and len(getattr(part, "_probA", ()))
        for part in _parts(model, set())
    ):
        return replace(conversion, reference=partial(_unless_near, conversion))
    return conversion


def _unless_near(conversion: Conversion, points: Array) -> Array:
    """The original's probabilities, but ours where they agree as well as LIBSVM can compute."""
    assert conversion.reference is not None
    theirs, ours = conversion.reference(points), conversion.surrogate.predictor.predict(points)
    return np.where(np.abs(theirs - ours) <= _LIBSVM_ACCURACY, ours, theirs)


def with_scalers(surrogate: Surrogate, input_scaler: Any, output_scaler: Any) -> Surrogate:
    """The surrogate in the user's units, if it was trained on what these scalers gave."""
    if input_scaler is not None:
        surrogate = _with_input_scaler(surrogate, input_scaler)
    if output_scaler is not None:
        surrogate = _with_output_scaler(surrogate, output_scaler)
    return surrogate


def _with_input_scaler(surrogate: Surrogate, scaler: Any) -> Surrogate:
    TRANSFORMERS.require(scaler)
    stage = TRANSFORMERS.translate(scaler, _width(scaler, surrogate.n_inputs))
    if stage.n_outputs != surrogate.n_inputs:
        raise ValueError(
            f"input_scaler gives {stage.n_outputs} values, but the model takes "
            f"{surrogate.n_inputs}. Give the scaler that made its training inputs."
        )
    names = _feature_names(scaler)
    verified(_conversion(Surrogate(stage), scaler.transform, names, scaler), "input_scaler")
    if names is None and stage.n_inputs == surrogate.n_inputs:
        names = surrogate.input_names
    # A domain that the model had was in the scaled units.
    predictor = with_centered_thresholds(compose(stage, surrogate.predictor))
    return replace(surrogate, predictor=predictor, input_names=names, domain=None)


def _with_output_scaler(surrogate: Surrogate, scaler: Any) -> Surrogate:
    INVERSES.require(scaler)
    stage = INVERSES.translate(scaler, _width(scaler, surrogate.n_outputs))
    if stage.n_inputs != surrogate.n_outputs:
        raise ValueError(
            f"output_scaler takes {stage.n_inputs} values, but the model gives "
            f"{surrogate.n_outputs}. Give the scaler that made its training targets."
        )
    verified(_conversion(Surrogate(stage), scaler.inverse_transform, None, scaler), "output_scaler")
    names = _feature_names(scaler)
    if names is None and stage.n_outputs == surrogate.n_outputs:
        names = surrogate.output_names
    predictor = compose(surrogate.predictor, stage)
    return with_errors(replace(surrogate, predictor=predictor, output_names=names))


def _first_step(estimator: Any) -> Any:
    """The step that receives the user's columns, and so knows their number and names."""
    if hasattr(estimator, "steps"):
        steps = [step for _, step in estimator.steps if hasattr(step, "fit")]
        return _first_step(steps[0]) if steps else estimator
    if not has_own_converter(estimator):
        require_fitted(estimator)
    if hasattr(estimator, "cv_results_") and hasattr(estimator, "refit"):
        return _first_step(wrappers.best_estimator(estimator))
    return estimator


def _width(estimator: Any, given: int | None) -> int:
    first = _first_step(estimator)
    # An SVR with a callable kernel has only its training table's shape.
    width = getattr(first, "n_features_in_", getattr(first, "shape_fit_", [given])[-1])
    if not width:
        raise ValueError(
            f"The {type(estimator).__name__} does not show how many inputs it takes. "
            "Say so: as_surrogate(model, n_inputs)."
        )
    return int(width)


def _feature_names(estimator: Any) -> tuple[str, ...] | None:
    first = _first_step(estimator)
    names = getattr(first, "feature_names_in_", None)
    if names is None:
        # CatBoost has another attribute, which wrappers do not pass on. It numbers unnamed inputs.
        members = getattr(first, "estimators_", [getattr(first, "regressor_", first)])
        own = getattr(members[0], "feature_names_", None)
        names = None if own is None or own == list(map(str, range(len(own)))) else own
    return None if names is None else tuple(map(str, names))


def _conversion(
    surrogate: Surrogate,
    original: Callable[[Any], Any],
    names: tuple[str, ...] | None,
    estimator: Any,
) -> Conversion:
    categories = categories_of(surrogate.predictor)

    def predict(rows: Array) -> Any:
        try:
            return original(as_table(rows, names, categories))
        except RuntimeError:
            # A skorch net takes only the precision of its weights.
            return original(as_table(rows, names, categories, np.float32))

    def reference(points: Array) -> Array:
        return _answers(predict, points, surrogate.n_outputs)

    rounding = SINGLE if any(map(_uses_float32, _parts(estimator, set()))) else DOUBLE
    tolerance = tolerance_for(rounding)
    if surrogate.predictor.embedding_obstacle():
        tolerance = max(tolerance, _TREE_TOLERANCE)
    return Conversion(surrogate, reference, _probes(surrogate.predictor), tolerance, rounding)


def _parts(part: Any, seen: set[int]) -> Iterator[Any]:
    """An estimator, its attributes, and those of the scikit-learn estimators among them."""
    if id(part) in seen:
        return
    seen.add(id(part))
    yield part
    if isinstance(part, BaseEstimator) and not has_own_converter(part):
        part = list(vars(part).values())
    for member in part if isinstance(part, list | tuple) else ():
        yield from _parts(member, seen)


def _uses_float32(part: Any) -> bool:
    """Whether this is an array of float32, or a step from a library that may use them."""
    if hasattr(type(part), "fit"):
        return has_own_converter(part)
    return getattr(part, "dtype", None) == np.float32


def _probes(predictor: Predictor) -> Array:
    rng = np.random.default_rng(0)
    typical = typical_inputs(predictor, _PROBES, rng)
    arbitrary = rng.standard_normal(typical.shape) * np.geomspace(0.1, 100, _PROBES)[:, None]
    arbitrary[::2] = np.abs(arbitrary[::2])
    probes = np.where(np.isnan(typical), arbitrary, typical)
    # An input that shows one value only is split there by a tree: try both sides.
    single = np.ptp(probes, axis=0) <= 1e-12 * np.abs(probes[0])
    nudges = 1e-3 * np.where(probes == 0, 1.0, probes) * rng.standard_normal(probes.shape)
    return at_levels(probes + single * nudges, categories_of(predictor), rng)


def _answers(original: Callable[[Any], Any], points: Array, width: int) -> Array:
    """The original's answers, and NaN at each point that it refuses, as a logarithm may."""

    def ask(rows: Array) -> Array:
        return floats(original(rows)).reshape(len(rows), -1)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return ask(points)
        except ValueError:
            answers = np.full((len(points), width), np.nan)
            for row, point in enumerate(points):
                with contextlib.suppress(ValueError):
                    answers[row] = ask(point[None])
            if np.isnan(answers).all():
                raise
            return answers
