"""From a torch module to a network in closed form, or else to autograd."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import mismatch
from pyomo_mlfp.surrogates.converters.conversion import (
    Conversion,
    Request,
    check_input_count,
    probe_points,
)
from pyomo_mlfp.surrogates.converters.pytorch.copying import device_of, private_copy
from pyomo_mlfp.surrogates.converters.pytorch.examine import examined
from pyomo_mlfp.surrogates.converters.pytorch.precision import Float64Mode
from pyomo_mlfp.surrogates.converters.pytorch.runner import ModuleCaller, as_rows, fitted_runner
from pyomo_mlfp.surrogates.converters.pytorch.stock import stock_network
from pyomo_mlfp.surrogates.converters.pytorch.trace import traced_network
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate

_TOLERANCE = 1e-7


def convert_module(module: torch.nn.Module, request: Request) -> Conversion:
    """Convert a copy of `module`. A closed form is kept only if it agrees with the module."""
    with _leaving_no_trace():
        if (network := stock_network(module, request)) is not None:
            return Conversion(Surrogate(network))
        twin = private_copy(module)
        count = request.n_inputs or _input_count(twin)
        runner = ModuleCaller(
            twin, next(iter(request.input_shapes or ()), None) or (count,), device_of(twin)
        )
        predictor: Predictor = _closed_form(runner) or _by_autograd(runner)
    return Conversion(Surrogate(predictor))


def prediction_of(module: torch.nn.Module, request: Request) -> Callable[[Array], Array]:
    """The module's own prediction, to check somebody else's conversion of it."""

    def predict(points: Array) -> Array:
        with _leaving_no_trace():
            twin = private_copy(module)
            runner = ModuleCaller(
                twin,
                next(iter(request.input_shapes or ()), None) or points.shape[1:],
                device_of(twin),
            )
            return fitted_runner(runner, points).predict(points)

    return predict


@contextlib.contextmanager
def _leaving_no_trace() -> Iterator[None]:
    """Undo any random draws of the module, and ignore the caller's inference mode.

    Runs on one thread: once woken, torch's others would spin for longer than a small solve takes.
    """
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    try:
        if threads > 1:
            torch.set_num_threads(1)
        with torch.inference_mode(False), np.errstate(all="ignore"):
            yield
    finally:
        torch.set_rng_state(state)
        if threads > 1:
            torch.set_num_threads(threads)


def _closed_form(runner: ModuleCaller) -> Network | None:
    if runner.device.type != "cpu":
        return None
    probes = probe_points(math.prod(runner.shape))
    samples = torch.from_numpy(probes.reshape(-1, *runner.shape).copy())
    network = traced_network(runner.module, samples[:1].clone())
    if network is None:
        return None
    try:
        with torch.no_grad(), Float64Mode():
            expected = as_rows(runner.module(samples), len(samples)).numpy(force=True)
    except Exception:
        # The module takes one sample at a time.
        try:
            expected = fitted_runner(runner, probes).predict(probes)
        except Exception:
            return None
    return None if mismatch(network.predict(probes), expected, _TOLERANCE) else network


def _by_autograd(runner: ModuleCaller) -> Predictor:
    name, count = type(runner.module).__name__, math.prod(runner.shape)
    probes = probe_points(count)
    # A module may refuse points outside its own range.
    accepted = [_n_outputs(runner, point) is not None for point in probes]
    probes = probes[accepted] if sum(accepted) > 1 else probes
    try:
        runner = fitted_runner(runner, probes)
    except Exception as error:
        check_input_count(f"The model (the {name})", _found_count(runner.module) or count, count)
        raise ValueError(
            f"{name} fails on {count} inputs, as samples of shape {runner.shape}: {error}. Its "
            "forward must take one tensor and stay within torch. Check the number of inputs, and "
            "for sequences or images give as_surrogate the input_shape of one sample."
        ) from error
    return examined(runner, probes)


def _input_count(module: torch.nn.Module) -> int:
    # The common case needs no trial runs.
    first = module
    while type(first) is torch.nn.Sequential and len(first) and not first._forward_pre_hooks:
        first = next(first.children())
    if type(first) is torch.nn.Linear and not first._forward_pre_hooks:
        return first.in_features
    count = _found_count(module)
    if count is None:
        raise ValueError(
            f"{type(module).__name__} does not show how many inputs it takes. Give as_surrogate "
            "n_inputs, or for sequences and images the input_shape of one sample."
        )
    return count


def _found_count(module: torch.nn.Module) -> int | None:
    """The width of a weight, if the module runs on that many inputs and not on more."""

    def n_outputs(count: int) -> int | None:
        return _n_outputs(ModuleCaller(module, (count,), device_of(module)), np.full(count, 0.5))

    sizes = [size for weight in module.parameters() for size in weight.shape[1::-1]]
    for count in list(dict.fromkeys(sizes))[:8]:
        if width := n_outputs(count):
            # Twice the outputs from twice the inputs are two samples, after a reshape.
            is_open = n_outputs(count + 1) or n_outputs(2 * count) not in (None, 2 * width)
            return None if is_open else count
    return None


def _n_outputs(runner: ModuleCaller, point: Array) -> int | None:
    """How many outputs the module gives at one point, or None if it fails there."""
    for style in (runner, replace(runner, style="bare")):
        with contextlib.suppress(Exception):
            return style.predict(point[None]).size
    return None
