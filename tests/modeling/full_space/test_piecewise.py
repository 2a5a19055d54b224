"""Models with kinks and jumps, written with binaries and solved by HiGHS."""

import numpy as np
import pyomo.environ as pyo
import pytest
from sklearn.linear_model import LinearRegression
from torch import nn

import pyomo_mlfp as mlfp
from tests.nlp.branching.spatial.solving import grid, model_on, point_of
from tests.surrogates import catalogue
from tests.surrogates.catalogue import LOWER, UPPER
from tests.surrogates.converters.pytorch.modules import around
from tests.surrogates.torch_reference import perceptron

FULL_SPACE = pyo.TransformationFactory("mlfp.full_space")
ONES = np.ones(3)
MODELS = {
    **{
        kind.__name__: (lambda kind=kind: perceptron([3, 6, 5, 1], kind), -3 * ONES, 3 * ONES)
        for kind in (nn.ReLU, nn.LeakyReLU, nn.Hardtanh)
    },
    "abs": (lambda: around(abs), -ONES, ONES),
    **{
        name: (lambda name=name: catalogue.fitted(name), LOWER, UPPER)
        for name in ("tree", "boosting", "bagged trees", "adaboost", "mlp relu")
    },
    "oblique": (
        lambda: mlfp.tree(
            1 / (UPPER - LOWER),
            5.0,
            below=catalogue.fitted("least squares"),
            above=catalogue.fitted("mlp relu"),
        ),
        LOWER,
        UPPER,
    ),
}


def optimum(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0}))
    return m.cost()


@pytest.mark.parametrize("name", MODELS)
def test_the_optimum_is_global_and_the_model_predicts_it(name):
    build, lower, upper = MODELS[name]
    surrogate, m = mlfp.as_surrogate(build()), model_on(lower, upper)
    m.net = mlfp.SurrogateBlock(surrogate, inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    FULL_SPACE.apply_to(m)
    for constraint in m.net.full_space.component_data_objects(pyo.Constraint):
        assert min(constraint.lslack(), constraint.uslack()) > -1e-8
    assert optimum(m) <= surrogate.predict(grid(lower, upper, 15))[:, 0].min() + 1e-6
    assert surrogate.predict(point_of(m))[0] == pytest.approx(m.cost(), abs=1e-6)

    point = 0.37 * lower + 0.63 * upper
    for variable, value in zip(m.x.values(), point, strict=True):
        variable.fix(value)
    m.cost.sense = pyo.maximize
    assert optimum(m) == pytest.approx(surrogate.predict(point)[0], abs=1e-6)


def test_an_input_may_be_fixed_on_a_threshold_of_xgboost():
    from xgboost import XGBRegressor

    x = np.arange(4.0)[:, None]
    model = XGBRegressor(n_estimators=2, n_jobs=1, min_child_weight=0).fit(x, [3, -4, 5, -6])
    m = model_on([0], [3])
    m.net = mlfp.SurrogateBlock(model, inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    FULL_SPACE.apply_to(m)
    for value, expected in zip(x[:, 0], model.predict(x), strict=True):
        m.x[0].fix(value)
        for m.cost.sense in (pyo.minimize, pyo.maximize):
            assert optimum(m) == pytest.approx(expected, abs=1e-6)


def test_the_ranges_are_tighter_than_interval_arithmetic_gives():
    network, m = perceptron([3, 20, 20, 20, 1], nn.ReLU), model_on(-ONES, ONES)
    m.net = mlfp.SurrogateBlock(network, inputs=m.x)
    FULL_SPACE.apply_to(m)
    values = m.net.surrogate.predict(grid(-ONES, ONES, 15))
    lower, upper = m.net.outputs[0].bounds
    assert lower < values.min() < values.max() < upper < lower + 1.5 * np.ptp(values)


def test_one_block_bounds_the_next_and_no_input_can_leave_its_range():
    network, m = mlfp.as_surrogate(perceptron([1, 5, 1], nn.ReLU)), model_on([-2], [2])
    m.first = mlfp.SurrogateBlock(network, inputs=m.x)
    m.second = mlfp.SurrogateBlock(network, inputs=[3 * m.first.outputs[0]])
    m.cost = pyo.Objective(expr=m.second.outputs[0] + 0.01 * m.x[0])
    FULL_SPACE.apply_to(m, propagate_bounds=False)
    m.x[0].setlb(-50)
    x = grid([-2], [2], 2001)
    costs = network.predict(3 * network.predict(x)) + 0.01 * x
    assert optimum(m) == pytest.approx(costs.min(), abs=1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e5])
def test_an_optimum_at_a_jump_stays_on_its_side(unit):
    falling, high = (LinearRegression().fit([[0], [unit]], y) for y in ([0, -1], [5, 6]))
    for threshold in np.random.default_rng(0).uniform(2, 8, 4):
        tree = mlfp.tree([1.0], threshold * unit, below=falling, above=high)
        m = model_on([unit], [9 * unit])
        m.net = mlfp.SurrogateBlock(tree, inputs=m.x)
        m.cost = pyo.Objective(expr=m.net.outputs[0])
        FULL_SPACE.apply_to(m)
        assert optimum(m) == pytest.approx(-threshold)
        assert tree.predict(point_of(m))[0] == pytest.approx(-threshold)
