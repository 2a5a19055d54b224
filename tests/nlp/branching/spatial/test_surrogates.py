"""Whole solves on surrogates against dense enumeration with the original's own prediction."""

import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunct, Disjunction
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.pipeline import make_pipeline

import pyomo_mlfp as mlfp
from pyomo_mlfp.nlp.branching.spatial import pool, search
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.surrogate import Surrogate
from tests.nlp.branching.spatial.solving import grid, model_on, point_of, proved
from tests.surrogates import catalogue
from tests.surrogates.catalogue import LOWER, UPPER
from tests.surrogates.test_conformance import surrogate_and_prediction

ONES = np.ones(2)
SQUARE = grid(-ONES, ONES, 101)


def network(widths, activation, seed=0):
    rng = np.random.default_rng(seed)
    shapes = list(zip(widths[1:], widths, strict=False))
    weights = tuple(2 * rng.normal(size=shape) / shape[1] ** 0.5 for shape in shapes)
    biases = tuple(rng.normal(size=shape[0]) for shape in shapes)
    return Surrogate(Network(weights, biases, (*[activation] * (len(shapes) - 1), "identity")))


@settings(max_examples=12)
@given(
    activation=st.sampled_from(["tanh", "relu", "swish", "sin", "elu", "abs"]),
    seed=st.integers(0, 1000),
    sense=st.sampled_from([pyo.minimize, pyo.maximize]),
    is_limited=st.booleans(),
)
def test_random_networks(activation, seed, sense, is_limited):
    net, m = network([2, 8, 8, 2], activation, seed), model_on(-ONES, ONES)
    m.net = mlfp.SurrogateBlock(net, inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0] + m.x[0] * m.net.outputs[1], sense=sense)
    y = net.predict(SQUARE)
    limit = np.quantile(y[:, 1], 0.3) if is_limited else y.max()
    m.limit = pyo.Constraint(expr=m.net.outputs[1] <= limit)
    costs = (y[:, 0] + SQUARE[:, 0] * y[:, 1])[y[:, 1] <= limit]
    proved(m, sense * np.min(sense * costs))
    assert [v.value for v in m.net.outputs.values()] == pytest.approx(net.predict(point_of(m)))


@settings(max_examples=6)
@given(st.lists(st.floats(-0.9, 0.9), min_size=2, max_size=2), st.sampled_from([1e-3, 1e-7]))
def test_a_needle_in_a_network(place, width):
    """A pyramid of depth 5, which is `width` wide, in a slope."""
    first = np.vstack([np.eye(2), -np.eye(2)]) / width
    weights = (
        np.vstack([first, ONES]),
        np.array([[-1.0] * 4 + [0], [0] * 4 + [1]]),
        np.array([[-5, 1.0]]),
    )
    biases = (np.append(-first @ place, 2), np.array([1.0, 0]), np.zeros(1))
    m = model_on(-ONES, ONES)
    m.net = mlfp.SurrogateBlock(
        Surrogate(Network(weights, biases, ("relu", "relu", "identity"))), m.x
    )
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    assert proved(m, sum(place) - 3 + 1e-7) < sum(place) - 2.999


@pytest.mark.parametrize(
    "kind",
    [
        *("gp rbf with std", "gp matern 5/2 with std", "gp product", "nu svr", "cubic"),
        *("combined ensemble", "combined tree", "adaboost svr", "fit ensemble", "smoothed tree"),
    ],
)
@pytest.mark.filterwarnings("ignore:The solution lies outside")
def test_kinds(kind):
    surrogate, m = surrogate_and_prediction(kind)[0], model_on(LOWER, UPPER)
    m.net = mlfp.SurrogateBlock(surrogate, inputs=m.x)
    # With a standard deviation, the lower confidence bound.
    weights = np.array([1, 0, -2, 0])[: surrogate.n_outputs]
    m.cost = pyo.Objective(expr=weights @ list(m.net.outputs.values()))
    proved(m, np.min(surrogate.predict(grid(LOWER, UPPER, 12)) @ weights), gap=1e-2)


def every_cell(model):
    """A point in each cell of the grid of thresholds, for a forest on the catalogue's box."""
    trees = [estimator.tree_ for estimator in np.ravel(model.estimators_)]
    axes = []
    for i, ends in enumerate(zip(LOWER, UPPER, strict=True)):
        cuts = np.unique(np.concatenate([ends, *(t.threshold[t.feature == i] for t in trees)]))
        axes.append((cuts[1:] + cuts[:-1]) / 2)
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])


