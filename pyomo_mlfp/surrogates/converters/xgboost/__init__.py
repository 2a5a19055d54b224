"""The converter for XGBoost's models."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library(
    "an XGBoost model",
    {"xgboost.XGBModel": "convert.convert_wrapper", "xgboost.Booster": "convert.convert_booster"},
)
