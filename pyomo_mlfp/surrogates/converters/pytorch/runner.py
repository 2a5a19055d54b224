"""Call a module on rows of numbers, in the way that it was written to be called."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import mismatch
from pyomo_mlfp.surrogates.converters.pytorch.precision import Float64Mode

# A module that calls one of these may branch on its input, and must then see one point at a time.
_READING = {
    *("__bool__", "__float__", "__int__", "__index__", "__array__"),
    *("item", "tolist", "numpy", "equal", "allclose", "is_nonzero"),
}


@dataclass(frozen=True)
class ModuleCaller:
    """A module as a function from `(k, n_inputs)` to `(k, n_outputs)`.

    Attributes:
        style: The module is called on the whole "batch", on "single" samples as batches of one,
            or on "bare" samples without a batch axis.
    """

    module: torch.nn.Module
    shape: tuple[int, ...]
    device: torch.device
    style: Literal["batch", "single", "bare"] = "batch"

    def __call__(self, points: torch.Tensor, mode: Float64Mode | None = None) -> torch.Tensor:
        # Clones, because a module may change its input in place.
        samples = points.reshape(len(points), *self.shape)
        with mode or Float64Mode(), self._differentiable_kernels():
            if self.style == "batch":
                return as_rows(self.module(samples.clone()), len(points))
            parts = samples.split(1) if self.style == "single" else samples.unbind()
            return torch.cat([as_rows(self.module(part.clone()), 1) for part in parts])

    def tensor(self, points: Array) -> torch.Tensor:
        """The points on the module's device, ready to be differentiated by."""
        return torch.tensor(points, dtype=torch.float64, device=self.device, requires_grad=True)

    def predict(self, points: Array, mode: Float64Mode | None = None) -> Array:
        # With gradients on, since some modules differentiate inside `forward`.
        with recording_gradients():
            return self(self.tensor(points), mode).numpy(force=True)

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


def as_rows(output: Any, count: int) -> torch.Tensor:
    """Whatever a module returns for `count` samples, with a row for each."""
    if isinstance(output, Mapping):
        output = list(output.values())
    if isinstance(output, tuple | list) and output:
        return torch.cat([as_rows(part, count) for part in output if part is not None], dim=1)
    if not isinstance(output, torch.Tensor) or not output.is_floating_point():
        found = output.dtype if isinstance(output, torch.Tensor) else type(output).__name__
        raise TypeError(f"it returns {found}, where tensors of real numbers are needed")
    return output.double().reshape(count, -1)


def fitted_runner(runner: ModuleCaller, probes: Array) -> ModuleCaller:
    """The runner in the fastest style in which the points of a batch do not affect each other.

    Raises whatever the module does, if it runs in no style.
    """
    mode = Float64Mode()
    try:
        together = runner.predict(probes, mode)
    except Exception:
        together = None
    single, bare = replace(runner, style="single"), replace(runner, style="bare")
    # A module that cannot take a batch was most likely written for bare samples.
    first, second = (bare, single) if together is None else (single, bare)
    try:
        apart = first.predict(probes, mode)
    except Exception as error:
        try:
            second.predict(probes)
        except Exception:
            raise error from None
        return second
    may_branch = mode.called & _READING or _has_scripted_branch(runner.module)
    return first if together is None or may_branch or _differ(together, apart) else runner


def _has_scripted_branch(module: torch.nn.Module) -> bool:
    """No mode sees inside TorchScript."""
    graphs = (getattr(part, "inlined_graph", "") for part in module.modules())
    return any("prim::If" in str(graph) or "prim::Loop" in str(graph) for graph in graphs)


def _differ(a: Array, b: Array) -> bool:
    return bool(np.isfinite(b).any()) and mismatch(a, b, 1e-9) is not None
