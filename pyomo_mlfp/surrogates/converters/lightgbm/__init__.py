"""The converter for LightGBM's models."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library(
    "a LightGBM model",
    {
        "lightgbm.LGBMModel": "convert.convert_wrapper",
        "lightgbm.Booster": "convert.convert_booster",
    },
)
