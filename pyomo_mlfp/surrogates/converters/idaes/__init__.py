"""The converter for IDAES's surrogates. Their files are read without IDAES."""

from pyomo_mlfp.surrogates.converters.library import Library

LIBRARY = Library(
    "one of IDAES's surrogates, or its saved file or folder",
    classes={
        "idaes.AlamoSurrogate": "objects.convert_alamo",
        "idaes.PysmoSurrogate": "objects.convert_pysmo",
        "idaes.KerasSurrogate": "objects.convert_keras",
        "idaes.ONNXSurrogate": "objects.convert_onnx",
    },
    files={".json": "files.convert_json", "/": "files.convert_folder"},
)
