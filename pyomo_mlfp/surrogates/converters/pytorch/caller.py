"""Call a module on rows of numbers, in the way that it was written to be called."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import DOUBLE, mismatch
from pyomo_mlfp.surrogates.converters.pytorch.precision import Float64Mode, Snapshots

Shapes = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class ModuleCaller:
    """A module as a function from `(k, n_inputs)` to `(k, n_outputs)`.

    Attributes:
        shapes: The shape of one sample of each argument.
        precision: The type of number that the user's module takes.
        is_widened: `module` is a float64 copy of the user's, and is run in `Float64Mode`.
        style: The module is called on the whole "batch", on "single" samples as batches of one,
            or on "bare" samples without a batch axis.
    """

    module: Callable[..., Any]
    shapes: Shapes
    device: torch.device
    precision: torch.dtype
    is_widened: bool = True
    style: Literal["batch", "single", "bare"] = "batch"
    snapshots: Snapshots = ()

    @property
    def n_inputs(self) -> int:
        return sum(map(math.prod, self.shapes))

    def __call__(self, points: torch.Tensor, mode: Any = None) -> torch.Tensor:
        with mode or self.mode(), self._differentiable_kernels():
            if self.style == "batch":
                return self._rows(points, (len(points),))
            batch = (1,) if self.style == "single" else ()
            return torch.cat([self._rows(point, batch) for point in points.split(1)])

    def mode(self) -> Any:
        """The context in which the module runs."""
        return (
            Float64Mode(self.precision, self.snapshots)
            if self.is_widened
            else contextlib.nullcontext()
        )

    def tensor(self, points: Array) -> torch.Tensor:
        """The points on the module's device, ready to be differentiated by."""
        dtype = torch.float64 if self.is_widened else self.precision
        return torch.tensor(points, dtype=dtype, device=self.device, requires_grad=True)

    def predict(self, points: Array, mode: Any = None) -> Array:
        # With gradients on, since some modules differentiate inside `forward`.
        with recording_gradients():
            return self(self.tensor(points), mode).numpy(force=True)

    def predict_where_defined(self, points: Array) -> Array:
        """`predict`, with NaN at each point that the module refuses, as by an assertion."""
        try:
            return self.predict(points)
        except Exception:
            rows = {}
            for row, point in enumerate(points):
                with contextlib.suppress(Exception):
                    rows[row] = self.predict(point[None])[0]
            if not rows:
                raise
        outputs = np.full((len(points), len(next(iter(rows.values())))), np.nan)
        outputs[list(rows)] = list(rows.values())
        return outputs

    def _rows(self, points: torch.Tensor, batch: tuple[int, ...]) -> torch.Tensor:
        parts = points.split(list(map(math.prod, self.shapes)), dim=1)
        # Clones, because a module may change its input in place.
        samples = [
            part.reshape(batch + shape).clone()
            for part, shape in zip(parts, self.shapes, strict=True)
        ]
        return _as_rows(self.module(*samples), len(points))

    @contextlib.contextmanager
    def _differentiable_kernels(self) -> Iterator[None]:
        # Fused attention and cuDNN's recurrent layers have no second derivatives.
        on_gpu = self.device.type == "cuda"
        cudnn = torch.backends.cudnn.flags(enabled=False) if on_gpu else contextlib.nullcontext()
        with sdpa_kernel(SDPBackend.MATH), cudnn:
            yield


@contextlib.contextmanager
def recording_gradients() -> Iterator[None]:
    """Turn autograd on, whatever the caller has turned off."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


@contextlib.contextmanager
def leaving_no_trace(modules: Sequence[torch.nn.Module] = ()) -> Iterator[None]:
    """Run the user's `modules` in evaluation mode, then restore their modes and torch's state.

    Uses one thread: once started, torch's others busy-wait for longer than a small solve takes.
    """
    state, threads = torch.get_rng_state(), torch.get_num_threads()
    modes = {
        part: part.training for m in modules for part in m.modules() if hasattr(part, "training")
    }
    training = [m for m in modules if any(modes.get(part) for part in m.modules())]
    try:
        if threads > 1:
            torch.set_num_threads(1)
        for module in training:
            set_training(module, False)
        with torch.inference_mode(False), np.errstate(all="ignore"):
            yield
    finally:
        for module in training:
            set_training(module, modes.get(module, False))
        for part, was_training in modes.items():
            if part.training != was_training:
                part.training = was_training
        torch.set_rng_state(state)
        if threads > 1:
            torch.set_num_threads(threads)


def set_training(module: torch.nn.Module, mode: bool) -> None:
    # A module from torch.export has its mode built in, and refuses to change it.
    with contextlib.suppress(NotImplementedError):
        module.train(mode)


def in_working_style(caller: ModuleCaller, probes: Array) -> ModuleCaller:
    """The caller in the fastest style in which the points of a batch do not affect each other.

    Raises whatever the module does, if it runs in no style.
    """
    single, bare = replace(caller, style="single"), replace(caller, style="bare")
    try:
        together = caller.predict(probes)
    except Exception:
        together = None
    # A module that cannot take a batch was most likely written for bare samples.
    first, second = (bare, single) if together is None else (single, bare)
    try:
        apart = first.predict_where_defined(probes)
    except Exception as error:
        try:
            second.predict_where_defined(probes)
        except Exception:
            raise error from None
        return second
    if together is None or (np.isfinite(apart).any() and mismatch(together, apart, DOUBLE**0.5)):
        return first
    return caller


def _as_rows(output: Any, count: int) -> torch.Tensor:
    """Whatever a module returns for `count` samples, with a row for each."""
    if isinstance(output, Mapping):
        output = list(output.values())
    if isinstance(output, tuple | list) and output:
        return torch.cat([_as_rows(part, count) for part in output if part is not None], dim=1)
    if not isinstance(output, torch.Tensor) or not output.is_floating_point():
        found = output.dtype if isinstance(output, torch.Tensor) else type(output).__name__
        raise TypeError(f"it returns {found}, where tensors of real numbers are needed")
    return output.double().reshape(count, -1)
