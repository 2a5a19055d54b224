import contextlib
import json
import os
import pickle

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors import safe_open
from torch import nn

from pyomo_mlfp import as_surrogate, load
from pyomo_mlfp.surrogates.storage import file
from pyomo_mlfp.surrogates.storage.structure import stored_kinds
from tests.surrogates import catalogue
from tests.surrogates.storage.sample import PATH, POINTS, every_kind, places
from tests.surrogates.torch_reference import perceptron


def parts(path):
    with safe_open(path, "np") as stored:
        return json.loads(stored.metadata()[file._KEY]), safetensors.numpy.load_file(path)


def rewrite(path, record, arrays):
    record = record | {"sha256": file._digest(record["surrogate"], arrays)}
    path.write_bytes(safetensors.numpy.save(arrays, {file._KEY: json.dumps(record)}))


def assert_same_bits(original, restored, points):
    weights = np.arange(1.0, original.n_outputs + 1)
    for rows in (points, points[0]):
        np.testing.assert_array_equal(restored.predict(rows), original.predict(rows))
        before, after = original.at(rows), restored.at(rows)
        np.testing.assert_array_equal(after.jacobian, before.jacobian)
        np.testing.assert_array_equal(after.hessian(weights), before.hessian(weights))
    assert repr(restored) == repr(original)


@pytest.fixture(scope="module")
def small():
    return as_surrogate(perceptron([2, 3, 1], nn.LeakyReLU), input_names=["θ", "p"])


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("storage") / "model.mlfp"


def test_every_kind_comes_back_bit_for_bit(scratch):
    every_kind().save(scratch)
    assert_same_bits(every_kind(), load(scratch), POINTS)


@pytest.mark.parametrize("name", catalogue.ESTIMATORS | catalogue.CONSTANT_LEAVES)
def test_every_estimator_comes_back_bit_for_bit(scratch, name):
    surrogate = as_surrogate(catalogue.fitted(name))
    surrogate.save(scratch)
    assert_same_bits(surrogate, load(scratch), catalogue.points(5, seed=1))


SAMPLES = sorted(PATH.parent.glob("*.mlfp"))


def test_the_stored_samples_hold_every_kind():
    text = json.dumps([parts(path)[0] for path in SAMPLES])
    assert [kind for kind in stored_kinds() if f'"kind": "{kind}"' not in text] == []


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_stored_sample_still_reads_the_same(path):
    expected = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    np.testing.assert_allclose(load(path).predictor.predict(POINTS), expected, rtol=1e-10)


def test_categories_and_the_worst_inputs_are_stored():
    surrogate = load(PATH.with_name("categories_and_splines.mlfp"))
    assert surrogate.categories == {"solvent": ("MEA", "DEA")}
    assert surrogate.errors["a"].worst_inputs == ((0.0, 0.5), (1.0, 0.25))
    assert all(error.worst_inputs == () for error in load(PATH).errors.values())


def test_a_module_that_only_autograd_runs_is_refused(tmp_path):
    surrogate = as_surrogate(perceptron([2, 3, 2]).append(nn.Hardshrink()))
    with pytest.raises(TypeError, match=r"Sequential \(autograd\).*state_dict"):
        surrogate.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_a_failed_save_leaves_the_old_file(tmp_path, small, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    (tmp_path / "model").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        small.save(tmp_path / "model")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_a_loaded_surrogate_outlives_its_file(scratch, small):
    small.save(scratch)
    restored = load(scratch)
    scratch.write_bytes(b"")
    assert_same_bits(small, restored, np.ones((2, 2)))


@pytest.mark.parametrize(
    "content",
    [pickle.dumps(print), b"x,y\n1,2\n3,4\n", safetensors.numpy.save({"weight": np.ones(2)})],
)
def test_a_foreign_file(scratch, content):
    scratch.write_bytes(content)
    with pytest.raises(ValueError, match=r"not a file that Surrogate\.save wrote"):
        load(scratch)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "newer pyomo_mlfp: it holds format version 2"),
        ('"network"', '"os.system"', "newer pyomo_mlfp: it holds a model of kind 'os.system'"),
        ('"biases"', '"masks"', "newer pyomo_mlfp: it holds a field 'masks'"),
        ('"identity"', "7", "damaged: the field 'activations' of 'network' has the wrong type"),
        ('"array": "1"', '"array": "0"', "damaged"),
        ('"transposed": false', '"transposed": true', "damaged: Layer 1"),
        ('"domain": null', f'"domain": {"[" * 200}{"]" * 200}', "nested more than 100 deep"),
    ],
)
def test_a_newer_or_inconsistent_file(scratch, small, old, new, message):
    small.save(scratch)
    record, arrays = parts(scratch)
    rewrite(scratch, json.loads(json.dumps(record).replace(old, new)), arrays)
    with pytest.raises(ValueError, match=message):
        load(scratch)


def test_a_header_that_claims_more_than_the_file_holds(scratch):
    scratch.write_bytes((10**11).to_bytes(8, "little") + b"{}")
    with pytest.raises(ValueError, match="claims 100,000,000,000 bytes, but the file has 10"):
        load(scratch)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_HEADER_BYTES", "MAX_WIDTH"])
def test_limits(scratch, small, monkeypatch, limit):
    small.save(scratch)
    monkeypatch.setattr(file, limit, 1)
    with pytest.raises(ValueError, match="the limit"):
        load(scratch)


@given(st.floats(0, 1, exclude_max=True))
def test_any_truncation_is_noticed(scratch, small, fraction):
    small.save(scratch)
    content = scratch.read_bytes()
    scratch.write_bytes(content[: int(fraction * len(content))])
    with pytest.raises(ValueError, match="truncated"):
        load(scratch)


@settings(max_examples=60)
@given(st.integers(0, 10**4), st.integers(1, 255))
def test_a_changed_byte_never_changes_a_prediction(scratch, small, place, mask):
    small.save(scratch)
    content = bytearray(scratch.read_bytes())
    content[place % len(content)] ^= mask
    scratch.write_bytes(content)
    with contextlib.suppress(ValueError):
        assert_same_bits(small, load(scratch), np.ones((2, 2)))


@settings(max_examples=40)
@given(st.integers(0, 10**4), st.sampled_from([None, -1, 10**12, 0.5, "exp", [], {}, True]))
def test_any_changed_field_gives_a_model_or_a_value_error(scratch, number, value):
    record, arrays = parts(PATH)
    found = list(places(record["surrogate"]))
    entry, key = found[number % len(found)]
    entry[key] = value
    rewrite(scratch, record, arrays)
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        restored = load(scratch)
        assert restored.predict(POINTS).shape == (len(POINTS), restored.n_outputs)
