"""Stored dataclasses as JSON beside a table of arrays, and back."""

import dataclasses
import importlib
import pkgutil
import types
import typing
from functools import cache
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.predictor import STORED_KINDS

Arrays = dict[str, np.ndarray]

MAX_DEPTH = 100
# The types of array that are stored, by numpy's letter for their kind.
_ARRAY_TYPES = {"f": np.float64, "i": np.int64, "b": np.bool_}
# The folders whose modules define stored classes.
_FOLDERS = ("composites", "kernels", "networks", "transforms", "trees")


def encode(value: Any, arrays: Arrays) -> Any:
    """`value` as JSON, with its arrays moved into `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return [encode(member, arrays) for member in value]
    if isinstance(value, np.ndarray):
        # The order in memory decides the order of summation, and so the last bit of a product.
        transposed = value.ndim > 1 and abs(value.strides[0]) < abs(value.strides[-1])
        name = str(len(arrays))
        stored = value.T if transposed else value
        arrays[name] = np.asarray(stored, dtype=_ARRAY_TYPES[value.dtype.kind], order="C")
        return {"array": name, "transposed": transposed}
    cls: type = type(value)
    kind = next((kind for kind, stored in STORED_KINDS.items() if stored is cls), None)
    if kind is None:
        raise TypeError(
            f"This surrogate cannot be saved: it runs code, in its "
            f"{getattr(value, 'description', type(value).__name__)}. Save the original with its "
            "own library (torch.save(module.state_dict(), path) for a module) and convert it "
            "after loading; or fit a surrogate to its predictions, and save that."
        )
    fields = {name: encode(getattr(value, name), arrays) for name in _field_types(cls)}
    return {"kind": kind, "fields": {name.lstrip("_"): field for name, field in fields.items()}}


def decode(entry: Any, arrays: Arrays, depth: int = 0) -> Any:
    """The value that `encode` made `entry` from. Takes each array out of `arrays`."""
    if depth > MAX_DEPTH:
        raise ValueError(f"its parts are nested more than {MAX_DEPTH} deep")
    if isinstance(entry, list):
        return tuple(decode(member, arrays, depth + 1) for member in entry)
    if not isinstance(entry, dict):
        return entry
    if "array" in entry:
        array = arrays.pop(entry["array"])
        array = array.astype(np.intp, copy=False) if array.dtype.kind == "i" else array
        return array.T if entry["transposed"] else array
    cls = _stored_class(entry["kind"])
    annotations = _field_types(cls)
    names = {name.lstrip("_"): name for name in annotations}
    fields = {}
    for key, field in entry["fields"].items():
        if key not in names:
            raise NotImplementedError(f"a field {key!r} of {entry['kind']!r}")
        fields[names[key]] = value = decode(field, arrays, depth + 1)
        if not _conforms(value, annotations[names[key]]):
            raise ValueError(f"the field {key!r} of {entry['kind']!r} has the wrong type")
    return cls(**fields)


def _stored_class(kind: str) -> type:
    if kind not in STORED_KINDS and kind not in stored_kinds():
        raise NotImplementedError(f"a model of kind {kind!r}")
    return STORED_KINDS[kind]


@cache
def stored_kinds() -> dict[str, type]:
    """Every class that can be stored. Only the package's own modules are ever imported."""
    for folder in _FOLDERS:
        package = importlib.import_module(f"pyomo_mlfp.surrogates.{folder}")
        for found in pkgutil.iter_modules(package.__path__):
            importlib.import_module(f"{package.__name__}.{found.name}")
    return STORED_KINDS


@cache
def _field_types(cls: type) -> dict[str, Any]:
    hints = typing.get_type_hints(cls)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls) if field.init}


def _conforms(value: Any, annotation: Any) -> bool:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, typing.Union):
        return any(_conforms(value, option) for option in arguments)
    if origin is typing.Literal:
        return isinstance(value, str) and value in arguments
    if origin is tuple:
        if not isinstance(value, tuple):
            return False
        members = arguments[:1] * len(value) if arguments[-1] is Ellipsis else arguments
        return len(members) == len(value) and all(map(_conforms, value, members))
    if origin is not None:
        return isinstance(value, np.ndarray) and value.dtype == _element_type(arguments)
    return isinstance(value, int | float if annotation is float else annotation)


def _element_type(arguments: tuple[Any, ...]) -> Any:
    """The scalar type in the arguments of `NDArray[...]`, which numpy's versions nest variously."""
    return next(iter(typing.get_args(arguments[-1])), arguments[-1])
