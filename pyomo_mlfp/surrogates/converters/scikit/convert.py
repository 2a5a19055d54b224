"""A fitted estimator as a surrogate, with the points at which to compare the two."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.comparison import DOUBLE, SINGLE, tolerance_for
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request, verified
from pyomo_mlfp.surrogates.converters.probe_points import typical_inputs

# Importing these fills the tables.
from pyomo_mlfp.surrogates.converters.scikit import kernel_models, transformers, trees, wrappers  # noqa: F401
from pyomo_mlfp.surrogates.converters.scikit.registry import (
    INVERSES,
    REGRESSORS,
    TRANSFORMERS,
    floats,
    has_own_converter,
    regressor,
    require_fitted,
)
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate, with_errors

_PROBES = 24
# Boosting hands its initial estimator the float32 inputs that its trees see.
_TREE_TOLERANCE = 1e-6


def convert_estimator(model: Any, request: Request) -> Conversion:
    """The conversion of a fitted regressor, in the units of its `predict`."""
    REGRESSORS.require(model)
    predictor = regressor(model, _width(model, request.n_inputs))
    names = _feature_names(model)
    return _conversion(Surrogate(predictor, names), model.predict, names, model)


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
    predictor = compose(stage, surrogate.predictor)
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
    names = getattr(_first_step(estimator), "feature_names_in_", None)
    return None if names is None else tuple(map(str, names))


def _conversion(
    surrogate: Surrogate,
    original: Callable[[Any], Any],
    names: tuple[str, ...] | None,
    estimator: Any,
) -> Conversion:
    def reference(points: Array) -> Array:
        return _answers(original, points, names, surrogate.n_outputs)

    rounding = SINGLE if _uses_float32(estimator, set()) else DOUBLE
    tolerance = tolerance_for(rounding)
    if surrogate.predictor.embedding_obstacle():
        tolerance = max(tolerance, _TREE_TOLERANCE)
    return Conversion(surrogate, reference, _probes(surrogate.predictor), tolerance, rounding)


def _uses_float32(part: Any, seen: set[int]) -> bool:
    """Whether an estimator holds float32 numbers, or a step from a library that may use them."""
    if id(part) in seen:
        return False
    seen.add(id(part))
    if isinstance(part, BaseEstimator) or hasattr(type(part), "fit"):
        members = getattr(part, "__dict__", {}).values()
        return has_own_converter(part) or any(_uses_float32(member, seen) for member in members)
    if isinstance(part, list | tuple):
        return any(_uses_float32(member, seen) for member in part)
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
    return probes + single * nudges


def _answers(
    original: Callable[[Any], Any], points: Array, names: tuple[str, ...] | None, width: int
) -> Array:
    """The original's answers, and NaN at each point that it refuses, as a logarithm may."""

    def ask(rows: Array) -> Array:
        table: Any = rows.copy()
        if names is not None:
            import pandas

            table = pandas.DataFrame(table, columns=list(names))
        return floats(original(table)).reshape(len(rows), -1)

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
