"""Keras's layers in inference mode. Each takes its input, its options and its weights."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.keras.operations import activated
from pyomo_mlfp.surrogates.converters.keras.options import Options, in_places
from pyomo_mlfp.surrogates.converters.tracing import layers, reductions, windows
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, check_size, rearranged

MAX_TIME_STEPS = 1_000


def _axes(x: Symbol, axis: Any) -> list[int]:
    return sorted(int(a) % x.ndim for a in np.ravel([] if axis is None else axis))


def _along(values: Any, x: Symbol, axes: list[int], absent: float) -> Any:
    """Weights that have the sizes of `axes`, shaped to broadcast against `x`."""
    if values is None or np.size(values) == 1:
        return absent if values is None else np.ravel(values).astype(np.float64)
    return np.reshape(values, [size if axis in axes else 1 for axis, size in enumerate(x.shape)])


def _activated(x: Symbol, activation: Any) -> Symbol:
    """An activation is a name, or a layer without weights such as `LeakyReLU(0.1)`."""
    if not isinstance(activation, dict) or activation["module"] != "keras.layers":
        return activated(x, activation)
    if activation["class_name"] not in ("ReLU", "LeakyReLU", "ELU", "Softmax"):
        raise NotImplementedError(f"the activation {activation['class_name']} is not supported")
    options = Options(activation["config"])
    result = LAYERS[activation["class_name"]](x, options, [])
    options.check_all_read()
    return result


def _dense(x: Symbol, option: Options, weights: list[Array]) -> Symbol:
    kernel, bias = in_places(weights, True, option("use_bias"))
    return _activated(x.dense(kernel.T, bias), option("activation"))


def _relu(x: Symbol, option: Options, _: Any) -> Symbol:
    slope = option("negative_slope")
    return layers.clip(
        layers.leaky_relu(x, slope) if slope else x.apply("relu"), None, option("max_value")
    )


def _batch_normalization(x: Symbol, option: Options, weights: list[Array]) -> Symbol:
    named = in_places(weights, option("scale"), option("center"), True, True)
    axes = _axes(x, option("axis"))
    scale, shift, mean, variance = (
        _along(w, x, axes, a) for w, a in zip(named, (1.0, 0.0, 0.0, 1.0), strict=True)
    )
    return (x - mean) * (scale / np.sqrt(variance + option("epsilon"))) + shift


def _layer_normalization(x: Symbol, option: Options, weights: list[Array]) -> Symbol:
    scale, shift = in_places(weights, option("scale"), option("center"))
    axes = _axes(x, option("axis"))
    result = reductions.standardized(x, axes, option("epsilon"))
    return result.scaled(_along(scale, x, axes, 1.0), _along(shift, x, axes, 0.0))


def _rms_normalization(x: Symbol, option: Options, weights: list[Array]) -> Symbol:
    (scale,), axes = in_places(weights, True), _axes(x, option("axis"))
    return reductions.unit_mean_square(x, axes, option("epsilon")) * _along(scale, x, axes, 1.0)


def _normalization(x: Symbol, option: Options, weights: list[Array]) -> Symbol:
    given, axes = (option("mean"), option("variance")), _axes(x, option("axis"))
    statistics = in_places(weights, True, True, True)[:2] if given[0] is None else given
    mean, variance = (_along(values, x, axes, 0.0) for values in statistics)
    deviation = np.maximum(np.sqrt(variance), 1e-7)
    return x * deviation + mean if option("invert") else (x - mean) / deviation


def _channels_first(layer: Callable[..., Symbol]) -> Callable[..., Symbol]:
    """Let a layer that is written for the axes (batch, channel, ...) take either data format."""

    def apply(x: Symbol, option: Options, weights: list[Array]) -> Symbol:
        if option("data_format") == "channels_first":
            result = layer(x, option, weights)
        else:
            result = layer(rearranged(lambda a: np.moveaxis(a, -1, 1), x), option, weights)
            result = rearranged(lambda a: np.moveaxis(a, 1, -1), result)
        return _activated(result, option("activation", "linear"))

    return apply


def _layout(option: Options) -> dict[str, Any]:
    padding = {"valid": "NOTSET", "same": "SAME_UPPER", "causal": "NOTSET"}[option("padding")]
    return {"strides": np.ravel(option("strides")).tolist(), "auto_pad": padding}


def _convolution(x: Symbol, option: Options, weights: list[Array]) -> Symbol:
    kernel, bias = in_places(weights, True, option("use_bias"))
    gaps = list(option("dilation_rate"))
    pads = [gaps[0] * (len(kernel) - 1), 0] if option("padding") == "causal" else None
    filters = np.moveaxis(kernel, (-1, -2), (0, 1))
    return windows.convolution(
        x, filters, bias, group=option("groups", 1), dilations=gaps, pads=pads, **_layout(option)
    )


def _pooling(pool: Callable[..., Symbol], x: Symbol, option: Options, _: Any) -> Symbol:
    return pool(x, kernel_shape=np.ravel(option("pool_size")).tolist(), **_layout(option))


def _global_pooling(combine: Callable[..., Symbol], x: Symbol, option: Options, _: Any) -> Symbol:
    return reductions.reduced(combine, x, range(2, x.ndim), keepdims=option("keepdims"))


def _flatten(x: Symbol, option: Options, _: Any) -> Symbol:
    if option("data_format") == "channels_first" and x.ndim > 1:
        x = rearranged(lambda a: np.moveaxis(a, 1, -1), x)
    return x.reshape((1, -1))


def _repeat(x: Symbol, option: Options, _: Any) -> Symbol:
    check_size(x.size * option("n"))
    return x[:, None].broadcast_to((1, option("n"), x.size))


def _merge(combine: Callable[[Any, Any], Symbol], parts: list[Symbol], *_: Any) -> Symbol:
    if len({part.ndim for part in parts}) > 1:
        raise NotImplementedError("it merges values of different ranks")
    return reduce(combine, parts)


def _recurrent(kind: str, x: Symbol, option: Options, weights: list[Array]) -> Symbol:
    """SimpleRNN, LSTM or GRU, unrolled from a zero state."""
    kernel, recurrent, bias = in_places(weights, True, True, option("use_bias"))
    if x.shape[1] > MAX_TIME_STEPS:
        raise ValueError(
            f"there are {x.shape[1]:,} time steps, and the limit is {MAX_TIME_STEPS:,}"
        )
    if kind == "GRU" and not option("reset_after"):
        raise NotImplementedError("the option reset_after=False is not supported")
    biases = (*np.atleast_2d(np.zeros(kernel.shape[1]) if bias is None else bias), None)
    act = partial(_activated, activation=option("activation"))
    gate = partial(_activated, activation=option("recurrent_activation"))
    units, states = len(recurrent), []
    state = cell = x[:, 0].dense(np.zeros((units, x.shape[2])))
    for time in range(x.shape[1])[:: -1 if option("go_backwards") else 1]:
        fresh, kept = x[:, time].dense(kernel.T, biases[0]), state.dense(recurrent.T, biases[1])
        total = (fresh + kept).reshape((-1, 1, units))
        if kind == "LSTM":
            cell = gate(total[1]) * cell + gate(total[0]) * act(total[2])
            state = gate(total[3]) * act(cell)
        elif kind == "GRU":
            candidate = act(fresh[:, 2 * units :] + gate(total[1]) * kept[:, 2 * units :])
            state = candidate + gate(total[0]) * (state - candidate)
        else:
            state = act(total[0])
        states.append(state)
    return np.stack(states, axis=1) if option("return_sequences") else state  # type: ignore[return-value]


_INACTIVE = (
    *("Identity", "Dropout", "AlphaDropout", "GaussianDropout", "GaussianNoise"),
    *("SpatialDropout1D", "SpatialDropout2D", "SpatialDropout3D"),
)
_WINDOWED: dict[str, Callable[..., Symbol]] = {
    "Conv": _convolution,
    "MaxPooling": partial(_pooling, windows.max_pool),
    "AveragePooling": partial(_pooling, windows.average_pool),
    "GlobalMaxPooling": partial(_global_pooling, reductions.maximum_of),
    "GlobalAveragePooling": partial(_global_pooling, reductions.mean_of),
}

LAYERS: dict[str, Callable[[Any, Options, list[Array]], Any]] = {
    "Dense": _dense,
    "Activation": lambda x, option, _: _activated(x, option("activation")),
    "ReLU": _relu,
    # Keras 2 calls the slope alpha.
    "LeakyReLU": lambda x, option, _: layers.leaky_relu(
        x, option("negative_slope", option("alpha"))
    ),
    "PReLU": lambda x, _, weights: layers.leaky_relu(x, *in_places(weights, True)),
    "ELU": lambda x, option, _: layers.elu(x, option("alpha")),
    "Softmax": lambda x, option, _: (
        x - reductions.reduced(reductions.log_sum_exp_of, x, _axes(x, option("axis")))
    ).apply("exp"),
    "BatchNormalization": _batch_normalization,
    "LayerNormalization": _layer_normalization,
    "RMSNormalization": _rms_normalization,
    "Normalization": _normalization,
    "Rescaling": lambda x, option, _: x.scaled(
        np.array(option("scale")), np.array(option("offset"))
    ),
    "Flatten": _flatten,
    "Reshape": lambda x, option, _: x.reshape((1, *option("target_shape"))),
    "Permute": lambda x, option, _: rearranged(lambda a: a.transpose(0, *option("dims")), x),
    "RepeatVector": _repeat,
    "Concatenate": lambda parts, option, _: np.concatenate(parts, option("axis")),
    "Add": partial(_merge, operator.add),
    "Subtract": partial(_merge, operator.sub),
    "Multiply": partial(_merge, operator.mul),
    "Maximum": partial(_merge, layers.maximum),
    "Minimum": partial(_merge, layers.minimum),
    "Average": lambda parts, *_: _merge(operator.add, parts) / len(parts),
    **{kind: partial(_recurrent, kind) for kind in ("SimpleRNN", "LSTM", "GRU")},
    **dict.fromkeys(_INACTIVE, lambda x, *_: x),
    **{
        f"{name}{rank}D": _channels_first(layer)
        for name, layer in _WINDOWED.items()
        for rank in (1, 2, 3)
    },
}
