"""The function inside a `FunctionTransformer`, read by calling it on a symbol."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing.chain import as_transform
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Selection


def traced(function: Callable[..., Any] | None, options: dict | None, width: int) -> Predictor:
    """The predictor for a function of a table of `width` columns."""
    if function is None:
        return identity(width)
    try:
        result = function(Symbol([], 0, (1, width)), **(options or {}))
        if not isinstance(result, Symbol):
            raise TypeError("it returns no function of its input")
    except Exception as error:
        raise ValueError(
            f"The FunctionTransformer's function {getattr(function, '__name__', function)!r} is "
            f"not supported ({error}). Supported are numpy's exponentials, logarithms, sqrt, "
            "square, reciprocal, sin, cos, tanh, abs, maximum and minimum, arithmetic, and the "
            "indexing and stacking of columns by position. Write anything else in Pyomo, as "
            "expressions for the block's inputs or on its outputs."
        ) from error
    return as_transform(result, width)


def identity(width: int) -> Selection:
    return Selection(np.arange(width), width)
