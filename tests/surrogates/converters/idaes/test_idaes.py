"""IDAES's surrogates, as objects and as files, against IDAES's own evaluation."""

import json
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from idaes.core.surrogate import pysmo_surrogate as pysmo
from idaes.core.surrogate.alamopy import AlamoSurrogate
from numpy.testing import assert_allclose, assert_array_equal

import pyomo_mlfp as mlfp

pytestmark = pytest.mark.filterwarnings("ignore:::idaes", "ignore:::scipy")
IDAES_TESTS = Path(str(files("idaes.core.surrogate")))
BOUNDS = {"feed.T": (300.0, 400.0), "E": (1.0, 5.0)}


def inside(bounds, count, seed=0):
    points = np.random.default_rng(seed).uniform(
        *np.transpose([*bounds.values()]), (count, len(bounds))
    )
    return pd.DataFrame(points, columns=list(bounds))


def assert_same(surrogate, original, tolerance=1e-9):
    points = inside(original.input_bounds(), 5, seed=1)
    expected = original.evaluate_surrogate(points).to_numpy()
    sizes = np.abs(expected).max(axis=0) + 1e-300
    assert_allclose(surrogate.predict(points) / sizes, expected / sizes, atol=tolerance)
    assert surrogate.input_names == tuple(original.input_labels())
    assert surrogate.output_names == tuple(original.output_labels())
    assert_array_equal(surrogate.domain.upper, [b[1] for b in original.input_bounds().values()])


@pytest.mark.parametrize(
    ("trainer", "options"),
    [
        ("Poly", {"maximum_polynomial_order": 3, "multinomials": True, "solution_method": "mle"}),
        (
            "Poly",
            {
                "maximum_polynomial_order": 1,
                "solution_method": "mle",
                "extra_features": ["E*E/feed.T", "log(E)"],
            },
        ),
        *(
            ("RBF", {"basis_function": name, "regularization": False})
            for name in ("gaussian", "linear", "cubic", "mq", "imq", "spline")
        ),
        ("Kriging", {"numerical_gradients": True}),
    ],
    ids=str,
)
def test_pysmo(trainer, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, labels = inside(BOUNDS, 14), (list(BOUNDS), ["a", "b"])
    table["a"], table["b"] = np.sin(table["feed.T"] / 30) * table.E, np.sin(2 * table.E)
    train = getattr(pysmo, f"Pysmo{trainer}Trainer")(
        input_labels=labels[0], output_labels=labels[1], training_dataframe=table, **options
    )
    original = pysmo.PysmoSurrogate(train.train_surrogate(), *labels, BOUNDS)
    original.save_to_file("saved.json")
    for source in (original, "saved.json"):
        assert_same(surrogate := mlfp.as_surrogate(source), original, 1e-6)
    assert mlfp.check_derivatives(surrogate, [333.0, 2.2])
    assert np.isfinite(surrogate.at(table[labels[0]]).hessian([1, 1])).all()


@pytest.mark.parametrize(
    "name",
    [
        "alamo_surrogate.json",
        "sco2/alamo/alamo_surrogate.json",
        "sco2/pysmo/pysmo_poly_surrogate.json",
        "pysmo_poly_surrogate.json",
        "pysmo_rbf_surrogate.json",
        "pysmo_krig_surrogate.json",
    ],
)
def test_the_published_files(name, tmp_path):
    path = Path(str(files("idaes_examples"))) / "notebooks/docs/surrogates" / name
    original = (AlamoSurrogate if "alamo" in name else pysmo.PysmoSurrogate).load_from_file(path)
    mlfp.as_surrogate(path).save(tmp_path / "model")
    for source in (original, tmp_path / "model"):
        assert_same(mlfp.as_surrogate(source), original, 1e-6)


def alamo(formula):
    return AlamoSurrogate({"z": f" z == {formula}"}, ["x", "E"], ["z"], {"x": (1, 2), "E": (1, 2)})


LEAVES = st.sampled_from(["x", "E", "2", "0.15E-001", "1.5e+0", "3."])
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(["+", "-", "*", "* -"]), inner),
        st.builds("({})/{}**-{}".format, inner, LEAVES, LEAVES),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "-", ""]), inner),
        st.builds("ln(1 + ({})**2) * exp(-{})".format, inner, LEAVES),
    ),
    max_leaves=8,
)


