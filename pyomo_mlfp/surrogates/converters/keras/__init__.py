"""The converter for Keras models and `.keras` files."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library(
    "a Keras model or its .keras file",
    classes={"keras.Model": "convert.convert_model"},
    files={".keras": "file.convert_file"},
)
