"""Any torch module, differentiated by autograd."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.pytorch.caller import ModuleCaller, recording_gradients
from pyomo_mlfp.surrogates.differences import differenced_hessian
from pyomo_mlfp.surrogates.predictor import Pass, Predictor

# The most rows (points times directions) that go through the module at once.
_ROWS = 4096


@dataclass(frozen=True, eq=False)
class AutogradModule(Predictor):
    """A module with no closed form.

    Attributes:
        twice_differentiable: False where autograd has no second derivative of some operation.
            The Hessian then comes from differences of the exact gradient.
    """

    caller: ModuleCaller
    name: str
    width: int
    smooth: bool = True
    curved: bool = True
    twice_differentiable: bool = True

    @property
    def n_inputs(self) -> int:
        return self.caller.n_inputs

    @property
    def n_outputs(self) -> int:
        return self.width

    @property
    def is_smooth(self) -> bool:
        return self.smooth

    @property
    def has_curvature(self) -> bool:
        return self.curved

    @property
    def description(self) -> str:
        return f"torch module {self.name} (autograd)"

    def at(self, points: Array) -> Pass:
        return AutogradPass(self, points)

    def predict(self, points: Array) -> Array:
        outputs = np.empty((len(points), self.width))
        for start in range(0, len(points), _ROWS):
            outputs[start : start + _ROWS] = self.caller.predict(points[start : start + _ROWS])
        return outputs


class AutogradPass:
    """One forward pass, whose graph serves all the derivatives."""

    def __init__(self, predictor: AutogradModule, points: Array) -> None:
        self._predictor, self._points = predictor, points
        with recording_gradients():
            self._x = predictor.caller.tensor(points)
            self._y = predictor.caller(self._x)
        self.outputs = self._y.numpy(force=True)

    @cached_property
    def jacobian(self) -> Array:
        with recording_gradients():
            return _jacobian(self._y, self._x)

    def hessian(self, weights: Array) -> Array:
        if not self._predictor.twice_differentiable:
            return differenced_hessian(
                lambda points: AutogradPass(self._predictor, points).gradient(weights), self._points
            )
        with recording_gradients():
            hessian = _jacobian(self._gradient(weights, differentiable=True), self._x)
        return 0.5 * (hessian + hessian.transpose(0, 2, 1))

    def gradient(self, weights: Array) -> Array:
        """Per point, the outputs' gradients summed with `weights`."""
        with recording_gradients():
            return self._gradient(weights, differentiable=False).numpy(force=True)

    def _gradient(self, weights: Array, *, differentiable: bool) -> torch.Tensor:
        return _pull_back(self._y, self._x, self._x.new_tensor(weights), differentiable)


def _jacobian(y: torch.Tensor, x: torch.Tensor) -> Array:
    """`dy/dx` row by row. Rows are independent, so one backward pass serves them all."""
    count, width = y.shape
    directions = torch.eye(width, dtype=y.dtype, device=y.device)[:, None].expand(-1, count, -1)
    pieces = [_pull_back_many(y, x, piece) for piece in directions.split(max(1, _ROWS // count))]
    return torch.cat(pieces).numpy(force=True).transpose(1, 0, 2)


def _pull_back_many(y: torch.Tensor, x: torch.Tensor, directions: torch.Tensor) -> torch.Tensor:
    if len(directions) > 1 and y.requires_grad:
        try:
            (rows,) = torch.autograd.grad(
                y, x, directions, retain_graph=True, is_grads_batched=True
            )
            return rows
        except Exception:
            # Some backward functions cannot be vectorised. Any other fault recurs in the loop.
            pass
    return torch.stack([_pull_back(y, x, direction, False) for direction in directions])


def _pull_back(
    y: torch.Tensor, x: torch.Tensor, direction: torch.Tensor, differentiable: bool
) -> torch.Tensor:
    if not y.requires_grad:
        return torch.zeros_like(x)
    return torch.autograd.grad(
        y, x, direction, retain_graph=True, create_graph=differentiable, materialize_grads=True
    )[0]
