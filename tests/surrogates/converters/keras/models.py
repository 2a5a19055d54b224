"""Small Keras models, with weights that training would leave away from their defaults."""

import os
import warnings
from functools import cache

import numpy as np
import pytest

os.environ.setdefault("KERAS_BACKEND", "torch")
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    keras = pytest.importorskip("keras")
L = keras.layers


def stack(shape, *layers):
    return keras.Sequential([keras.Input(shape), *layers])


def normalized():
    scaler = L.Normalization()
    scaler.build((None, 3))
    return stack(
        (3,),
        scaler,
        L.Dense(4, "swish"),
        L.BatchNormalization(scale=False),
        L.Dropout(0.5),
        L.Dense(4, "gelu", use_bias=False),
        L.LayerNormalization(),
        L.RMSNormalization(),
        L.Normalization(mean=[1.0, 2, 3, 4], variance=4.0 * np.ones(4), invert=True),
        L.Rescaling(0.1, 0.2),
        L.Dense(2, "softmax"),
    )


def branches():
    a, b = keras.Input((2,)), keras.Input((1,))
    shared, inner = L.Dense(3, "tanh"), keras.Input((3,))
    nested = keras.Model(inner, L.Dense(3, "softplus")(inner))
    joined = L.Concatenate()([a * 2.0 + 1.0, keras.ops.sin(b)])
    hidden = shared(L.Add()([joined, stack((3,), L.Dense(3, "elu"))(shared(joined))]))
    gated = L.Multiply()([hidden, L.Dense(3, "sigmoid")(nested(hidden))])
    return keras.Model([a, b], {"z": gated[:, :2], "y": nested(gated)})


def activations():
    x = keras.Input((2,))
    names = "selu celu mish softsign leaky_relu relu6 hard_tanh hard_sigmoid hard_silu log_sigmoid"
    names += " soft_shrink tanh_shrink squareplus glu log_softmax"
    layers = [
        L.ReLU(2.0, 0.1),
        L.LeakyReLU(),
        L.PReLU(),
        L.ELU(0.5),
        L.Softmax(),
        L.Dense(2, L.LeakyReLU(0.1)),
    ]
    layers += map(L.Activation, names.split())
    return keras.Model(x, L.Concatenate()([layer(x) for layer in layers]))


BUILDERS = {
    "dense": lambda: stack((3,), L.Dense(5, "tanh"), L.Dense(4, "relu"), L.Dense(2)),
    "normalized": normalized,
    "branches": branches,
    "activations": activations,
    "images": lambda: stack(
        (5, 4, 2),
        L.Conv2D(4, (2, 3), strides=(2, 1), padding="same", groups=2, activation="tanh"),
        L.MaxPooling2D(2, 1),
        L.AveragePooling2D(2),
        L.Flatten(),
    ),
    "series": lambda: stack(
        (4, 2), L.Conv1D(3, 2, padding="causal", dilation_rate=2), L.GlobalAveragePooling1D()
    ),
    "recurrent": lambda: stack(
        (3, 1),
        L.LSTM(2, return_sequences=True),
        L.GRU(2, return_sequences=True, go_backwards=True),
        L.SimpleRNN(2),
    ),
}


@cache
def built(name):
    model, rng = BUILDERS[name](), np.random.default_rng(0)
    for variable in model.weights:
        if "float" in variable.dtype:
            values = rng.normal(0, 0.7, variable.shape)
            variable.assign(np.abs(values) if "variance" in variable.name else values)
    for layer in model.layers:
        getattr(layer, "finalize_state", lambda: None)()
    return model


def own_prediction(model, points):
    shapes = [tensor.shape[1:] for tensor in model.inputs]
    parts = np.split(points, np.cumsum([np.prod(shape) for shape in shapes])[:-1], axis=1)
    given = [part.reshape(-1, *shape) for part, shape in zip(parts, shapes, strict=True)]
    outputs = keras.tree.flatten(model.predict(given if given[1:] else given[0], verbose=0))
    return np.hstack([output.reshape(len(points), -1) for output in outputs])
