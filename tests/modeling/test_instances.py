import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

import pyomo_mlfp as mlfp
from tests.models import bowl, solved


def test_constraints_on_a_blocks_own_inputs_outlast_discretising():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t, initialize=0), pyo.Var(m.t, bounds=(0, 3))
    m.rate = DerivativeVar(m.x)
    m.net = mlfp.SurrogateBlock(bowl([0]), inputs=lambda m, t: [m.u[t]], over=m.t)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.net.outputs[t, 0])
    m.limit = pyo.Constraint(m.t, rule=lambda m, t: m.net.inputs[t, 0] <= 2)
    m.x[0].fix()
    m.distance = pyo.Objective(expr=m.x[1], sense=pyo.maximize)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    solved(m)
    assert m.distance() == approx(4)


@pytest.mark.parametrize("ordered", [True, False])
def test_a_block_follows_members_that_come_and_go(ordered):
    m = pyo.ConcreteModel()
    m.cases = pyo.Set(initialize=[9, 2], ordered=ordered)
    m.net = mlfp.SurrogateBlock(bowl([0]), inputs=lambda m, case: [case], over=m.cases)
    for cases in ([2, 3], [17, 3, 1, 8], [1]):
        m.cases.set_value(cases)
        solved(m)
        squares = {case: output.value for (case, k), output in m.net.outputs.items() if k == 0}
        assert squares == approx({case: case**2 for case in cases})


def test_an_input_without_bounds_starts_where_the_model_is_not_flat():
    X = np.linspace(300, 400, 21)[:, None]
    svr = make_pipeline(StandardScaler(), SVR(C=30, epsilon=0.01))
    m = pyo.ConcreteModel()
    m.T = pyo.Var(domain=pyo.NonNegativeReals)
    m.net = mlfp.SurrogateBlock(svr.fit(X, ((X[:, 0] - 350) / 50) ** 2), inputs=[m.T])
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    solved(m)
    assert m.T.value == approx(350, abs=1)


def test_an_array_without_axes_is_a_number():
    m = pyo.ConcreteModel()
    m.net = mlfp.SurrogateBlock(bowl([0]), inputs=[np.array(3.0)])
    assert m.net.outputs[0].value == 9


def test_your_own_outputs_are_printed_by_name():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(["a", "b"])
    m.net = mlfp.SurrogateBlock(bowl([0]), inputs=[1], outputs=m.y)
    text = io.StringIO()
    m.pprint(text)
    assert "{'a': y[a], 'b': y[b]}" in text.getvalue()


def test_generators_and_views_can_be_cloned():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=3)
    m.x.fix()
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), (m.x[k] for k in m.x), {"a": 1, "b": 2}.keys())
    copy = m.clone()
    copy.x[0].fix(1)
    solved(copy)
    assert (copy.net.outputs["a"].value, m.net.outputs["a"].value) == approx((1, 5))


def test_outputs_indexed_the_other_way_round_are_refused():
    m = pyo.ConcreteModel()
    m.y = pyo.Var(["a", "b"], [1, 2, 3])
    with pytest.raises(ValueError, match=r"'y' are not indexed by over="):
        m.net = mlfp.SurrogateBlock(bowl([0]), lambda m, t: [t], m.y, over=[1, 2, 3])
