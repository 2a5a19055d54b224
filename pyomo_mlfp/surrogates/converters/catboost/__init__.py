"""The converter for CatBoost's models."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library("a CatBoost model", {"catboost.CatBoost": "convert.convert_model"})
