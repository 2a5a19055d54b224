import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pyomo_mlfp import Dataset


def test_rows_without_finite_outputs_become_failed_runs():
    data = Dataset([1, 2, 3, 4], [[1, 1], [np.nan, 2], [3, np.inf], [4, 4]], failed=[[5]])
    assert_array_equal(data.X, [[1], [4]])
    assert_array_equal(data.Y, [[1, 1], [4, 4]])
    assert_array_equal(data.failed, [[2], [3], [5]])
    assert len(data) == 2


def test_arrays_are_read_only_copies():
    X = np.zeros((2, 2))
    data = Dataset(X, [1, 2])
    X[0, 0] = 7
    assert data.X[0, 0] == 0
    with pytest.raises(ValueError, match="read-only"):
        data.Y[0, 0] = 1


def test_repr_stays_short():
    data = Dataset(np.eye(9), np.ones(9), input_names=list("abcdefghi"))
    assert repr(data) == (
        "Dataset(9 successful runs, 0 failed; inputs: a, b, c, d, e and 4 more; outputs: 1 unnamed)"
    )


@pytest.mark.parametrize(
    ("X", "Y", "options", "message"),
    [
        ([1, 2], [1], {}, "X has 2 rows but Y has 1"),
        ([[1, np.nan]], [1], {"input_names": ["a", "b"]}, "Input 'b' is nan in row 0"),
        ([["x"]], [1], {}, "numbers only"),
        ([[1, 2], [3]], [1, 2], {}, "rows of one length"),
        (np.array([1j]), [1], {}, "complex"),
        (np.ones((1, 1, 1)), [1], {}, "one row per run"),
        ([[1, 2]], [1], {"input_names": ["a"]}, "2 input columns but 1 input_names"),
        ([[1, 2]], [1], {"input_names": ["a", "a"]}, "Two inputs are named 'a'"),
        ([[1, 2]], [1], {"failed": [[1, 2, 3]]}, r"shape \(n_failed, 2\)"),
    ],
)
def test_bad_arrays_are_explained(X, Y, options, message):
    with pytest.raises(ValueError, match=message):
        Dataset(X, Y, **options)


def test_pandas_labels_become_names():
    frame = pd.DataFrame({"T": [1.0, 2.0], "y": pd.array([3, None], dtype="Int64")})
    data = Dataset(frame[["T"]], frame["y"])
    assert (data.input_names, data.output_names) == (("T",), ("y",))
    assert_array_equal(data.failed, [[2]])


def test_frame_round_trip_keeps_failed_runs():
    data = Dataset([[1, 2]], [3], input_names=["a", "b"], output_names=["y"], failed=[[4, 5]])
    frame = data.to_frame()
    assert list(frame.columns) == ["a", "b", "y"]
    assert_array_equal(frame, [[1, 2, 3], [4, 5, np.nan]])
    assert_array_equal(Dataset.from_frame(frame, ["b", "a"], ["y"]).failed, [[5, 4]])


def test_text_in_a_frame_is_read_as_in_a_file():
    frame = pd.DataFrame({"Feed Flow": ["1,5", "2,5", "3"], "y": [0.125, "#N/A", None], "n": "x"})
    data = Dataset.from_frame(frame, ["feed_flow"], ["y"])
    assert_array_equal(data.to_frame(), [[1.5, 0.125], [2.5, np.nan], [3, np.nan]])
    with pytest.raises(ValueError, match="row 0, column 'n': 'x' is not a number"):
        Dataset.from_frame(frame, ["n"], ["y"])
    with pytest.raises(ValueError, match=r"no column 'feed' \(near matches: 'Feed Flow'\)"):
        Dataset.from_frame(frame, ["feed"], ["y"])
    with pytest.raises(TypeError, match="pandas DataFrame, not a ndarray"):
        Dataset.from_frame(np.eye(2), ["a"], ["b"])
