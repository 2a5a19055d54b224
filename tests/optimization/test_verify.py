import math

import pyomo.environ as pyo
import pytest
import torch

import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, model_of, state_of


def squaring(function=lambda x: x[0] ** 2):
    """At x = 3, where the surrogate 2x says 6 and the truth is 9."""
    m = model_of(function, n=1, bounds=(None, None))
    m.x[0].value = 3
    line = torch.nn.Linear(1, 1, bias=False)
    torch.nn.init.constant_(line.weight, 2.0)
    m.box.set_surrogate(line)
    return m


def test_predicted_stands_beside_true_after_one_call():
    function = Counted(lambda x: x[0] ** 2)
    m = squaring(function)
    m.cost.set_value(10 * m.box.outputs["f"])
    m.cost.sense = pyo.maximize
    m.limit = pyo.Constraint(expr=m.box.outputs["f"] <= 7)
    m.box.outputs["f"].setub(8.5)
    before = state_of(m)
    report = mlfp.verify(m)
    assert function.calls == [(3,)] and state_of(m) == before
    assert (report.predicted_objective, report.objective, report.feasible) == (60, 90, False)
    assert (report.predicted_outputs, report.outputs) == (
        {"box.outputs[f]": 6},
        {"box.outputs[f]": 9},
    )
    assert report.violations == {"limit": 2, "the bounds of box.outputs[f]": 0.5}
    assert "Violated by 2: limit" in str(report) and "NOT feasible" in str(report)
    assert mlfp.verify(m, tolerance=2).feasible


def test_variables_tied_to_outputs_follow_and_free_ones_stay():
    m = squaring()
    m.total, m.extra = pyo.Var(initialize=12, bounds=(0, 15)), pyo.Var(initialize=1, bounds=(0, 4))
    m.balance = pyo.Constraint(expr=m.total == 2 * m.box.outputs["f"])
    m.cost.expr = m.total + m.extra
    report = mlfp.verify(m)
    assert (report.predicted_objective, report.objective) == pytest.approx((13, 19))
    assert report.violations == {"the bounds of total": pytest.approx(3)}


def test_followers_keep_to_their_bounds_where_they_can():
    m = squaring()
    m.sold = pyo.Var(initialize=1, bounds=(0, None))
    m.bought = pyo.Var(initialize=0, bounds=(0, None))
    m.balance = pyo.Constraint(expr=m.box.outputs["f"] + m.bought - m.sold == 5)
    m.cost.expr = 3 * m.bought - m.sold
    report = mlfp.verify(m)
    assert report.feasible and report.objective == pytest.approx(-4, abs=1e-6)


@pytest.mark.parametrize(("value", "violations"), [(6, {}), (None, {}), (1, {"doubling": 5})])
def test_an_equality_that_no_output_reaches_is_judged_as_it_stands(value, violations):
    m = squaring()
    m.twice = pyo.Var(initialize=value)
    m.doubling = pyo.Constraint(expr=m.twice == 2 * m.x[0])
    report = mlfp.verify(m)
    assert report.violations == violations and report.feasible == (not violations)


def test_black_boxes_in_series_get_true_inputs_and_need_no_surrogate():
    m = squaring()
    m.after = mlfp.BlackBoxBlock(lambda x: x + 1, [m.box.outputs["f"]], ["g"])
    report = mlfp.verify(m)
    assert report.outputs["after.outputs[g]"] == 10 and report.feasible
    assert math.isnan(report.predicted_outputs["after.outputs[g]"])


def test_a_failed_run_is_reported():
    report = mlfp.verify(squaring(lambda x: 1 / 0))
    assert not report.feasible and math.isnan(report.objective)
    assert "The run of 'box' failed: ZeroDivisionError" in str(report)


def test_a_point_is_needed():
    m = model_of()
    m.x[1].value = None
    with pytest.raises(ValueError, match=r"x\[1\] has no value"):
        mlfp.verify(m)
