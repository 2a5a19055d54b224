import numpy as np
import pyomo.environ as pyo
from sklearn.tree import DecisionTreeRegressor

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.networks.network import Network
from tests.models import bowl, solved

X = np.linspace(0, 2, 41)[:, None]
STEP = DecisionTreeRegressor().fit(X, 1.0 * (X[:, 0] > 1.01))


def model(original, need):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2), initialize=1.05)
    smoothed = mlfp.as_surrogate(original, smoothing=0.02, domain=X)
    m.net = mlfp.SurrogateBlock(smoothed, inputs=[m.x])
    m.need = pyo.Constraint(expr=m.net.outputs[0] >= need)
    m.cost = pyo.Objective(expr=m.x)
    return m


def test_the_message_has_the_originals_value_and_what_it_misses(our_solver):
    m = model(STEP, 0.4)
    message = solved(m, our_solver).solver.message
    assert STEP.predict([[m.x.value]]) == 0
    assert "original trees give net.outputs[0] = 0 (smoothed: 0.4)" in message
    assert "do not meet 'need'" in message


def test_a_limit_that_the_original_meets_and_the_objective_through_a_later_block():
    sides = [
        mlfp.Surrogate(Network((np.eye(1),), (np.array([b]),), ("identity",))) for b in (0, 9.0)
    ]
    m = model(mlfp.tree([1], 1, below=sides[0], above=sides[1]), 7)
    m.later = mlfp.SurrogateBlock(bowl([0]), inputs=[m.net.outputs[0]])
    m.cost.expr = m.later.outputs[0]
    message = solved(m).solver.message
    assert f"the objective is {(m.x.value + 9) ** 2:.6g}." in message
    assert "do not meet" not in message
