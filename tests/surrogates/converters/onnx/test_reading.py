import contextlib

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_mlfp import as_surrogate, load
from pyomo_mlfp.surrogates.converters.onnx import reading
from tests.surrogates.converters.onnx.graphs import assert_converts, dense_model, model_of, node

OUTSIDE = "convx1_gemmx1 gemm_not_transB gemm_transB keras_linear_131_relu keras_linear_131_sigmoid"


@pytest.mark.parametrize("name", OUTSIDE.split())
def test_other_peoples_files(outside_data, tmp_path, name):
    surrogate = assert_converts(outside_data / "onnx" / f"{name}.onnx")
    surrogate.save(tmp_path / "saved")
    points = np.random.default_rng(0).normal(size=(4, surrogate.n_inputs))
    np.testing.assert_array_equal(
        load(tmp_path / "saved").predict(points), surrogate.predict(points)
    )


def test_unsupported_operators_are_all_named():
    nodes = [node("Floor", "x", "a"), node("Tanh", "a", "b", domain="mine"), node("LSTM", "b")]
    with pytest.raises(ValueError, match=r"operators Floor, LSTM, mine\.Tanh\. .*Supported.*Gemm"):
        as_surrogate(model_of(nodes))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (model_of([node("MatMul", "x w")], w=(5, 2)), "MatMul node 'y', weights .* do not fit"),
        (model_of([node("MatMul", "x w")], w=np.full((4, 2), np.nan)), "'w' are not finite"),
        (model_of([node("Tanh", sharpness=2.0)]), "Tanh node 'y'.*sharpness"),
        (model_of([node("Cast", to=onnx.TensorProto.INT64)]), "rounds values"),
        (model_of([node("Add", "x ghost")]), "'ghost' is never computed"),
        (model_of([node("Identity", "c")], c=(2,)), "do not depend on its inputs"),
        (model_of([node("Tanh")], shape=(10**6, 10**6)), "claims 1,000,000,000,000 inputs"),
        (model_of([node("ConstantOfShape", "s")], s=[10**6, 10**6]), "the limit is"),
        (model_of([node("Tile", "x s")], s=[10**6, 10**6]), "the limit is"),
        (model_of([node("Expand", "x s")], s=[10**12, 4]), "the limit is"),
        (model_of([node("Pad", "x s")], s=[0, 0, 0, 10**12]), "the limit is"),
    ],
)
def test_a_faulty_model_is_refused_with_the_cause(model, message):
    with pytest.raises(ValueError, match=message):
        as_surrogate(model)


def test_a_wrong_number_of_inputs_gives_both_counts():
    with pytest.raises(ValueError, match="takes 4 inputs, but 3 were given"):
        as_surrogate(dense_model(), 3)


def test_a_tensor_that_claims_more_than_it_holds():
    model = dense_model()
    model.graph.initializer[0].dims[0] = 10**12
    with pytest.raises(ValueError, match="claims 3,000,000,000,000 values"):
        as_surrogate(model)


def test_external_data_is_read_only_by_the_user(tmp_path):
    path = tmp_path / "model.onnx"
    onnx.save(dense_model(), path, save_as_external_data=True, location="data", size_threshold=0)
    with pytest.raises(ValueError, match=r"external data.*onnx\.load\(path\)"):
        as_surrogate(path)
    expected = as_surrogate(dense_model()).predict(np.ones(4))
    np.testing.assert_array_equal(as_surrogate(onnx.load(path)).predict(np.ones(4)), expected)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_NODES"])
def test_limits(tmp_path, monkeypatch, limit):
    onnx.save(dense_model(), tmp_path / "model.onnx")
    monkeypatch.setattr(reading, limit, 2)
    with pytest.raises(ValueError, match="the limit"):
        as_surrogate(tmp_path / "model.onnx")


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("onnx") / "model.onnx"


CONTENT = dense_model().SerializeToString()


@given(st.integers(0, len(CONTENT) - 30).map(lambda n: CONTENT[:n]) | st.binary(max_size=50))
def test_truncated_and_foreign_files_are_refused(scratch, content):
    scratch.write_bytes(content)
    with pytest.raises(ValueError, match="not an ONNX file, or is truncated"):
        as_surrogate(scratch)


@settings(max_examples=80)
@given(st.integers(0, len(CONTENT) - 1), st.integers(0, 255))
def test_a_changed_byte_gives_a_model_or_a_value_error(scratch, place, byte):
    scratch.write_bytes(CONTENT[:place] + bytes([byte]) + CONTENT[place + 1 :])
    with contextlib.suppress(ValueError), np.errstate(all="ignore"):
        surrogate = as_surrogate(scratch)
        assert surrogate.predict(np.ones(surrogate.n_inputs)).shape == (surrogate.n_outputs,)
