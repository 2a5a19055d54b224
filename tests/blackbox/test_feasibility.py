"""The verdict on a point does not depend on the units of its constraints."""

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_mlfp as mlfp
from tests.blackbox.models import bowl, model_of

RULES = {
    "limit": lambda total, most, unit: total <= 0.5 * unit,
    "two outputs": lambda total, most, unit: total <= most,
    "equality": lambda total, most, unit: total == most,
    "scaled row": lambda total, most, unit: (total - most) / unit**2 <= 0,
}


def limited(rule, unit):
    """Least, 0.08, where x[0] + x[1] is 0.5."""
    m = model_of(lambda x: [bowl(x), unit * x.sum(), unit * 0.5], ["f", "total", "most"])
    m.rule = pyo.Constraint(expr=rule(m.box.outputs["total"], m.box.outputs["most"], unit))
    return m


@settings(max_examples=30)
@given(st.sampled_from(list(RULES)), st.integers(-15, 15), st.sampled_from([1e-9, 1e-7, 1e-4]))
def test_verify_judges_a_miss_against_its_terms(name, power, miss):
    m = limited(RULES[name], 1.2345 * 10.0**power)
    m.x.set_values({0: 0.2, 1: 0.3 + miss})
    report = mlfp.verify(m)
    assert report.feasible == (miss < 1e-6) == (not report.violations)


@pytest.mark.parametrize("unit", [1.2345e-12, 1.2345e12])
@pytest.mark.parametrize("kind", ["<=", "=="])
def test_a_residual_that_the_black_box_returns_is_met_in_any_unit(kind, unit):
    m = model_of(lambda x: [bowl(x), unit * (x.sum() - 0.5)], ["f", "g"])
    m.box.outputs["g"].bounds = (0 if kind == "==" else None), 0
    result = mlfp.optimize(m, 20, seed=0, restarts=0)
    assert result.feasible and result.objective == pytest.approx(0.08, abs=1e-5)
    assert mlfp.verify(m).feasible
    m.x[0].value += 1e-4
    assert not mlfp.verify(m).feasible


@pytest.mark.parametrize("unit", [1.2345e-9, 1.2345e9])
@pytest.mark.parametrize("miss", [4e-7, 4e-5])
def test_whether_a_search_finds_a_feasible_point_does_not_depend_on_the_unit(unit, miss):
    m = model_of(lambda x: [bowl(x), unit * (1 + miss)], ["f", "total"])
    m.rule = pyo.Constraint(expr=m.box.outputs["total"] == unit)
    result = mlfp.optimize(m, 3, seed=0)
    front = mlfp.pareto(m, [m.x[0], m.box.outputs["f"]], 3, seed=0)
    verdicts = [result.feasible, result.history[0].feasible, mlfp.verify(m).feasible, bool(front)]
    verdicts += [*result.data.feasible, *mlfp.sample(m.box, 2, "lhs").feasible]
    assert set(verdicts) == {miss < 1e-6}


@pytest.mark.parametrize("miss", [1e-9, 0.1])
def test_verify_says_when_a_violation_may_be_rounding(miss, caplog):
    m = model_of(lambda x: [bowl(x), miss], ["f", "g"])
    m.box.outputs["g"].setub(0)
    m.x.set_values({0: 0.2, 1: 0.3})
    assert not mlfp.verify(m).feasible
    assert ("give verify a tolerance" in caplog.text) == (miss < 1e-6)
    assert mlfp.verify(m, tolerance=1e-6).feasible == (miss < 1e-6)


def test_a_trace_limit_on_an_output_that_is_mostly_large():
    m = model_of(lambda x: [x[0], 10 ** (-14 * x[0])], ["f", "impurity"], n=1)
    m.box.outputs["impurity"].setub(1e-12)
    data = mlfp.sample(m.box, 28, "lhs", seed=0)
    assert data.feasible.tolist() == (data.X[:, 0] > 12 / 14).tolist()


def test_a_tolerance_that_is_given_is_in_the_users_units():
    m = limited(RULES["equality"], 1000.0)
    m.x.set_values({0: 0.2, 1: 0.301})
    assert mlfp.verify(m, tolerance=2).feasible and not mlfp.verify(m, tolerance=0.5).feasible
    assert mlfp.optimize(m, 1, tolerance=2).feasible and not mlfp.optimize(m, 1).feasible


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_constraints_on_inputs_hold_in_any_unit(unit):
    m = model_of(lambda x: x[0] / unit, bounds=(0, None))
    m.total = pyo.Constraint(expr=m.x[0] + 1e3 * m.x[1] <= unit)
    shares = mlfp.sample(m.box, 12, "lhs", seed=0).X * [1, 1e3] / unit
    assert len(shares) == 12 and shares.sum(axis=1).max() <= 1 and shares.max(axis=0).min() > 0.5


@pytest.mark.parametrize("other", [0, 1])
def test_wide_bounds_do_not_excuse_a_violation_among_small_values(other):
    m = model_of(bounds=(0, 1e9))
    m.order = pyo.Constraint(expr=m.x[0] <= m.x[1])
    m.x.set_values({0: other + 0.01, 1: other})
    assert mlfp.verify(m).violations == {"order": pytest.approx(0.01)}
    (first,) = mlfp.optimize(m, 1, seed=0).history
    assert first.inputs["x[0]"] <= first.inputs["x[1]"] + 1e-6


def test_two_outputs_that_are_mostly_large_are_compared_where_both_are_small():
    m = model_of(lambda x: [0, 1.01 * 10 ** x[0], 10 ** x[0]], ["f", "a", "b"], 1, (0, 9))
    m.order = pyo.Constraint(expr=m.box.outputs["a"] <= m.box.outputs["b"])
    X = [[8.0], [8.5], [9.0], [0.0]]
    data = mlfp.Dataset(X, [m.box.function(x) for x in X])
    assert not mlfp.optimize(m, 1, seed=0, data=data).feasible
