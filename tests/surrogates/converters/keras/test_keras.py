import contextlib
import importlib.util
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pyomo_mlfp as mlfp
from tests.surrogates.converters.keras.models import (
    BUILDERS,
    L,
    built,
    keras,
    own_prediction,
    stack,
)
from tests.surrogates.storage.sample import places

# Keras's variables do not take numpy's `copy` argument.
pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")


def assert_predicts(surrogate, model):
    points = np.random.default_rng(1).normal(0, 2, (6, surrogate.n_inputs))
    assert_allclose(surrogate.predict(points), own_prediction(model, points), rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("name", BUILDERS)
def test_a_model_and_its_file(name, tmp_path):
    model = built(name)
    model.save(tmp_path / "model.keras")
    assert_predicts(mlfp.as_surrogate(tmp_path / "model.keras"), model)
    assert_predicts(mlfp.as_surrogate(model), model)


def test_a_chain_becomes_a_plain_network():
    assert "network 3-5-4-2 (tanh, relu)" in repr(mlfp.as_surrogate(built("dense")))


def test_the_files_that_idaes_ships():
    found = importlib.util.find_spec("idaes") or pytest.skip("IDAES is not installed")
    folder = Path(found.origin).parent / "core" / "surrogate"
    path = folder / "tests" / "data" / "keras_models" / "PT_data_2_10_10_2_sigmoid.keras"
    assert_predicts(mlfp.as_surrogate(path), keras.saving.load_model(path, compile=False))
    written_by_keras_2 = folder / "plotting/tests/keras_surrogate/idaes_keras_model.keras"
    assert "network" in repr(mlfp.as_surrogate(written_by_keras_2))


class Reactor(keras.Model):
    def __init__(self):
        super().__init__()
        self.hidden, self.head = L.Dense(3, lambda z: z * keras.ops.tanh(z)), L.Dense(1)

    def call(self, x):
        return self.head(x + self.hidden(x))


@pytest.mark.skipif(keras.backend.backend() != "torch", reason="needs the torch back end")
@pytest.mark.parametrize(
    "build", [Reactor, lambda: stack((3,), L.Lambda(lambda x: x**2), L.Dense(1))]
)
def test_a_model_with_its_own_code_is_traced(build, tmp_path):
    model, points = build(), np.random.default_rng(0).normal(size=(4, 3))
    expected = model.predict(points, verbose=0)
    mlfp.as_surrogate(model).save(tmp_path / "model")
    assert_allclose(mlfp.load(tmp_path / "model").predict(points), expected, atol=1e-5)


def test_a_long_series_is_not_unrolled():
    with pytest.raises(ValueError, match="time steps, and the limit is 1,000"):
        mlfp.as_surrogate(stack((None, 1), L.SimpleRNN(1)), input_shape=(1001, 1))


def test_open_axes_and_missing_weights_are_explained():
    model = stack((None, 2), L.Conv1D(1, 2))
    with pytest.raises(ValueError, match=r"open size.*input_shape"):
        mlfp.as_surrogate(model)
    assert mlfp.as_surrogate(model, input_shape=(4, 2)).n_outputs == 3
    with pytest.raises(ValueError, match="no weights yet"):
        mlfp.as_surrogate(keras.Sequential([L.Dense(1)]))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("keras") / "dense.keras"
    built("dense").save(path)
    return path


def rewritten(path, name, change):
    target = path.with_name("changed.keras")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(target, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return target


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"class_name": "Dense"',
            '"class_name": "Lambda"',
            "Lambda layer.*not supported.*load_model",
        ),
        ('"module": "keras.layers"', '"module": "mine"', "Dense layer.*not supported"),
        ('"Sequential"', '"Reactor"', "Reactor is defined by Python code"),
        ('"tanh"', '"sparsemax"', "activation 'sparsemax' is not supported"),
        ('"units": 5', '"units": 5, "gain": 2', "option gain=2 is not supported"),
        ('"use_bias": true', '"use_bias": false', "2 arrays of weights, not 1"),
        ("[null, 3]", "[null, 4]", "do not fit"),
        ("[null, 3]", "[null, 3000000]", "from 1 to 1,000,000"),
        ("{", "", "damaged"),
    ],
)
def test_what_a_file_cannot_show_is_refused(saved, old, new, message):
    path = rewritten(saved, "config.json", lambda text: text.decode().replace(old, new))
    with pytest.raises(ValueError, match=message):
        mlfp.as_surrogate(path)


@pytest.mark.parametrize("how", ["link", "external", "hollow"])
def test_weights_must_lie_in_the_file(saved, how):
    import h5py

    def change(content):
        buffer, name = io.BytesIO(content), "layers/dense/vars/1"
        with h5py.File(buffer, "r+") as file:
            del file[name]
            if how == "link":
                file[name] = h5py.ExternalLink(str(saved.with_name("other.h5")), "bias")
            elif how == "external":
                file.create_dataset(name, (5,), "f", external=[(str(saved), 0, 20)])
            else:
                file.create_dataset(name, (10**11,), "f")
        return buffer.getvalue()

    with pytest.raises(ValueError, match=r"another file|claim more|1 arrays of weights"):
        mlfp.as_surrogate(rewritten(saved, "model.weights.h5", change))


@pytest.mark.parametrize("limit", ["file.MAX_BYTES", "file.MAX_CONFIG_BYTES", "graph.MAX_LAYERS"])
def test_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(f"pyomo_mlfp.surrogates.converters.keras.{limit}", 2)
    with pytest.raises(ValueError, match="limit"):
        mlfp.as_surrogate(saved)


@given(st.integers(0, 10**4), st.sampled_from([None, -1, 10**12, 0.5, "exp", [], {}, True]))
def test_any_changed_field_gives_a_model_or_a_value_error(saved, number, value):
    def change(text):
        found = list(places(description := json.loads(text)))
        entry, key = found[number % len(found)]
        entry[key] = value
        return json.dumps(description)

    with contextlib.suppress(ValueError):
        assert mlfp.as_surrogate(rewritten(saved, "config.json", change)).n_outputs == 2
