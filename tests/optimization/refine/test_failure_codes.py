import numpy as np
import pytest

from pyomo_mlfp.optimization.refine.failure_codes import penalties


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([3.0, 1e6, -7.0, 1e6], [1, 3]),
        ([3.0, -1e20], [1]),
        ([1e300, 1e300], [0, 1]),
        ([3.0, 1e6], []),
        ([1e-9, 1.0, 1.0], []),
        ([0.0, 1e6, 1e6], []),
        ([2e5, 1e6, 1e6], []),
        ([6e23, 6e23], []),
        ([], []),
    ],
)
def test_only_a_huge_number_that_stands_alone_is_a_penalty(values, expected):
    assert np.flatnonzero(penalties(np.array(values))).tolist() == expected
