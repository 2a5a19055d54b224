"""The function inside a `FunctionTransformer`, read by calling it on a stand-in for its input."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.scikit.registry import per_column
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise

# Each is an element-wise function with its parameter.
_UNARY = {
    "exp": ("exp", 1.0),
    "exp2": ("exp", np.log(2)),
    "exp10": ("exp", np.log(10)),
    "log": ("log", 1.0),
    "log2": ("log", np.log(2)),
    "log10": ("log", np.log(10)),
    "sqrt": ("power", 0.5),
    "square": ("power", 2.0),
    "reciprocal": ("power", -1.0),
    "sin": ("sin", 0.0),
    "cos": ("sin", np.pi / 2),
}


def traced(function: Callable[..., Any] | None, options: dict | None, width: int) -> Predictor:
    """The predictor for a chain of element-wise operations with constants."""
    if function is None:
        return identity(width)
    try:
        result = function(_Trace(identity(width)), **(options or {}))
        if not isinstance(result, _Trace):
            raise TypeError("it returns no function of its input")
    except Exception as error:
        raise ValueError(
            f"The FunctionTransformer's function {getattr(function, '__name__', function)!r} is "
            f"not supported ({error}). Supported is a chain of numpy's {', '.join(_UNARY)}, log1p, "
            "expm1, "
            "and +, -, *, / and ** with constants. Write anything else in Pyomo, as expressions "
            "for the block's inputs or on its outputs."
        ) from error
    return result.predictor


def identity(width: int) -> Selection:
    return Selection(np.arange(width), width)


class _Trace(NDArrayOperatorsMixin):
    def __init__(self, predictor: Predictor) -> None:
        self.predictor = predictor

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        constants = [operand for operand in operands if operand is not self]
        if method != "__call__" or options or len(constants) != len(operands) - 1:
            raise TypeError(f"it uses {ufunc.__name__} on more than one value")
        width = self.predictor.n_outputs
        if not constants:
            stages = _unary(ufunc.__name__, np.ones(width))
        else:
            stages = _binary(ufunc.__name__, per_column(constants[0], width), operands[0] is self)
        return _Trace(compose(self.predictor, *stages))

    def __array__(self, *arguments: Any, **options: Any) -> Array:
        raise TypeError("it works on the array as a whole")


def _linear(factor: Array, offset: Array) -> Scaling:
    return Scaling(np.zeros_like(factor), factor, offset)


def _unary(name: str, ones: Array) -> list[Predictor]:
    if name == "negative":
        return [_linear(-ones, 0 * ones)]
    if name == "log1p":
        return [_linear(ones, ones), Elementwise("log", ones)]
    if name == "expm1":
        return [Elementwise("exp", ones), _linear(ones, -ones)]
    if name not in _UNARY:
        raise TypeError(f"it uses {name}")
    function, parameter = _UNARY[name]
    return [Elementwise(function, parameter * ones)]


def _binary(name: str, constant: Array, input_first: bool) -> list[Predictor]:
    ones, zeros = np.ones_like(constant), np.zeros_like(constant)
    match name, input_first:
        case "add", _:
            return [_linear(ones, constant)]
        case "subtract", _:
            return [_linear(ones, -constant) if input_first else _linear(-ones, constant)]
        case "multiply", _:
            return [_linear(constant, zeros)]
        case "divide", True:
            return [_linear(1 / constant, zeros)]
        case "divide", False:
            return [Elementwise("power", -ones), _linear(constant, zeros)]
        case "power", True:
            return [Elementwise("power", constant)]
        case "power", False:
            return [Elementwise("exp", np.log(constant))]
    raise TypeError(f"it uses {name}")