@pytest.fixture(params=["boxes", "highs"])
def method(request, monkeypatch):
    if request.param == "highs":
        monkeypatch.setattr(search, "_LONG_HEAD_START", 0)
        monkeypatch.setattr(search, "_SHORT_HEAD_START", 0)
        monkeypatch.setattr(search, "_SHARE_WHEN_BEHIND", np.float64(1e-300))
        monkeypatch.setattr(search.BoxSearch, "run", lambda *arguments, **options: None)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_boosting_gives_the_best_cell(sense, method):
    model, m = catalogue.fitted("boosting"), model_on(LOWER, UPPER)
    m.net = mlfp.SurrogateBlock(model, inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0], sense=sense)
    best = sense * np.min(sense * model.predict(every_cell(model)))
    assert proved(m, best, gap=1e-8) == pytest.approx(best)
    assert model.predict([point_of(m)]) == pytest.approx(best)


@pytest.mark.parametrize("name", [*catalogue.CONSTANT_LEAVES])
def test_trees_with_a_running_cost_end_where_the_original_agrees(name):
    """The cost pushes the answer against thresholds."""
    m, slopes = model_on(LOWER, UPPER), -0.3 / (UPPER - LOWER)
    m.net = mlfp.SurrogateBlock(catalogue.fitted(name), inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0] + slopes @ list(m.x.values()))
    points = grid(LOWER, UPPER, 12)
    proved(m, np.min(catalogue.own_prediction(name, points)[:, 0] + points @ slopes), gap=1e-3)
    own = catalogue.own_prediction(name, point_of(m)[None])[0]
    assert [y.value for y in m.net.outputs.values()] == pytest.approx(own)


@pytest.mark.parametrize("library", ["xgboost", "lightgbm", "lightgbm with linear leaves"])
def test_boosting_libraries_on_whole_numbers(library):
    from lightgbm import LGBMRegressor
    from xgboost import XGBRegressor

    x = grid([0, 0], [6, 6], 7)
    y = np.sin(x[:, 0] * x[:, 1]) + (x[:, 0] - 3) ** 2 / 5
    options = {"min_child_samples": 4, "verbose": -1, "linear_tree": "linear" in library}
    kind, options = (XGBRegressor, {}) if library == "xgboost" else (LGBMRegressor, options)
    model, m = kind(n_estimators=4, n_jobs=1, **options).fit(x, y), model_on([0, 0], [6, 6])
    m.x[0].domain = pyo.Integers
    m.net = mlfp.SurrogateBlock(model, inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0] + 0.01 * m.x[1])
    proved(m, np.min(model.predict(x) + 0.01 * x[:, 1]) + 1e-6, gap=1e-4)
    assert model.predict(point_of(m)[None]) == pytest.approx(m.net.outputs[0].value, abs=1e-6)


def test_trees_on_mixed_inputs():
    truth = np.sin(3 * SQUARE[::37, 0]) * SQUARE[::37, 1]
    model = make_pipeline(PCA(), GradientBoostingRegressor(n_estimators=6)).fit(
        SQUARE[::37] @ [[1, 1], [0, 1]], truth
    )
    m = model_on(-ONES, ONES)
    m.net = mlfp.SurrogateBlock(model, inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    assert proved(m, model.predict(SQUARE).min()) == pytest.approx(model.predict([point_of(m)])[0])


def test_two_outputs_of_a_forest_under_a_mixture_constraint(method):
    model, m = catalogue.fitted("forest"), model_on(LOWER, UPPER)
    m.net = mlfp.SurrogateBlock(model, inputs=m.x)
    m.mix = pyo.Constraint(expr=(m.x[0] - 300) / 100 + (m.x[1] - 0.01) / 0.04 == 1)
    m.limit = pyo.Constraint(expr=m.net.outputs[1] >= 20)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    shares = grid([0, 0], [1, 1], 60)
    y = model.predict(LOWER + (UPPER - LOWER) * np.insert(shares, 1, 1 - shares[:, 0], axis=1))
    proved(m, y[y[:, 1] >= 20, 0].min())
    assert model.predict([point_of(m)])[0] == pytest.approx(
        [y.value for y in m.net.outputs.values()]
    )


def test_an_equality_on_an_output():
    net, m = network([2, 10, 2], "tanh"), model_on(-ONES, ONES)
    y = net.predict(SQUARE)
    m.net = mlfp.SurrogateBlock(net, inputs=m.x)
    m.net.outputs[1].fix(y[5000, 1])
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    near = y[np.abs(y[:, 1] - y[5000, 1]) < 0.01, 0]
    assert proved(m, y[5000, 0]) == pytest.approx(near.min(), abs=0.05)


@pytest.mark.parametrize("activation", ["tanh", "relu"])
def test_a_chain_of_instances(activation):
    net, m = network([2, 6, 1], activation, 3), model_on(-ONES, ONES)
    m.state = pyo.Var(range(3))
    m.state[0].fix(0.2)
    m.step = mlfp.SurrogateBlock(
        net, lambda m, t: [m.state[t] / 2, m.x[t]], lambda m, t: [m.state[t + 1]], over=range(2)
    )
    m.cost = pyo.Objective(expr=(m.state[1] - 0.3) ** 2 + m.state[2])
    first = net.predict(np.column_stack([np.full(len(SQUARE), 0.1), SQUARE[:, 0]]))[:, 0]
    second = net.predict(np.column_stack([first / 2, SQUARE[:, 1]]))[:, 0]
    proved(m, np.min((first - 0.3) ** 2 + second))


def test_a_recycle_is_torn():
    net, m = network([2, 6, 1], "sin", 0), model_on(-ONES, ONES)
    m.net = mlfp.SurrogateBlock(net, inputs=m.x, outputs=[m.x[1]])
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])
    near = SQUARE[np.abs(net.predict(SQUARE)[:, 0] - SQUARE[:, 1]) < 0.02]
    assert proved(m) == pytest.approx(near.sum(axis=1).min(), abs=0.03)
    assert net.predict(point_of(m)) == pytest.approx(m.x[1].value, abs=1e-6)


