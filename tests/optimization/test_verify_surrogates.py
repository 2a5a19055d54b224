import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_mlfp as mlfp
from tests.models import bowl, solved


def truth(x):
    """The network of `model` is low by 0.5 in its first output."""
    return {"distance": (x[0] - 3) ** 2 + 0.5, "sum": x[0]}


def model():
    m = pyo.ConcreteModel()
    m.x, m.cost = pyo.Var(bounds=(0, 5)), pyo.Var()
    m.net = mlfp.SurrogateBlock(bowl([3], output_names=["distance", "sum"]), inputs=[m.x])
    m.limit = pyo.Constraint(expr=m.net.outputs["distance"] <= 1)
    m.price = pyo.Constraint(expr=m.cost == 10 * m.x + m.net.outputs["distance"])
    m.total = pyo.Objective(expr=m.cost)
    solved(m)
    return m


@pytest.mark.parametrize(
    "given", [lambda m: truth, lambda m: {m.net: truth}, lambda m: {"net": truth}]
)
def test_a_surrogate_is_checked_against_the_users_function(given):
    m = model()
    found = mlfp.verify(m, given(m))
    assert (found.predicted_objective, found.objective) == approx((21, 21.5))
    assert (found.feasible, found.violations) == (False, {"limit": approx(0.5)})
    assert m.cost.value == approx(21)


def test_a_black_box_downstream_gets_the_true_output():
    m = model()
    m.after = mlfp.BlackBoxBlock(lambda x: 2 * x[0], [m.net.outputs["distance"]], ["twice"])
    assert mlfp.verify(m, truth).outputs["after.outputs[twice]"] == approx(3)
    assert mlfp.verify(m).outputs == {"after.outputs[twice]": approx(2)}


def test_a_failed_run_is_reported():
    assert "ZeroDivisionError" in mlfp.verify(model(), lambda x: 1 / 0).failures["net"]


def test_unclear_functions_are_refused():
    m, other = model(), model()
    with pytest.raises(ValueError, match=r"verify\(model, \{block: function\}\)"):
        mlfp.verify(m)
    with pytest.raises(ValueError, match="'net' is not an active SurrogateBlock of this model"):
        mlfp.verify(m, {other.net: truth})
    with pytest.raises(TypeError, match="cannot be called"):
        mlfp.verify(m, {m.net: 3})
    m.second = mlfp.SurrogateBlock(bowl([1]), inputs=[m.x])
    with pytest.raises(ValueError, match="2 SurrogateBlocks"):
        mlfp.verify(m, truth)
