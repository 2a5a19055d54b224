import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.tree import DecisionTreeRegressor

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.transforms.affine import Affine
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials
from pyomo_mlfp.surrogates.trees.forest import Forest, Nodes
from pyomo_mlfp.surrogates.trees.tree import shortest_mix
from tests.surrogates.catalogue import CONSTANT_LEAVES, X, fitted, own_prediction, points


def quadratic(*rows):
    """Outputs with the coefficients of 1, a, b, a**2, a b and b**2."""
    weights = np.array([[*row, *[0] * (6 - len(row))] for row in rows], dtype=float)
    return mlfp.Surrogate(compose(Monomials.up_to(2, 2), Affine(weights, np.zeros(len(rows)))))


def test_each_side_of_an_oblique_split_has_its_own_leaf():
    tree = mlfp.tree([1, 1], 1, below=quadratic([0, 1, 0, 1]), above=quadratic([5, 0, 2, 0, 0, 3]))
    work = tree.at([[0.25, 0.5], [1.0, 1.0]])
    assert_allclose(work.outputs, [[0.3125], [10]])
    assert_allclose(work.jacobian[:, 0], [[1.5, 0], [0, 8]])
    assert_allclose(work.hessian([1]), [np.diag([2, 0]), np.diag([0, 6])])
    assert tree.predict([0.5, 0.5]) == 0.75


def test_on_a_boundary_each_output_has_its_minimum_norm_subgradient():
    below = quadratic([0, -1, 2], [0, 1, 0], [0, -1, 0, 1])
    above = quadratic([0, 3, 2], [0, 2, 1], [0, 1, 0, 3])
    work = mlfp.tree([1, 0], 0, below=below, above=above).at([[-1, 0], [0, 7]])
    assert_allclose(work.jacobian[1], [[0, 2], [1, 0], [0, 0]], atol=1e-14)
    assert_allclose(work.jacobian[0], [[-1, 2], [1, 0], [-3, 0]])
    assert_allclose(work.hessian([0, 0, 1])[1], np.diag([4, 0]))


def test_where_boundaries_cross_all_the_leaves_count():
    def half(sign):
        return mlfp.tree([0, 1], 0, below=quadratic([0, sign, -1]), above=quadratic([0, sign, 1]))

    norm_1 = mlfp.tree([1, 0], 0, below=half(-1), above=half(1))
    gradients = norm_1.at([[0, 0], [0, 2], [-2, 0]]).jacobian[:, 0]
    assert_allclose(gradients, [[0, 0], [0, 1], [-1, 0]], atol=1e-14)


def test_a_boundary_is_recognised_despite_rounding():
    tree = mlfp.tree([1, 1], 0.3, below=quadratic([0.3, -1, -1]), above=quadratic([-0.3, 1, 1]))
    assert_allclose(tree.at([0.1, 0.2]).jacobian, 0, atol=1e-14)


@given(st.integers(0, 1000), st.integers(2, 6), st.integers(1, 4))
def test_the_shortest_mix_meets_its_optimality_condition(seed, count, width):
    rng = np.random.default_rng(seed)
    vectors = rng.normal(size=(count, width)) + rng.normal(size=width)
    weights = shortest_mix(1e9 * vectors)
    shortest = weights @ vectors
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert np.all(vectors @ shortest >= shortest @ shortest - 1e-10)


def test_an_optimum_on_a_boundary_is_found():
    # |a + b - 1| + (a**2 + 2 b**2) / 2
    below, above = quadratic([1, -1, -1, 0.5, 0, 1]), quadratic([-1, 1, 1, 0.5, 0, 1])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-3, 3), initialize={0: -2, 1: 1.5})
    m.tree = mlfp.SurrogateBlock(mlfp.tree([1, 1], 1, below=below, above=above), m.x)
    m.cost = pyo.Objective(expr=m.tree.outputs[0])
    pyo.assert_optimal_termination(pyo.SolverFactory("mlfp").solve(m))
    assert_allclose([m.x[0].value, m.x[1].value], [2 / 3, 1 / 3], atol=1e-4)


@pytest.mark.parametrize(
    ("normal", "threshold", "message"),
    [([0, 0], 0, "not all zero"), ([1, 0], np.nan, "finite"), ([1, 0, 0], 0, "takes 2 inputs")],
)
def test_a_bad_split_is_refused(normal, threshold, message):
    with pytest.raises(ValueError, match=message):
        mlfp.tree(normal, threshold, below=quadratic([1]), above=quadratic([2]))


@pytest.mark.parametrize("name", CONSTANT_LEAVES)
def test_constant_leaves_predict_exactly_but_are_not_embedded(name):
    rows = np.vstack([X, points(100, seed=4)])
    assert_allclose(mlfp.as_surrogate(fitted(name)).predict(rows), own_prediction(name, rows))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.block = mlfp.SurrogateBlock(fitted(name), m.x)
    for solver in ("mlfp", "mlfp_ipopt"):
        with pytest.raises(ValueError, match=r"'block'.*zero gradient.*smoothing="):
            pyo.SolverFactory(solver).solve(m)


