"""Converters for fitted scikit-learn models."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library(
    "a fitted scikit-learn model", {"sklearn.BaseEstimator": "convert.convert_estimator"}
)