@given(FORMULAS)
def test_formulas_are_read_as_python_reads_them(formula):
    points = inside({"x": (1, 2), "E": (1, 2)}, 4)
    expected = alamo(formula).evaluate_surrogate(points)
    assert_allclose(mlfp.as_surrogate(alamo(formula)).predict(points), expected, atol=1e-11)


def test_a_sum_of_thousands_of_terms():
    assert mlfp.as_surrogate(alamo(" + 0.5 * x*E" * 4000)).predict([1, 2]) == pytest.approx(4000)


@pytest.mark.parametrize(
    "formula",
    ["open('ran', 'w')", "x.real", "[x][0]", "y + 1", "x +", "x E", "9**9**9**9", "", "_7_"],
)
def test_other_text_is_refused_and_never_run(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    alamo(formula).save_to_file("saved.json")
    for source in (alamo(formula), "saved.json"):
        with pytest.raises(ValueError, match="formula"):
            mlfp.as_surrogate(source)
    assert not Path("ran").exists()


def scaled_by(info, predict, points):
    first, last = (
        [np.array([*info[f"{role}_scaler"][key].values()]) for key in ("offset", "factor")]
        for role in ("input", "output")
    )
    return predict(((points.to_numpy() - first[0]) / first[1]).astype("f")) * last[1] + last[0]


def test_onnx_with_its_scalers():
    import onnxruntime
    from idaes.core.surrogate.onnx_surrogate import ONNXSurrogate

    folder = IDAES_TESTS / "tests/data/onnx_models"
    info = json.loads((folder / "net_Calcite_ST_idaes_info.json").read_text())
    session = onnxruntime.InferenceSession(folder / "net_Calcite_ST.onnx")
    points, name = inside(info["input_bounds"], 1), session.get_inputs()[0].name
    expected = scaled_by(info, lambda x: session.run(None, {name: x})[0], points)
    original = ONNXSurrogate.load_onnx_model(folder, "net_Calcite_ST")
    for source in (original, folder, folder / "net_Calcite_ST_idaes_info.json"):
        surrogate = mlfp.as_surrogate(source)
        assert_allclose(surrogate.predict(points), expected, rtol=1e-4, atol=1e-4)
        assert surrogate.output_names == ("Calcite_ST",)


@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")
def test_keras_with_its_scalers(monkeypatch):
    monkeypatch.setenv("KERAS_BACKEND", "torch")
    import keras
    from idaes.core.surrogate.keras_surrogate import KerasSurrogate
    from idaes.core.surrogate.sampling.scaling import OffsetScaler

    folder = (
        Path(str(files("idaes_examples"))) / "notebooks/docs/surrogates/sco2/omlt/sco2_keras_surr"
    )
    info = json.loads((folder / "idaes_info.json").read_text())
    scalers = {key: OffsetScaler.from_dict(info[key]) for key in ("input_scaler", "output_scaler")}
    network = keras.models.load_model(folder / "sco2_keras_model.keras", compile=False)
    original = KerasSurrogate(network, **info | scalers)
    for source in (original, folder):
        assert_same(mlfp.as_surrogate(source), original, 1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"learner": {}}', "Load any other model with its own library"),
        ('{"input_labels": ["x"], "surr', "cannot be read"),
        ('{"input_labels": ["x"], "surrogate": {}}', "lacks 'output_labels'"),
        ('{"input_labels": ["x"], "output_labels": ["y"]}', r"0 \.keras files"),
    ],
)
def test_other_json_is_explained(text, message, tmp_path):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        mlfp.as_surrogate(tmp_path / "model.json")
