import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_mlfp.optimization.refine.gp.kinks import Kinks
from tests.optimization.refine.helpers import learned, refine


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), n=st.integers(1, 4))
def test_kinks_are_the_same_function_about_another_centre(seed, n):
    rng = np.random.default_rng(seed)
    pieces = rng.normal(size=(5, n + 1, n + 1))
    kinks = Kinks((1.0, -1.0), tuple(np.split(pieces + pieces.mT, [2])))
    offsets = rng.normal(size=(6, n))
    expected = kinks.changes(offsets) - kinks.changes(offsets[:1])
    moved = kinks.about(offsets[0]).changes(offsets - offsets[0])
    np.testing.assert_allclose(moved, expected, atol=1e-10)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_curved_kink_is_found_in_the_output_that_has_it(sign):
    def outputs(x):
        a, b = x.T
        return np.column_stack([sign * np.abs(a - b**2 - 0.2) + b, np.exp(a) * b])

    inputs, others = np.split(np.random.default_rng(0).random((50, 2)), [36])
    predictor = learned(inputs, outputs(inputs)).predictor
    assert list(predictor.kinks) == [0]
    np.testing.assert_allclose(predictor.predict(others)[:, 0], outputs(others)[:, 0], atol=1e-4)
    a, b = others.T
    side = sign * np.sign(a - b**2 - 0.2)
    slopes = np.column_stack([side, 1 - 2 * b * side])
    np.testing.assert_allclose(predictor.at(others).jacobian[:, 0], slopes, atol=1e-3)


def test_a_curved_ridge_is_followed_to_its_end():
    result = refine(
        lambda x: [5 * abs(x[0] - x[1] ** 2) + (x[1] - 0.5) ** 2],
        [(-2, 2)] * 2,
        budget=45,
        target=1e-4,
    )
    assert result.objective < 1e-4


def test_a_vertex_of_an_incomplete_model_is_not_called_converged():
    axes = np.linalg.qr(np.random.default_rng(3).normal(size=(3, 3)))[0]
    result = refine(lambda x: [1 + np.abs(axes @ (x - 0.3)).max()], [(-1, 1)] * 3, budget=45)
    assert not result.message.startswith("Converged") or result.objective < 1 + 1e-5
    assert result.objective < 1.05