def test_inputs_are_rounded_to_single_precision_as_scikit_learn_does():
    model = fitted("tree")
    splits = model.tree_.children_left >= 0
    rows = np.repeat(X[:8], splits.sum(), axis=0)
    features, thresholds = (
        np.tile(a[splits], 8) for a in (model.tree_.feature, model.tree_.threshold)
    )
    for factor in (1 - 1e-8, 1, 1 + 1e-15, 1 + 1e-8):
        rows[np.arange(len(rows)), features] = factor * thresholds
        assert_array_equal(mlfp.as_surrogate(model).predict(rows)[:, 0], model.predict(rows))


def test_nodes_that_form_a_cycle_are_refused():
    zeros = np.zeros(2, dtype=np.intp)
    nodes = Nodes(zeros, np.zeros(2), np.array([1, 0]), np.array([1, 0]), np.zeros((2, 1)))
    with pytest.raises(ValueError, match="do not form trees"):
        Forest.from_trees([nodes], np.zeros(1), 1, single_precision=False)


def test_a_smoothed_step_is_the_normal_distribution():
    stump = DecisionTreeRegressor().fit([[0.0], [10.0]], [1.0, 3.0])
    surrogate = mlfp.as_surrogate(stump, smoothing=0.1, domain=[[0.0], [10.0]])
    x = np.linspace(0, 10, 2001)[:, None]
    assert_allclose(surrogate.predict(x), 1 + 2 * norm.cdf(x, 5, 1))
    assert_allclose(surrogate.at(x).jacobian[:, 0], 2 * norm.pdf(x, 5, 1), atol=1e-12)
    misses = surrogate.predict(x)[:, 0] - stump.predict(x)
    assert surrogate.smoothing_errors[0].rmse == pytest.approx(misses.std(), rel=0.2)
    assert "smoothing error" in repr(surrogate)
    with pytest.raises(ValueError, match="domain=X"):
        mlfp.as_surrogate(stump, smoothing=0.1)


@pytest.mark.parametrize("name", ["forest", "extra trees", "boosting", "bagged trees"])
def test_smoothing_is_the_mean_over_blurred_inputs(name):
    noise = np.random.default_rng(0).standard_normal((20000, 3))
    blurred = own_prediction(name, X[0] + 0.1 * np.ptp(X, axis=0) * noise)
    found = mlfp.as_surrogate(fitted(name), smoothing=0.1, domain=X).predict(X[0])
    assert np.all(np.abs(found - blurred.mean(axis=0)) < 0.04 * blurred.std(axis=0))


def test_a_tree_that_splits_on_missing_values_or_on_nothing_is_smoothed():
    rows, y = X.copy(), X[:, 1]
    rows[::3, 0] = np.nan
    for targets in (y + np.isnan(rows[:, 0]), 0 * y):
        model = DecisionTreeRegressor(random_state=0).fit(rows, targets)
        surrogate = mlfp.as_surrogate(model, smoothing=1e-6, domain=X)
        assert_allclose(surrogate.predict(X[1:3])[:, 0], model.predict(X[1:3]))


def test_less_smoothing_reports_less_error():
    coarse, fine = (mlfp.as_surrogate(fitted("boosting"), smoothing=s) for s in (0.2, 0.002))
    assert fine.smoothing_errors[0].rmse < coarse.smoothing_errors[0].rmse / 4


def test_smoothed_boosting_is_optimised(any_solver):
    rows = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    model = GradientBoostingRegressor(n_estimators=40, random_state=0)
    model.fit(rows, np.sum((rows - [0.2, -0.3]) ** 2, axis=1))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-1, 1), initialize=0.7)
    m.trees = mlfp.SurrogateBlock(mlfp.as_surrogate(model, smoothing=0.1), m.x)
    m.cost = pyo.Objective(expr=m.trees.outputs[0])
    pyo.assert_optimal_termination(pyo.SolverFactory(any_solver).solve(m))
    assert_allclose([m.x[0].value, m.x[1].value], [0.2, -0.3], atol=0.1)


def test_smooth_leaves_can_be_blended():
    tree = mlfp.tree([1, 2], 1, below=quadratic([0, 1, 0, 1]), above=quadratic([5, 0, 2, 0, 1]))
    blended = mlfp.as_surrogate(tree, smoothing=0.1, domain=[[0, 0], [1, 1]])
    assert blended.predict([0.5, 0.25]) == pytest.approx((0.75 + 5.625) / 2)
    assert mlfp.check_derivatives(blended, [[0.5, 0.25], [0.4, 0.5]])


def test_a_tree_of_constant_models_is_not_embedded():
    below, above = (mlfp.Surrogate(Affine(np.zeros((1, 2)), np.array([y]))) for y in (1.0, 2.0))
    with pytest.raises(ValueError, match="Every leaf of this tree is constant"):
        mlfp.SurrogateGreyBox(mlfp.tree([1, 0], 0, below=below, above=above))


@pytest.mark.parametrize(
    ("name", "smoothing", "message"),
    [("tree", 0, "above 0"), ("tree", True, "such as 0.05"), ("cubic", 0.1, "applies to trees")],
)
def test_bad_smoothing_is_refused(name, smoothing, message):
    with pytest.raises(ValueError, match=message):
        mlfp.as_surrogate(fitted(name), smoothing=smoothing)
