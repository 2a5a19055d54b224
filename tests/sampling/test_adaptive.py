import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from pyomo_mlfp.blackbox.axes import Axes
from pyomo_mlfp.sampling.adaptive import _Rounds
from pyomo_mlfp.sampling.classifier import lenient_classifier
from tests.blackbox.models import bowl, bowl_and_sum, camel, model_of


def camel_model():
    m = model_of(camel, ["f", "g"], bounds=(-1, 1))
    m.limit = pyo.Constraint(expr=m.box.outputs["g"] <= 0)
    return m


def last_points(m, n=60):
    return np.median(mlfp.sample(m.box, n, seed=0).X[-10:], axis=0)


@pytest.mark.parametrize("seed", range(2))
def test_nine_in_ten_samples_of_the_camel_function_are_feasible(seed):
    m = camel_model()
    adaptive, even = (mlfp.sample(m.box, 200, how, seed=seed) for how in ("adaptive", "lhs"))
    assert np.array_equal(adaptive.feasible, adaptive.Y[:, 1] <= 0)
    assert adaptive.feasible.mean() > 0.9
    assert even.feasible.mean() == pytest.approx(0.5, abs=0.07)
    assert (adaptive.classifier(np.array([[0.7, -0.7], [-0.7, 0.7]])) >= 0).tolist() == [
        True,
        False,
    ]


def test_the_second_training_moves_the_boundary_outward():
    designs = np.random.default_rng(0).random((200, 2))
    feasible = designs.sum(axis=1) <= 1
    classifier = lenient_classifier(
        designs, feasible, Axes(np.zeros(2), np.ones(2), np.zeros(2, bool))
    )
    accepted = classifier(designs) >= 0
    assert accepted[feasible].all() and accepted[~feasible].any()
    assert designs[accepted].sum(axis=1).max() < 1.25


def test_without_constraints_on_outputs_there_is_no_classifier():
    data = mlfp.sample(model_of().box, 60, seed=0)
    assert data.classifier is None and data.feasible.all()
    np.testing.assert_allclose(np.median(data.X[-10:], axis=0), [0.3, 0.6], atol=0.05)


def test_the_sense_of_the_objective_is_followed():
    m = model_of(lambda x: -bowl(x))
    m.cost.sense = pyo.maximize
    np.testing.assert_allclose(last_points(m), [0.3, 0.6], atol=0.05)


def test_samples_gather_on_an_equality_of_outputs_near_its_optimum():
    m = model_of(bowl_and_sum, ["f", "sum"])
    m.target = pyo.Constraint(expr=m.box.outputs["sum"] == 1.3)
    np.testing.assert_allclose(last_points(m), [0.5, 0.8], atol=0.08)


def test_a_feasible_region_that_the_first_design_misses_is_found():
    m = model_of(lambda x: [x[0], np.hypot(x[0] - 0.8, x[1] - 0.3)], ["f", "distance"])
    m.box.outputs["distance"].setub(0.04)
    data = mlfp.sample(m.box, 80, seed=0)
    assert not data.feasible[:8].any() and data.feasible.sum() >= 10


def test_other_free_variables_are_optimised_for_each_sample():
    m = model_of()
    m.worst = pyo.Var()
    m.above = pyo.Constraint(expr=m.worst >= m.box.outputs["f"])
    m.cost.expr = m.worst
    np.testing.assert_allclose(last_points(m, 40), [0.3, 0.6], atol=0.07)


def test_without_an_objective_the_feasible_region_is_filled():
    m = camel_model()
    m.cost.deactivate()
    data = mlfp.sample(m.box, 100, seed=0)
    assert data.feasible.mean() > 0.6 and (np.ptp(data.X[-30:], axis=0) > 1.2).all()


def test_failures_steer_later_points_away(monkeypatch):
    def fails_beyond_the_optimum(x):
        return np.nan if x[0] < 0.4 else bowl(x)

    m = model_of(fails_beyond_the_optimum)
    data = mlfp.sample(m.box, 100, seed=0)
    monkeypatch.setattr(_Rounds, "_is_risky", lambda self, points: np.zeros(len(points), bool))
    unsteered = mlfp.sample(m.box, 100, seed=0)
    assert len(data) + len(data.failed) == 100 and len(data.failed) < 0.6 * len(unsteered.failed)
    assert data.Y.min() == pytest.approx(0.01, abs=0.005)