def test_alternative_units_and_a_whole_number(method):
    nets = [network([2, 6, 1], "relu", seed) for seed in range(3)]
    m = model_on([-1], [1])
    m.count, m.y = pyo.Var(domain=pyo.Integers, bounds=(-3, 3)), pyo.Var(bounds=(-20, 20))
    m.unit = Disjunct(range(3))
    for unit, net in zip(m.unit.values(), nets, strict=True):
        outputs = None if net is nets[0] else [m.y]
        unit.net = mlfp.SurrogateBlock(net, inputs=[m.x[0], m.count / 3], outputs=outputs)
    m.unit[0].cost = pyo.Constraint(expr=m.y == m.unit[0].net.outputs[0] + 0.5)
    m.unit[1].limit = pyo.Constraint(expr=m.x[0] + m.count <= -1)
    m.choice = Disjunction(expr=list(m.unit.values()))
    m.cost = pyo.Objective(expr=m.y + 0.1 * m.count)
    x, count = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 1, 801), range(-3, 4)))
    costs = np.array([net.predict(np.c_[x, count / 3])[:, 0] + 0.1 * count for net in nets])
    costs[0] += 0.5
    costs[1, x + count > -1] = np.inf
    assert proved(m, costs.min()) == pytest.approx(costs.min(), abs=0.01)
    assert m.unit[costs.min(axis=1).argmin()].indicator_var.value


def test_many_inputs_go_to_highs():
    net, m = network([30, 6, 5, 2], "relu"), model_on(-np.ones(30), np.ones(30))
    m.net = mlfp.SurrogateBlock(net, inputs=m.x)
    m.limit = pyo.Constraint(expr=abs(m.net.outputs[1]) <= 1)
    m.budget = pyo.Constraint(expr=sum(m.x.values()) == 2)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    optimum = proved(m)

    m.limit.set_value((-1, m.net.outputs[1], 1))
    pyo.TransformationFactory("mlfp.full_space").apply_to(m)
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    assert optimum == pytest.approx(m.cost(), abs=1e-5)


def test_ctrl_c_stops_the_boxes_in_their_turn_and_highs_with_them(monkeypatch):
    run, turns = search.BoxSearch.run, []

    def interrupted(self, deadline, most_nodes=1, pause=None):
        if pause is not None:
            turns.append("begun")
            signal.raise_signal(signal.SIGINT)
            turns.append("went on")
        run(self, deadline, most_nodes)

    monkeypatch.setattr(search.BoxSearch, "run", interrupted)
    m = model_on(-np.ones(14), np.ones(14))
    m.net = mlfp.SurrogateBlock(network([14, 12, 12, 1], "relu"), inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    results = pyo.SolverFactory("mlfp_global").solve(m)
    assert turns == ["begun"]
    assert results.solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    assert -np.inf < results.problem.lower_bound < m.cost()


def test_a_full_pool_is_searched_depth_first(monkeypatch):
    sizes, add = [], pool.BoxPool.add
    monkeypatch.setattr(pool, "MOST_BYTES", 500)
    monkeypatch.setattr(search.BoxSearch, "_choose_batch_size", lambda *arguments: None)
    monkeypatch.setattr(pool.BoxPool, "add", lambda *a: (add(*a), sizes.append(len(a[0]))))
    net, m = network([2, 8, 1], "sin"), model_on(-4 * ONES, 4 * ONES)
    m.net = mlfp.SurrogateBlock(net, inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    proved(m, net.predict(4 * SQUARE).min(), gap=1e-2)
    assert 12 < max(sizes) < 25
