"""Find out, once, how far autograd can be trusted on a module."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import mismatch
from pyomo_mlfp.surrogates.converters.pytorch.autograd import AutogradModule, AutogradPass
from pyomo_mlfp.surrogates.converters.pytorch.precision import Float64Mode
from pyomo_mlfp.surrogates.converters.pytorch.runner import ModuleCaller

_KINKED = (
    *("relu", "leaky_relu", "prelu", "rrelu", "selu", "rnn_relu", "hard", "softshrink"),
    *("threshold", "abs", "clamp", "clip", "max", "min", "amax", "amin", "adaptive_max"),
    *("where", "sign", "floor", "ceil", "round", "sort", "topk", "median", "bool"),
)


def examined(runner: ModuleCaller, probes: Array) -> AutogradModule:
    """The predictor for a module that is seen to be a function with true gradients."""
    name, mode = type(runner.module).__name__, Float64Mode()
    outputs = runner.predict(probes, mode)
    if np.isfinite(outputs).any() and mismatch(runner.predict(probes), outputs, 1e-9):
        raise ValueError(
            f"{name} gives different outputs for the same inputs, even in evaluation mode. Remove "
            "what is random or remembered in its forward: F.dropout needs training=self.training."
        )
    smooth = not any(called.strip("_").startswith(_KINKED) for called in mode.called)
    predictor = AutogradModule(runner, outputs.shape[1], smooth)
    points = probes[np.isfinite(outputs).all(axis=1)]
    if not len(points):
        return predictor
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 1.5, (len(points), outputs.shape[1]))
    steps = 1e-5 * points * rng.uniform(0.5, 1.5, points.shape)
    here, ahead, behind = (AutogradPass(predictor, points + s * steps) for s in (0.0, 1.0, -1.0))
    _check_gradient(name, here, ahead, behind, weights, steps)
    changes = ahead.gradient(weights), behind.gradient(weights)
    try:
        bends = np.einsum("kij,kj->ki", here.hessian(weights), steps)
    except (RuntimeError, NotImplementedError):
        return replace(predictor, twice_differentiable=False)
    return replace(
        predictor,
        curved=smooth or bool(bends.any()),
        twice_differentiable=_mostly_agree(bends, *changes),
    )


def _check_gradient(
    name: str,
    here: AutogradPass,
    ahead: AutogradPass,
    behind: AutogradPass,
    weights: Array,
    steps: Array,
) -> None:
    advice = (
        "Its forward must stay within differentiable torch operations: no detach, no_grad, item, "
        "numpy or backward hook on values that depend on the input."
    )
    try:
        slopes = (here.gradient(weights) * steps).sum(axis=1)
    except RuntimeError as error:
        raise ValueError(f"Autograd cannot differentiate {name} ({error}). {advice}") from error
    sums = [(work.outputs * weights).sum(axis=1) for work in (ahead, behind)]
    if not _mostly_agree(slopes, sums[0], sums[1]):
        raise ValueError(f"Autograd's gradient of {name} does not match its outputs. {advice}")


def _mostly_agree(predicted: Array, ahead: Array, behind: Array) -> bool:
    """Compare with a central difference. A few points may lie beside a kink."""
    measured = 0.5 * (ahead - behind)
    error, change, size = (
        np.abs(part).reshape(len(part), -1).max(axis=1)
        for part in (predicted - measured, measured, ahead)
    )
    return bool(np.mean(error > 1e-3 * change + 1e-12 * size + 1e-15) < 0.4)
