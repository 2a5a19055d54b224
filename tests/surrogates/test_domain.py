import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_mlfp.surrogates.domain import Domain

SHAPES = {
    "line": (lambda t, e: [t, t + 0.05 * e], 0.2),
    "parabola": (lambda t, e: [t, t**2 + 0.05 * e], 0.3),
    "ring": (lambda t, e: (1 + 0.1 * e) * [np.cos(np.pi * t), np.sin(np.pi * t)], 0.55),
    "two clusters": (lambda t, e: [np.sign(t) + 0.3 * t, np.sign(t) + 0.2 * e], 0.15),
}


def share_inside(domain, points):
    return np.mean(domain.envelope.level(points) <= 1)


@pytest.mark.parametrize("count", [300, 3000])
@pytest.mark.parametrize("name", SHAPES)
def test_the_envelope_holds_new_points_and_little_else(name, count):
    shape, most_of_box = SHAPES[name]
    rng = np.random.default_rng(0)
    known, new = (np.transpose(shape(*rng.uniform(-1, 1, (2, count)))) * [1e5, 1e-5] for _ in "ab")
    domain = Domain.from_points(known)
    assert share_inside(domain, known) == 1
    assert share_inside(domain, new) > 0.95
    assert share_inside(domain, rng.uniform(domain.lower, domain.upper, (2000, 2))) < most_of_box


@pytest.mark.parametrize(("count", "width"), [(50, 2), (200, 5), (500, 12)])
def test_a_filled_box_is_kept_nearly_whole(count, width):
    rng = np.random.default_rng(0)
    domain = Domain.from_points(rng.random((count, width)))
    assert share_inside(domain, rng.uniform(domain.lower, domain.upper, (1000, width))) > 0.99


@given(st.integers(0, 1000), st.integers(10, 120), st.integers(1, 5), st.integers(0, 3))
def test_every_training_point_is_inside(seed, count, rank, decimals):
    rng = np.random.default_rng(seed)
    points = rng.standard_cauchy((count, rank)).round(decimals) @ rng.normal(size=(rank, 4))
    points = np.column_stack([points * 10.0 ** rng.integers(-20, 20, 4), np.full(count, 7.0)])
    domain = Domain.from_points(points)
    if len(np.unique(points, axis=0)) < 6:
        assert domain.envelope is None
    else:
        assert share_inside(domain, points) == 1


def test_too_few_points_give_a_box_alone():
    domain = Domain.from_points(np.array([[0.0, 1.0], [2.0, 5.0]]))
    assert domain.envelope is None
    assert repr(domain) == "Domain(lower=[0., 1.], upper=[2., 5.])"
