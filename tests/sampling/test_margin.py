import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from tests.blackbox.models import model_of


def extent(m, **options):
    X = mlfp.sample(m.box, 200, "lhs", seed=0, **options).X
    return np.array([X.min(axis=0), X.max(axis=0)]).T


@pytest.mark.parametrize(
    ("bounds", "domain", "expected"),
    [
        ((10, 20), pyo.Reals, (9, 21)),
        ((-5, 5), pyo.Reals, (-6, 6)),
        ((0, 10), pyo.Reals, (0, 11)),
        ((-10, 0), pyo.Reals, (-11, 0)),
        ((0.5, 10.5), pyo.Reals, (0.25, 11.5)),
        ((0.2, 1), pyo.UnitInterval, (0.12, 1)),
        ((None, None), pyo.UnitInterval, (0, 1)),
    ],
)
def test_the_margin_stops_at_the_domain_and_short_of_zero(bounds, domain, expected):
    m = model_of(sum, n=1, bounds=bounds)
    m.x.domain = domain
    ((lowest, highest),) = extent(m, margin=0.1)
    step = (expected[1] - expected[0]) / 200
    assert expected[0] <= lowest <= expected[0] + step
    assert expected[1] - step <= highest <= expected[1]


@pytest.mark.parametrize("margin", [[0, 0.2], {"x[1]": 0.2}])
def test_the_margin_can_be_set_per_input(margin):
    found = extent(model_of(bounds=(10, 20)), margin=margin)
    np.testing.assert_allclose(found, [[10, 20], [8, 22]], atol=0.08)


def test_adaptive_sampling_has_a_margin_unless_it_is_turned_off():
    m = model_of(bounds=(10, 20))
    assert 9.5 <= mlfp.sample(m.box, 40, seed=0).X.min() < 10
    assert mlfp.sample(m.box, 40, seed=0, margin=0).X.min() >= 10
