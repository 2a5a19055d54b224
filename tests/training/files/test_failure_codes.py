"""A number given in `missing=`, or a mask, marks a failed run by every route."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_mlfp import Dataset

COLUMNS = {"inputs": ["T"], "outputs": ["y"]}


def assert_second_run_failed(data):
    assert data.Y.ravel().tolist() == [2.5, 3.5]
    assert data.failed.tolist() == [[2.0]]


@pytest.mark.parametrize("missing", [["-999"], [-999], -999, "-999.0", ["-9.99D+02"], ["-999,0"]])
@pytest.mark.parametrize("route", ["csv", "semicolons", "excel", "frame", "objects"])
def test_a_code_in_any_spelling(route, missing, tmp_path):
    frame, path = pd.DataFrame({"T": [1, 2, 3], "y": [2.5, -999, 3.5]}), tmp_path / "runs.xlsx"
    if route == "excel":
        frame.to_excel(path, index=False)
        data = Dataset.from_excel(path, **COLUMNS, missing=missing)
    elif route in ("frame", "objects"):
        frame = frame.astype(object) if route == "objects" else frame
        data = Dataset.from_frame(frame, **COLUMNS, missing=missing)
    else:
        style = {"sep": ";", "decimal": ","} if route == "semicolons" else {}
        frame.to_csv(path.with_suffix(".csv"), index=False, **style)
        data = Dataset.from_csv(path.with_suffix(".csv"), **COLUMNS, missing=missing)
    assert_second_run_failed(data)


@given(st.floats(4, 1e30), st.sampled_from([-1, 1]), st.sampled_from(["float32", "Float64"]))
def test_a_code_survives_the_type_of_its_column(size, sign, dtype):
    code = sign * size
    frame = pd.DataFrame({"T": [1, 2, 3], "y": pd.array([2.5, code, 3.5], dtype=dtype)})
    assert_second_run_failed(Dataset.from_frame(frame, **COLUMNS, missing=[code]))


def test_a_number_near_the_code_is_a_result():
    frame = pd.DataFrame({"T": [1, 2], "y": [-999.0001, 999]})
    assert len(Dataset.from_frame(frame, **COLUMNS, missing=[-999])) == 2


def test_a_code_among_the_inputs_is_refused():
    frame = pd.DataFrame({"T": [1, -999], "y": [1, 2]})
    with pytest.raises(ValueError, match="Input 'T' is nan in row 1"):
        Dataset.from_frame(frame, **COLUMNS, missing=[-999])


@pytest.mark.parametrize("form", ["array", "rows", "entries"])
def test_masked_outputs_are_failed_runs(form):
    Y = np.ma.masked_equal([[2.5], [-999], [3.5]], -999)
    Y = {"array": Y, "rows": list(Y), "entries": list(Y[:, 0])}[form]
    assert_second_run_failed(Dataset([1, 2, 3], Y))


def test_a_masked_input_is_refused():
    with pytest.raises(ValueError, match="finite inputs"):
        Dataset(np.ma.masked_equal([1, -1], -1), [1, 2])
