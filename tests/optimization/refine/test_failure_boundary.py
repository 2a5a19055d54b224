import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_mlfp.optimization.refine.failure_boundary import fit_failure_boundary


def around_a_success(seed, count, n):
    return np.concatenate(
        [np.zeros((1, n)), np.random.default_rng(seed).uniform(-1, 1, (count, n))]
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), n=st.integers(1, 4), scale=st.sampled_from([1e-5, 1e-2, 0.5]))
def test_an_edge_separates_the_runs_at_any_scale(seed, n, scale):
    offsets = around_a_success(seed, 40, n)
    failed = offsets.sum(axis=1) > 0.2
    boundary = fit_failure_boundary(scale * offsets, failed)
    assert [boundary.level(offset) > 0 for offset in scale * offsets] == failed.tolist()


def test_an_edge_can_be_curved():
    offsets = 0.5 * around_a_success(0, 60, 2)
    boundary = fit_failure_boundary(offsets, np.linalg.norm(offsets, axis=1) > 0.35)
    for direction in np.concatenate([np.eye(2), -np.eye(2)]):
        assert boundary.level(0.28 * direction) < 0 < boundary.level(0.42 * direction)


def test_scattered_failures_are_no_edge():
    offsets = 0.1 * around_a_success(0, 60, 2)
    assert fit_failure_boundary(offsets, np.arange(61) % 5 == 1) is None
    assert fit_failure_boundary(offsets, np.zeros(61, dtype=bool)) is None
