"""Copying a flowsheet within this process and to another, neither of which IDAES provides for."""

import copyreg
import io
import weakref
from typing import Any

import cloudpickle
from pyomo.core.base.units_container import PyomoUnitsContainer, units

_KEY_VIEW: Any = type({}.keys())


def cloned(model: Any, copies: dict[Any, Any]) -> Any:
    """`model.clone(copies)`. Pyomo alone would put None for an index set that is `dict.keys()`."""
    is_ours = _KEY_VIEW not in copyreg.dispatch_table
    copyreg.dispatch_table.setdefault(_KEY_VIEW, lambda keys: (list, (list(keys),)))
    try:
        return model.clone(copies)
    finally:
        if is_ours:
            del copyreg.dispatch_table[_KEY_VIEW]


def pickled(state: Any) -> bytes:
    """A pickle of objects that hold a model. The model loses its units, and keeps its numbers."""
    file = io.BytesIO()
    _FlowsheetPickler(file).dump(state)
    return file.getvalue()


class _FlowsheetPickler(cloudpickle.Pickler):
    """IDAES makes its classes at run time, which cloudpickle can send."""

    def reducer_override(self, item: Any) -> Any:
        if type(item) is weakref.ref:
            return (type(None), ()) if item() is None else (weakref.ref, (item(),))
        if type(item) is PyomoUnitsContainer:
            return _units, ()
        # The other process may not know a unit, such as a currency. Every unit evaluates to 1.
        if type(item).__name__ == "_PyomoUnit":
            return _dimensionless, ()
        return super().reducer_override(item)


def _units() -> Any:
    return units


def _dimensionless() -> Any:
    return units.dimensionless
