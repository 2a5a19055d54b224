"""The converter for the exact Gaussian processes of GPyTorch and BoTorch."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library(
    "a GPyTorch or BoTorch exact Gaussian process",
    dict.fromkeys(["gpytorch.GP", "botorch.Model"], "convert.convert_model"),
)
