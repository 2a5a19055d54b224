import numpy as np
import pytest
from scipy.stats import norm

from pyomo_mlfp.optimization.refine.exploration import log_expected_improvement
from tests.optimization.refine.helpers import refine


def test_the_expected_improvement_is_the_closed_form_and_its_tail():
    means, deviation = np.array([-3.0, 0.0, 1.0, 8.0]), 2.0
    z = -means / deviation
    expected = np.log(deviation * (z * norm.cdf(z) + norm.pdf(z)))
    np.testing.assert_allclose(log_expected_improvement(means, np.full(4, deviation)), expected)
    (far,) = log_expected_improvement(np.array([200.0]), np.ones(1))
    assert far == pytest.approx(norm.logpdf(200) - 2 * np.log(200), abs=1e-3)


def test_the_bottom_of_a_rippled_funnel_is_found():
    def rippled(x):
        return [np.sum((x - 1.3) ** 2 + 4 * np.sin(2 * (x - 1.3)) ** 2)]

    assert refine(rippled, [(-5, 5)] * 2, budget=80, restarts=None, target=1e-3).objective < 1e-3
