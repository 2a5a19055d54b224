"""Scalers, features and projections; and their inverses, for a model's outputs."""

from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.scikit.functions import traced
from pyomo_mlfp.surrogates.converters.scikit.registry import (
    INVERSES,
    TRANSFORMERS,
    floats,
    per_column,
)
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.surrogates.transforms.normalization import Normalization
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials


def _scaling(step: Any, width: int) -> Scaling:
    """The linear part of any of the four scalers."""
    if hasattr(step, "min_"):
        return Scaling(np.zeros(width), floats(step.scale_), floats(step.min_))
    center = step.mean_ if getattr(step, "with_mean", False) else getattr(step, "center_", None)
    return Scaling.standardizing(
        per_column(0.0 if center is None else center, width),
        per_column(1.0 if step.scale_ is None else step.scale_, width),
    )


@TRANSFORMERS.add("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler")
def _scaler(step: Any, width: int) -> Predictor:
    if not getattr(step, "clip", False):
        return _scaling(step, width)
    lowest, highest = getattr(step, "feature_range", (-1.0, 1.0))
    return compose(
        _scaling(step, width),
        Elementwise("at_least", per_column(lowest, width)),
        Elementwise("at_most", per_column(highest, width)),
    )


@INVERSES.add("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler")
def _inverse_scaler(step: Any, width: int) -> Predictor:
    return _scaling(step, width).inverse()


@TRANSFORMERS.add("PowerTransformer")
def _power(step: Any, width: int) -> Predictor:
    power = Elementwise(step.method.replace("-", "_"), floats(step.lambdas_))
    return compose(power, _scaling(step._scaler, width)) if step.standardize else power


@INVERSES.add("PowerTransformer")
def _inverse_power(step: Any, width: int) -> Predictor:
    power = Elementwise("inverse_" + step.method.replace("-", "_"), floats(step.lambdas_))
    return compose(_inverse_scaler(step._scaler, width), power) if step.standardize else power


@TRANSFORMERS.add("FunctionTransformer")
def _function(step: Any, width: int) -> Predictor:
    return traced(step.func, step.kw_args, width)


@INVERSES.add("FunctionTransformer")
def _inverse_function(step: Any, width: int) -> Predictor:
    if step.func is not None and step.inverse_func is None:
        raise ValueError("The outputs' FunctionTransformer has a func but no inverse_func. Add it.")
    return traced(step.inverse_func, step.inv_kw_args, width)


@TRANSFORMERS.add("Normalizer")
def _normalizer(step: Any, width: int) -> Predictor:
    return Normalization(step.norm, width)


@TRANSFORMERS.add("PolynomialFeatures")
def _polynomial(step: Any, width: int) -> Predictor:
    return Monomials(np.array(step.powers_, dtype=np.intp))


@TRANSFORMERS.add("PCA", "IncrementalPCA")
def _principal_components(step: Any, width: int) -> Predictor:
    scale = np.ones(len(step.components_))
    if step.whiten:
        deviations = np.sqrt(step.explained_variance_)
        scale = floats(np.maximum(deviations, np.finfo(deviations.dtype).eps))
    # In the model's own precision, as its transform computes it.
    shift = floats(step.mean_.reshape(1, -1) @ step.components_.T)[0]
    return Affine(floats(step.components_) / scale[:, None], -shift / scale)


@INVERSES.add("PCA", "IncrementalPCA")
def _inverse_principal_components(step: Any, width: int) -> Predictor:
    scale = np.sqrt(step.explained_variance_)[:, None] if step.whiten else 1
    return Affine(floats((scale * step.components_).T), floats(step.mean_))


@TRANSFORMERS.add("TruncatedSVD", "GaussianRandomProjection", "SparseRandomProjection")
def _projection(step: Any, width: int) -> Predictor:
    weights = floats(step.components_)
    return Affine(weights, np.zeros(len(weights)))


@TRANSFORMERS.add("SelectorMixin", label="feature selectors")
def _selector(step: Any, width: int) -> Predictor:
    return Selection(np.flatnonzero(step.get_support()), width)


@TRANSFORMERS.add("SimpleImputer")
def _imputer(step: Any, width: int) -> Predictor:
    """A variable is never missing, so all that is left is the dropping of empty columns."""
    if not _is_nan(step.missing_values):
        raise ValueError(
            f"The SimpleImputer replaces the value {step.missing_values!r}, which makes a jump. "
            "Mark missing values as NaN."
        )
    is_filled = np.array([not _is_nan(value) for value in step.statistics_])
    columns = np.flatnonzero(is_filled | step.keep_empty_features)
    if not step.add_indicator:
        return Selection(columns, width)
    indicators = np.zeros((len(step.indicator_.features_), width))
    weights = np.vstack([np.eye(width)[columns], indicators])
    return Affine(weights, np.zeros(len(weights)))


def _is_nan(marker: Any) -> bool:
    return marker is None or str(marker).lower() in ("nan", "<na>")
