import numpy as np
import pytest

from pyomo_mlfp import SurrogateGreyBox, as_surrogate
from tests.surrogates.converters.onnx.graphs import model_of, node, runtime_prediction


def trees(source="x", output="y", rule="BRANCH_LEQ", **changes):
    attributes = {
        "nodes_treeids": [0, 0, 0, 1, 1, 1],
        "nodes_nodeids": [0, 1, 2, 0, 1, 2],
        "nodes_modes": [rule, "LEAF", "LEAF"] * 2,
        "nodes_featureids": [0, 0, 0, 1, 0, 0],
        "nodes_values": [0.1, 0.0, 0.0, 0.5, 0.0, 0.0],
        "nodes_truenodeids": [1, 0, 0, 2, 0, 0],
        "nodes_falsenodeids": [2, 0, 0, 1, 0, 0],
        "target_treeids": [0, 0, 1, 1],
        "target_nodeids": [1, 2, 1, 2],
        "target_ids": [0, 0, 0, 0],
        "target_weights": [1.0, 2.0, 10.0, 20.0],
        "base_values": [0.5],
        "n_targets": 1,
    }
    return node(
        "TreeEnsembleRegressor", source, output, domain="ai.onnx.ml", **attributes | changes
    )


POINTS = np.array([[x, y] for x in (0.0, 0.1, 1.0) for y in (0.0, 0.5, 1.0)])


@pytest.mark.parametrize("aggregate", ["SUM", "AVERAGE"])
@pytest.mark.parametrize("rule", ["BRANCH_LEQ", "BRANCH_LT", "BRANCH_GTE", "BRANCH_GT"])
def test_each_rule_holds_on_the_thresholds_too(rule, aggregate):
    model = model_of([trees(rule=rule, aggregate_function=aggregate)], shape=(2,))
    expected = runtime_prediction(model, POINTS)
    np.testing.assert_array_equal(as_surrogate(model).predict(POINTS), expected)


def test_operators_before_and_after_the_trees():
    model = model_of([node("Neg", "x", "a"), trees("a", "b"), node("Log", "b")], shape=(2,))
    expected = runtime_prediction(model, -POINTS)
    np.testing.assert_allclose(as_surrogate(model).predict(-POINTS), expected, rtol=1e-6)


def test_a_tree_with_a_cycle_is_refused():
    model = model_of([trees(nodes_truenodeids=[0, 0, 0, 2, 0, 0])], shape=(2,))
    with pytest.raises(ValueError, match="tree 0 is malformed"):
        as_surrogate(model)


def test_boosted_trees_predict_exactly_but_embed_only_when_smoothed(outside_data):
    path = outside_data / "onnx" / "gbt_model.onnx"
    points = np.random.default_rng(0).normal(size=(200, 4))
    expected = runtime_prediction(path, points)
    np.testing.assert_allclose(as_surrogate(path).predict(points), expected, atol=1e-5)
    with pytest.raises(ValueError, match="smoothing"):
        SurrogateGreyBox(path)
    smoothed = SurrogateGreyBox(as_surrogate(path, smoothing=0.05, domain=points)).surrogate
    assert 0 < smoothed.smoothing_errors[0].rmse < expected.std()
    assert smoothed.at(points).jacobian.any()
