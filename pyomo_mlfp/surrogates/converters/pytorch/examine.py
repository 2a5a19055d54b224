"""Find out, once, how far autograd can be trusted on a module that has no closed form."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.pytorch.autograd import AutogradModule, AutogradPass
from pyomo_mlfp.surrogates.converters.pytorch.caller import ModuleCaller
from pyomo_mlfp.surrogates.converters.pytorch.follow import InputFollower, tensors_in
from pyomo_mlfp.surrogates.converters.pytorch.precision import Snapshots

# How the names of operators with a kink or a jump begin. Those that give flags or indices, such
# as comparisons, `sort` and `max_pool2d`, are known by their results.
_KINKED = (
    *("relu", "leaky_relu", "prelu", "rrelu", "hard", "softshrink", "threshold", "abs", "clamp"),
    *("max", "min", "amax", "amin", "fmax", "fmin", "median", "nanmedian"),
    *("sign", "sgn", "copysign"),
    *("floor", "ceil", "round", "trunc", "frac", "fmod", "remainder", "heaviside", "atan2"),
    *("linalg_vector_norm", "norm", "renorm", "cdist", "pdist", "dist", "hypot", "grid_sampler"),
    *("huber", "smooth_l1", "scatter_reduce"),
)
# With more inputs than this, derivatives are checked along as many groups of inputs.
_MOST_DIRECTIONS = 16
_STEP = 1e-5


def autograd_module(caller: ModuleCaller, probes: Array, name: str) -> AutogradModule:
    """The predictor for a module whose gradients are seen to be true at `probes`."""
    finder = _KinkFinder()
    width = finder.run(caller, probes).shape[1]
    if caller.style == "batch" and finder.reads_values:
        # It may branch on its input, and must then see one point at a time.
        caller = replace(caller, style="single")
    caller = replace(caller, snapshots=_snapshots(caller, probes[:1]))
    smooth = not (finder.has_kink or finder.reads_values)
    predictor = AutogradModule(caller, name, width, smooth)
    here = AutogradPass(predictor, probes)
    # Each output counts alike in the weighted Hessian, whatever its units.
    sizes = np.median(np.abs(_jacobian(here, name)).max(axis=2), axis=0)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, here.outputs.shape) / np.where(
        sizes > 0, sizes, 1.0
    )
    if not _is_derivative(here.jacobian, predictor.predict, probes):
        raise ValueError(f"Autograd's gradient of {name} does not match its outputs. {_ADVICE}")
    try:
        hessian = here.hessian(weights)
    except (RuntimeError, NotImplementedError):
        return replace(predictor, twice_differentiable=False)
    return replace(
        predictor,
        curved=smooth or bool(hessian.any()),
        twice_differentiable=_is_derivative(
            hessian, lambda points: AutogradPass(predictor, points).gradient(weights), probes
        ),
    )


_ADVICE = (
    "Its forward must stay within differentiable torch operations: no detach, no_grad, item, "
    "numpy or backward hook on values that depend on the input."
)


def _jacobian(work: AutogradPass, name: str) -> Array:
    try:
        return work.jacobian
    except RuntimeError as error:
        raise ValueError(f"Autograd cannot differentiate {name} ({error}). {_ADVICE}") from error


def _is_derivative(jacobian: Array, function: Callable[[Array], Array], points: Array) -> bool:
    """Compare with differences for each output and input, so that no large one hides another.

    Beside a kink the slope lies between the forward and the backward difference, so their gap is
    allowed. A fault must show at two points.
    """
    width, here = points.shape[1], function(points)
    rounding = 1e-12 * (np.abs(here) + np.median(np.abs(here), axis=0)) + 1e-15
    spread = np.random.default_rng(0).uniform(0.5, 1.5, points.shape)
    for group in range(min(width, _MOST_DIRECTIONS)):
        steps = _STEP * points * spread * (np.arange(width) % _MOST_DIRECTIONS == group)
        forward, backward = function(points + steps) - here, here - function(points - steps)
        central = 0.5 * (forward + backward)
        error = np.abs(np.einsum("koi,ki->ko", jacobian, steps) - central)
        is_wrong = error > np.abs(forward - backward) + 1e-4 * np.abs(central) + rounding
        if is_wrong.sum(axis=0).max() >= min(2, len(points)):
            return False
    return True


class _KinkFinder(InputFollower):
    has_kink = False

    def follow(self, name: str, operator: Any, args: list[Any], options: dict[str, Any]) -> Any:
        result = operator(*args, **options)
        exponent = {"sqrt": 0.5, "pow": args[-1]}.get(
            name, 2 if name == "mul" and args[0] is args[1] else None
        )
        exponent = exponent if isinstance(exponent, int | float) else None
        # The storages that hold sums of squares are marked, since their roots have a kink at zero.
        terms = args[:2] if name == "add" else args[:1]
        of_squares = all(
            isinstance(t, torch.Tensor) and self.depends(t) and self.dependent[t.untyped_storage()]
            for t in terms
        )
        for tensor in tensors_in(result):
            self.dependent[tensor.untyped_storage()] = exponent == 2 or (
                of_squares and name in ("add", "sum", "mean")
            )
        self.has_kink |= (
            name.startswith(_KINKED)
            or (of_squares and 0 < (exponent or 0) <= 0.5)
            or any(
                not (t.is_floating_point() or t.is_complex())
                for t in tensors_in(result)
                if "linalg" not in name
            )
            or (name == "elu" and args[1] * args[3] != 1)
            or (name == "softplus" and args[2] < 20)
            or (name == "div" and options.get("rounding_mode") is not None)
        )
        return result


def _snapshots(caller: ModuleCaller, point: Array) -> Snapshots:
    """Copies of the tensors that the module uses but does not own, such as global ones.

    They are those that two runs have in common, and that `forward` does not write to.
    """
    runs = [_ArgumentCollector(), _ArgumentCollector()]
    for run in runs:
        with caller.mode() as mode, run:
            caller.predict(point, contextlib.nullcontext(mode))
    module: Any = caller.module
    own = {id(tensor) for tensor in (*module.parameters(), *module.buffers())}
    shared = [runs[0].seen[key] for key in runs[0].seen.keys() & runs[1].seen.keys() - own]
    return tuple((t, t.detach().clone()) for t, version in shared if t._version == version)


class _ArgumentCollector(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self.seen: dict[int, tuple[torch.Tensor, int]] = {}

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        options = kwargs or {}
        with torch._C.DisableTorchFunction():
            for tensor in tensors_in([args, list(options.values())]):
                self.seen.setdefault(id(tensor), (tensor, tensor._version))
        return func(*args, **options)
