"""The converter for ONNX models."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library(
    "an ONNX model or its path",
    classes={"onnx.ModelProto": "convert.convert_model"},
    files={"*": "convert.convert_file"},
)
