"""From a torch module to a network in closed form, or else to autograd.

The work is done on a float64 copy, once that is seen to predict what the user's own module does
in its own precision. Where it does not, as with float32 constants inside TorchScript, the user's
module itself is traced.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import (
    DOUBLE,
    SINGLE,
    disagreement,
    mismatch,
    tolerance_for,
)
from pyomo_mlfp.surrogates.converters.conversion import (
    Conversion,
    Request,
    check_input_count,
    probe_points,
    wide_probe_points,
)
from pyomo_mlfp.surrogates.converters.pytorch.arguments import argument_shapes, found_count
from pyomo_mlfp.surrogates.converters.pytorch.caller import (
    ModuleCaller,
    in_working_style,
    leaving_no_trace,
)
from pyomo_mlfp.surrogates.converters.pytorch.captured import Captured
from pyomo_mlfp.surrogates.converters.pytorch.copying import private_copy, weights_of
from pyomo_mlfp.surrogates.converters.pytorch.examine import autograd_module
from pyomo_mlfp.surrogates.converters.pytorch.stock import stock_network
from pyomo_mlfp.surrogates.converters.pytorch.trace import traced_network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate

_TOLERANCE = 1e-7
_CPU = torch.device("cpu")


def convert_module(
    module: torch.nn.Module, request: Request, name: str | None = None
) -> Conversion:
    """Convert a copy of `module`. A closed form is kept only if it agrees with the module."""
    module = getattr(module, "_orig_mod", module)  # Unwraps torch.compile.
    with leaving_no_trace():
        if (network := stock_network(module, request)) is not None:
            return Conversion(Surrogate(network))
        captured, name = Captured(module), name or type(module).__name__
        copy, widths = _copy_caller(captured), _widths(captured)
        copy = replace(copy, shapes=argument_shapes(copy, request, name, widths))
        try:
            copy = in_working_style(copy, probe_points(copy.n_inputs))
        except Exception as error:
            with leaving_no_trace(captured.modules):
                if own := _own_caller(module, copy):
                    fault = f"it does not run in float64 ({_last_line(error)})"
                    return Conversion(Surrogate(_traced_as_it_is(own, name, fault)))
            if len(copy.shapes) == 1:
                count = found_count(copy, widths) or copy.n_inputs
                check_input_count(f"The model (the {name})", count, copy.n_inputs)
            raise ValueError(
                f"{name} fails on {copy.n_inputs} inputs, as samples of shape "
                f"{', '.join(map(str, copy.shapes))}: {_last_line(error)}. It must take and return "
                "tensors. Check the number of inputs, and for sequences or images give "
                "as_surrogate the input_shape of one sample."
            ) from error
        return Conversion(Surrogate(_from_copy(copy, captured, name)))


def convert_uncopied(function: Callable[..., Any], request: Request, name: str) -> Conversion:
    """Trace a function of float32 tensors that cannot be copied, and that calls do not change."""
    caller = ModuleCaller(
        function, request.input_shapes or ((request.n_inputs or 1,),), _CPU, torch.float32, False
    )
    with leaving_no_trace():
        caller = in_working_style(caller, probe_points(caller.n_inputs))
        return Conversion(Surrogate(_traced_as_it_is(caller, name, "it runs code of its own")))


def prediction_of(module: torch.nn.Module, request: Request) -> Callable[[Array], Array]:
    """The module's own prediction, to check somebody else's conversion of it."""

    def predict(points: Array) -> Array:
        with leaving_no_trace():
            caller = replace(
                _copy_caller(Captured(module)), shapes=request.input_shapes or (points.shape[1:],)
            )
            return in_working_style(caller, points).predict_where_defined(points)

    return predict


def _copy_caller(captured: Captured) -> ModuleCaller:
    copy, weights = private_copy(captured), weights_of(captured)
    device, precision = (weights[0].device, weights[0].dtype) if weights else (_CPU, torch.float64)
    return ModuleCaller(copy, (), device, precision)


def _widths(captured: Captured) -> list[int]:
    """The sizes of the weights, each of which may be the number of inputs."""
    weights = [w for w in weights_of(captured) if isinstance(w, torch.nn.Parameter) or w.ndim == 2]
    return list(dict.fromkeys(size for weight in weights for size in weight.shape[1::-1]))


def _own_caller(module: torch.nn.Module, copy: ModuleCaller) -> ModuleCaller | None:
    """The user's module in a precision in which it runs, if there is one."""
    for precision in dict.fromkeys([copy.precision, torch.float32, torch.float64]):
        own = replace(copy, module=module, precision=precision, is_widened=False)
        for style in dict.fromkeys([copy.style, "bare"]):
            with contextlib.suppress(Exception):
                own = replace(own, style=style)  # type: ignore[arg-type]
                own.predict_where_defined(probe_points(own.n_inputs)[:3])
                return own
    return None


def _from_copy(copy: ModuleCaller, captured: Captured, name: str) -> Predictor:
    probes, mode = _defined_probes(copy, name), copy.mode()
    copy.predict(probes[:1], mode)
    rounding = max(SINGLE, *(torch.finfo(dtype).eps for dtype in mode.widened))
    with leaving_no_trace(captured.modules):
        own = _own_caller(captured.modules[0], copy)
        if own and (
            fault := _fault(copy.predict_where_defined, own, tolerance_for(rounding), rounding)
        ):
            return _traced_as_it_is(
                own, name, f"its float64 copy computes another function ({fault})"
            )
    with contextlib.suppress(NotImplementedError, ValueError):
        network = traced_network(copy, probes[0])
        if not _fault(network.predict, copy, _TOLERANCE, DOUBLE):
            return network
    return autograd_module(copy, probes, name)


def _traced_as_it_is(own: ModuleCaller, name: str, cause: str) -> Predictor:
    rounding = max(SINGLE, torch.finfo(own.precision).eps)
    point = _defined_probes(own, name)[0]
    try:
        # oneDNN's fused float32 layers would hide their steps.
        with torch.backends.mkldnn.flags(enabled=False, allow_tf32=None):
            network = traced_network(own, point)
        obstacle = _fault(network.predict, own, tolerance_for(rounding), rounding)
    except (NotImplementedError, ValueError) as error:
        obstacle = str(error)
    if obstacle:
        raise ValueError(
            f"{name} cannot be differentiated in float64, since {cause}; and it cannot be traced, "
            f"since {obstacle}. Pass a plain torch.nn.Module that has no TorchScript and no fixed "
            "types inside, or fit a surrogate to its predictions."
        )
    return network


def _defined_probes(caller: ModuleCaller, name: str) -> Array:
    """The probe points at which the module is finite, once it is seen to be repeatable."""
    probes = probe_points(caller.n_inputs)
    outputs = caller.predict_where_defined(probes)
    is_defined = np.isfinite(outputs).all(axis=1)
    if is_defined.any() and mismatch(caller.predict_where_defined(probes), outputs, 1e-9):
        raise ValueError(
            f"{name} gives different outputs for the same inputs, even in evaluation mode. Remove "
            "what is random or remembered in its forward: F.dropout needs training=self.training."
        )
    return probes[is_defined] if is_defined.any() else probes


def _fault(
    predict: Callable[[Array], Array], caller: ModuleCaller, tolerance: float, rounding: float
) -> str | None:
    probes = wide_probe_points(caller.n_inputs)
    if not np.isfinite(caller.predict_where_defined(probes)).any():
        return None
    return disagreement(predict, caller.predict_where_defined, probes, tolerance, rounding)


def _last_line(error: Exception) -> str:
    """TorchScript's messages start with its source code."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1].rstrip(".")
