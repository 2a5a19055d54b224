"""A skorch net as its module, followed by what its `predict_proba` does to the module's output."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from sklearn.base import is_classifier

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import SINGLE, tolerance_for
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.pytorch.caller import leaving_no_trace
from pyomo_mlfp.surrogates.converters.pytorch.convert import convert_module


def convert_net(net: Any, request: Request) -> Conversion:
    """A regressor's `predict`, or a classifier's `predict_proba`."""
    if not net.initialized_:
        raise ValueError(f"The {type(net).__name__} is not fitted. Call its fit method first.")
    module = _Prediction(net.module_, net._get_predict_nonlinearity())
    if request.input_shapes is not None and len(request.input_shapes) > 1:
        raise ValueError("For a module with several arguments, pass the net's module_ itself.")
    conversion = convert_module(module, request, type(net.module_).__name__)
    weights = next(net.module_.parameters(), torch.zeros(1))

    def reference(points: Array) -> Array:
        shape = request.input_shapes[0] if request.input_shapes else points.shape[1:]
        samples = torch.tensor(points.reshape(-1, *shape), dtype=weights.dtype)
        # The net switches its criterion to evaluation mode too.
        parts = [part for part in vars(net).values() if isinstance(part, torch.nn.Module)]
        with leaving_no_trace(parts):
            return np.asarray((net.predict_proba if is_classifier(net) else net.predict)(samples))

    return replace(
        conversion, reference=reference, tolerance=tolerance_for(SINGLE), rounding=SINGLE
    )


class _Prediction(torch.nn.Module):
    def __init__(self, module: torch.nn.Module, nonlinearity: Any) -> None:
        super().__init__()
        self.module, self.nonlinearity = getattr(module, "_orig_mod", module), nonlinearity

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        output = self.module(x)
        return self.nonlinearity(output[0] if isinstance(output, tuple) else output)
