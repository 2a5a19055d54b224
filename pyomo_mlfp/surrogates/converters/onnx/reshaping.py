"""ONNX's operators that make constants or move elements.

Newer operator sets give as inputs what older ones gave as attributes; both forms are taken.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.onnx.reading import is_real, onnx
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, check_size, rearranged


def _integers(values: Any) -> list[int]:
    return [int(value) for value in np.asarray(values).reshape(-1)]


def _either(as_input: Any, as_attribute: Any) -> list[int]:
    return _integers(as_attribute if as_input is None else as_input)


def _constant(**attribute: Any) -> np.ndarray:
    (value,) = attribute.values()
    return np.asarray(value)


def _constant_of_shape(shape: Any, *, value: Any = 0.0) -> np.ndarray:
    check_size(math.prod(_integers(shape)))
    return np.full(_integers(shape), np.reshape(value, ()))


def _range(start: Any, stop: Any, step: Any) -> np.ndarray:
    check_size(int((stop - start) / step))
    return np.arange(start.item(), stop.item(), step.item())


def _cast(x: Any, *, to: int, saturate: int = 1) -> Any:
    if isinstance(x, np.ndarray | np.generic):
        return x.astype(
            np.float64 if is_real(to) else bool if to == onnx.TensorProto.BOOL else np.int64
        )
    if not is_real(to):
        raise NotImplementedError("it rounds values that depend on the input")
    return x


def _cast_like(x: Any, model: Any, *, saturate: int = 1) -> Any:
    real = isinstance(model, Symbol) or model.dtype.kind == "f"
    return _cast(x, to=onnx.TensorProto.DOUBLE if real else onnx.TensorProto.INT64)


def _reshape(x: Any, shape: Any, *, allowzero: int = 0) -> Any:
    sizes = enumerate(_integers(shape))
    return x.reshape([size if size or allowzero else x.shape[axis] for axis, size in sizes])


def _squeeze(x: Any, axes_input: Any = None, *, axes: Any = ()) -> Any:
    return rearranged(lambda a: np.squeeze(a, tuple(_either(axes_input, axes)) or None), x)


def _unsqueeze(x: Any, axes_input: Any = None, *, axes: Any = ()) -> Any:
    return rearranged(lambda a: np.expand_dims(a, tuple(_either(axes_input, axes))), x)


def _concat(*parts: Any, axis: int) -> Any:
    check_size(sum(part.size for part in parts))
    return rearranged(lambda *arrays: np.concatenate(arrays, axis), *parts)


def _split(
    x: Any, sizes_input: Any = None, *, axis: int = 0, split: Any = (), num_outputs: int
) -> tuple[Any, ...]:
    sizes = _either(sizes_input, split) or [-(-x.shape[axis] // num_outputs)] * num_outputs
    ends = np.cumsum(sizes)
    return tuple(_slice(x, end - size, end, axis) for size, end in zip(sizes, ends, strict=True))


def _slice(x: Any, *inputs: Any, **attributes: Any) -> Any:
    given = dict(zip(("starts", "ends", "axes", "steps"), inputs, strict=False)) | attributes
    starts, ends = _integers(given["starts"]), _integers(given["ends"])
    axes = _either(given.get("axes"), range(len(starts)))
    steps = _either(given.get("steps"), [1] * len(starts))
    index = [slice(None)] * x.ndim
    for axis, start, end, step in zip(axes, starts, ends, steps, strict=True):
        index[axis] = slice(start, end, step)
    return rearranged(lambda a: a[tuple(index)], x)


def _gather(x: Any, indices: Any, *, axis: int = 0) -> Any:
    check_size(x.size // x.shape[axis] * indices.size)
    return rearranged(lambda a: np.take(a, np.asarray(indices), axis), x)


def _expand(x: Any, shape: Any) -> Any:
    full = np.broadcast_shapes(x.shape, tuple(_integers(shape)))
    check_size(math.prod(full))
    return rearranged(lambda a: np.broadcast_to(a, full), x)


def _tile(x: Any, repeats: Any) -> Any:
    check_size(x.size * math.prod(max(count, 1) for count in _integers(repeats)))
    return rearranged(lambda a: np.tile(a, _integers(repeats)), x)


def _pad(
    x: Any,
    pads_input: Any = None,
    value_input: Any = None,
    axes: Any = None,
    *,
    mode: Any = "constant",
    pads: Any = (),
    value: float = 0.0,
) -> Any:
    if mode not in ("constant", "reflect", "edge", "wrap"):
        raise NotImplementedError(f"it has the mode {mode!r}")
    widths = np.zeros((x.ndim, 2), dtype=np.int64)
    widths[_either(axes, range(x.ndim))] = np.reshape(_either(pads_input, pads), (2, -1)).T
    check_size(
        math.prod(
            n + max(pair[0], 0) + max(pair[1], 0)
            for n, pair in zip(x.shape, widths.tolist(), strict=True)
        )
    )
    # Negative pads remove elements.
    kept = tuple(
        slice(max(-a, 0), n + min(b, 0)) for n, (a, b) in zip(x.shape, widths.tolist(), strict=True)
    )
    x, widths = x[kept], np.maximum(widths, 0)
    if mode != "constant":
        return rearranged(lambda a: np.pad(a, widths, mode), x)
    filling = np.reshape(value if value_input is None else value_input, ())
    return rearranged(lambda a, fill: np.pad(a, widths, constant_values=fill), x, filling)


OPERATORS: dict[str, Callable[..., Any]] = {
    "Identity": lambda x: x,
    "Constant": _constant,
    "ConstantOfShape": _constant_of_shape,
    "Cast": _cast,
    "CastLike": _cast_like,
    "Shape": lambda x, *, start=0, end=None: np.array(x.shape[start:end], dtype=np.int64),
    "Size": lambda x: np.array(x.size, dtype=np.int64),
    "Range": _range,
    "ArrayFeatureExtractor": lambda x, columns: _gather(x, np.ravel(columns), axis=-1),
    "Reshape": _reshape,
    "Flatten": lambda x, *, axis=1: x.reshape((math.prod(x.shape[:axis]), -1)),
    "Squeeze": _squeeze,
    "Unsqueeze": _unsqueeze,
    "Transpose": lambda x, *, perm=None: rearranged(lambda a: np.transpose(a, perm), x),
    "Concat": _concat,
    "Split": _split,
    "Slice": _slice,
    "Gather": _gather,
    "Expand": _expand,
    "Tile": _tile,
    "Pad": _pad,
}
