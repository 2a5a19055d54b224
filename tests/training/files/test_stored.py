import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

from pyomo_mlfp import Dataset

SAMPLE = Path(__file__).parent / "data" / "dataset_v1.csv"
DATA = Dataset(
    [[0.1, 1e-20], [1.234, -0.0]],
    [[1 / 3], [5e300]],
    input_names=["T °C", "x[1,2]"],
    output_names=["-roi"],
    failed=[[7, 8]],
)


def contents(data):
    numbers = [(array.shape, array.tobytes()) for array in (data.X, data.Y, data.failed)]
    return data.input_names, data.output_names, numbers


@pytest.fixture
def path(tmp_path):
    DATA.to_csv(tmp_path / "runs.csv")
    return tmp_path / "runs.csv"


def test_the_stored_sample_reads_and_is_what_we_write(path):
    assert contents(Dataset.from_csv(SAMPLE)) == contents(DATA)
    assert path.read_bytes().splitlines() == SAMPLE.read_bytes().splitlines()


def test_pandas_sees_a_plain_table(path):
    frame = pd.read_csv(path)
    np.testing.assert_allclose(frame.iloc[:, :3], DATA.to_frame(), rtol=1e-15)
    assert list(frame.iloc[:, 3]) == [0, 0, 1]


def test_columns_can_be_chosen_by_their_own_names(path):
    assert_array_equal(Dataset.from_csv(path, ["x[1,2]"], ["-roi"]).X, DATA.X[:, 1:])


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", "\t=x", "'x", "007", "TRUE", "MAR1"])
def test_names_stay_text_in_a_spreadsheet(path, name):
    Dataset([1], [2], input_names=[name]).to_csv(path)
    with path.open(encoding="utf-8", newline="") as file:
        assert next(csv.reader(file))[0] == "'" + name
    assert Dataset.from_csv(path).input_names == (name,)


def test_a_file_that_a_spreadsheet_saved_again_still_reads(path):
    header = "T °C;y;failed (pyomo_mlfp v1: 1 inputs + 1 outputs)"
    path.write_bytes(f"{header}\n0,5;2;0\n3;4;1\n5;6;\n".encode("cp1252"))
    with pytest.raises(ValueError, match="encoding="):
        Dataset.from_csv(path)
    data = Dataset.from_csv(path, encoding="cp1252")
    assert_array_equal(data.to_frame(), [[0.5, 2], [5, 6], [3, np.nan]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"v1", b"v2", "format 2.*Upgrade"),
        (b"2 inputs", b"999999999 inputs", "claims 999999999 inputs"),
        (b"+300,0\r\n7.0,8.0,,1\r\n", b"+3", "line 3 .*cut short"),
    ],
)
def test_newer_and_damaged_files_are_refused(path, old, new, message):
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(ValueError, match=message):
        Dataset.from_csv(path)


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full_disk(_):
        raise OSError("full")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="full"):
        Dataset([1], [2]).to_csv(path)
    assert list(path.parent.iterdir()) == [path]
    assert contents(Dataset.from_csv(path)) == contents(DATA)


@st.composite
def datasets(draw):
    n_runs, n_failed, n_in, n_out = (draw(st.integers(least, 3)) for least in (0, 0, 1, 1))
    numbers = st.floats(allow_nan=False, allow_infinity=False)
    name = st.text(max_size=6) | st.text("a ,;\t\"'\r\n=#|\ufeff", max_size=5)

    def table(*shape):
        return draw(arrays(float, shape, elements=numbers))

    def names(count):
        return draw(st.none() | st.lists(name, min_size=count, max_size=count, unique=True))

    return Dataset(
        table(n_runs, n_in),
        table(n_runs, n_out),
        input_names=names(n_in),
        output_names=names(n_out),
        failed=table(n_failed, n_in),
    )


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(datasets())
@example(Dataset([1], [2], output_names=["a\r\ufeff"]))
def test_any_data_set_reads_back_whole(path, data):
    data.to_csv(path)
    assert contents(Dataset.from_csv(path)) == contents(data)
