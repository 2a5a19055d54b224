"""Convolutions and pooling, in any number of dimensions, as sparse steps.

Values have the axes (batch, channel, ...), and the options carry ONNX's names and meanings.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Indices
from pyomo_mlfp.surrogates.converters.tracing.layers import per_channel
from pyomo_mlfp.surrogates.converters.tracing.reductions import maximum_of, mean_of, sum_of
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, check_size, weighted_sums
from pyomo_mlfp.surrogates.networks.steps import Sparse


def _windows(
    shape: Sequence[int],
    *,
    kernel_shape: Sequence[int],
    strides: Sequence[int] | None = None,
    dilations: Sequence[int] | None = None,
    pads: Sequence[int] | None = None,
    auto_pad: str = "NOTSET",
    ceil_mode: int = 0,
) -> Indices:
    """Which element lies at each place of each window, and -1 in the padding.

    Shape `(batch, channels, *windows along each axis, kernel size)`.
    """
    rank = len(shape) - 2
    strides, dilations = strides or [1] * rank, dilations or [1] * rank
    pads = pads or [0] * (2 * rank)
    if len(kernel_shape) != rank or min(*kernel_shape, *strides, *dilations) < 1 or min(pads) < 0:
        raise ValueError(f"its kernel, strides or pads do not fit values of shape {tuple(shape)}")
    places = np.arange(math.prod(shape)).reshape(shape)
    for axis, (size, kernel) in enumerate(zip(shape[2:], kernel_shape, strict=True)):
        stride, reach = strides[axis], (kernel - 1) * dilations[axis] + 1
        before, after = pads[axis], pads[axis + rank]
        if auto_pad in ("SAME_UPPER", "SAME_LOWER"):
            total = max(0, (size - 1) // stride * stride + reach - size)
            before = (total + (auto_pad == "SAME_LOWER")) // 2
            after = total - before
        room = size + before + after - reach
        count = room // stride + 1
        # With ceil_mode a last window may overhang, if it starts before the padding.
        count += bool(ceil_mode and room % stride and count * stride < size + before)
        if count < 1:
            raise ValueError(f"its kernel is larger than values of shape {tuple(shape)}")
        check_size(places.size // size * count * kernel)
        positions = np.arange(count)[:, None] * stride + np.arange(kernel) * dilations[axis]
        positions = np.where((before <= positions) & (positions < before + size), positions, -1)
        along = np.moveaxis(places, axis + 2, -1)
        taken = np.where(positions >= 0, along[..., np.maximum(positions - before, 0)], -1)
        places = np.moveaxis(taken, -2, axis + 2)
    return places.reshape(*places.shape[: rank + 2], -1)


def convolution(x: Symbol, kernel: Any, bias: Any = None, *, group: int = 1, **layout: Any) -> Any:
    kernel = np.asarray(kernel)
    windows = _windows(x.shape, **layout | {"kernel_shape": kernel.shape[2:]})
    batch, _, *grid, size = windows.shape
    # Axes: batch, group, filter in the group, window, then channel in the group and place in one.
    places = windows.reshape(batch, group, 1, kernel.shape[1], math.prod(grid), size)
    places = places.swapaxes(3, 4).reshape(batch, group, 1, math.prod(grid), -1)
    weights = kernel.reshape(group, len(kernel) // group, 1, -1)
    shift = 0.0 if bias is None else np.asarray(bias).reshape(group, -1, 1)
    shape = (batch, group, len(kernel) // group, math.prod(grid))
    return weighted_sums([x], places, weights, shape, shift).reshape((batch, len(kernel), *grid))


def transposed_convolution(
    x: Symbol,
    kernel: Any,
    bias: Any = None,
    *,
    group: int = 1,
    output_padding: Sequence[int] | None = None,
    **layout: Any,
) -> Symbol:
    """The transpose of the convolution that leads from the result's shape to that of `x`."""
    strides, dilations = (np.array(layout.get(name, 1)) for name in ("strides", "dilations"))
    reach, sizes = dilations * (np.array(kernel.shape[2:]) - 1) + 1, np.array(x.shape[2:])
    unpadded = strides * (sizes - 1) + reach + (output_padding or 0)
    mode = layout.pop("auto_pad", "NOTSET")
    if "output_shape" in layout or mode.startswith("SAME"):
        total = unpadded - layout.pop("output_shape", strides * sizes)[-len(sizes) :]
        # A larger result than the kernel reaches has further elements at its end.
        unpadded, total = unpadded - np.minimum(total, 0), np.maximum(total, 0)
        before = total // 2 if mode == "SAME_UPPER" else total - total // 2
        layout["pads"] = [*before.tolist(), *(total - before).tolist()]
    grid = unpadded - np.reshape(layout.get("pads", [0, 0]), (2, -1)).sum(axis=0)
    shape = (x.shape[0], kernel.shape[1] * group, *grid.tolist())
    check_size(math.prod(shape))
    forward = convolution(Symbol([], 0, shape), kernel, group=group, **layout)
    if forward.shape != x.shape:
        raise ValueError(f"its kernel or its padding do not fit values of shape {x.shape}")
    step, zeros = forward.steps[0], np.zeros(math.prod(shape))
    result = x.then(
        Sparse((x.number,), step.columns, step.rows, step.entries, x.size, zeros), shape
    )
    return result if bias is None else result + per_channel(bias, result)


def average_pool(x: Symbol, *, count_include_pad: int = 0, **layout: Any) -> Symbol:
    windows = _windows(x.shape, **layout)
    if not count_include_pad or not layout.get("ceil_mode"):
        return sum_of(x, windows) / windows.shape[-1] if count_include_pad else mean_of(x, windows)
    # The pads count, but not the places where a last window overhangs them.
    pads = np.reshape(layout.pop("pads", None) or [0, 0], (2, -1)).sum(axis=0)
    padded = _windows((1, 1, *(pads + x.shape[2:]).tolist()), **layout)
    return sum_of(x, windows) / (padded[tuple(map(slice, windows.shape))] >= 0).sum(axis=-1)


def max_pool(x: Symbol, *, storage_order: int = 0, **layout: Any) -> Symbol:
    return maximum_of(x, _windows(x.shape, **layout))
