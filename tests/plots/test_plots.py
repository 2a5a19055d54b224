import sys
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy import nan
from numpy.testing import assert_allclose

from pyomo_mlfp import Dataset, Surrogate, plots
from pyomo_mlfp.optimization.result import Record
from pyomo_mlfp.sampling.samples import Samples
from pyomo_mlfp.surrogates.categories import encoding
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.transforms.affine import Affine

# sum = a + b and gap = a - b
PLANE = Surrogate(
    Affine(np.array([[1.0, 1.0], [1.0, -1.0]]), np.zeros(2)),
    ("a", "b"),
    ("sum", "gap"),
    Domain(np.zeros(2), np.ones(2)),
)


@pytest.fixture(autouse=True)
def no_window():
    matplotlib.use("Agg")
    yield
    pyplot.close("all")


def marked(axes):
    return {points.get_label(): points.get_offsets().tolist() for points in axes.collections}


def test_a_slice_along_a_category_has_a_dot_for_each():
    prices = Surrogate(encoding(("MEA", "PZ"), np.array([[3.0], [5.0]])))
    (axes,) = plots.slices(prices, ["PZ"], bounds=[(0, 1)])
    assert_allclose(axes.lines[0].get_xydata(), [[0, 3], [1, 5]])
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["MEA", "PZ"]


def test_parity_matches_columns_by_name():
    data = Dataset([[1, 3], [0, 5]], [2, 4], input_names=["b", "a"], output_names=["gap"])
    (axes,) = plots.parity(PLANE, data)
    assert_allclose(axes.collections[0].get_offsets(), [[2, 2], [4, 5]])
    assert (axes.get_title(), axes.texts[0].get_text()) == ("gap", "RMSE 0.71\nR² 0.5")


def test_slices_hold_the_other_inputs_and_shade_what_was_not_seen():
    given = pyplot.subplots(1, 2)[1]
    bounds = [(0, 2), (0, 1)]
    axes = plots.slices(PLANE, {"b": 0.25, "a": 0.5}, output="gap", bounds=bounds, ax=given)
    assert list(axes) == list(given)
    a, along_a = axes[0].lines[0].get_data()
    b, along_b = axes[1].lines[0].get_data()
    assert_allclose([along_a, along_b], [a - 0.25, 0.5 - b])
    assert [(span.get_x(), span.get_width()) for span in axes[0].patches] == [(1, 1)]
    assert not axes[1].patches


def test_convergence_counts_only_feasible_runs_as_best():
    runs = [(1, nan, True), (9, nan, False), (nan, nan, False), (3, 4, True), (2, 5, True)]
    history = [Record({}, true, guess, 0, holds, np.isnan(true)) for true, guess, holds in runs]
    result = SimpleNamespace(history=history, maximize=True)
    axes = plots.convergence(result)
    assert_allclose(axes.lines[0].get_ydata(), [1, 1, 1, 3, 3])
    assert marked(axes) == {
        "true": [[1, 1], [4, 3], [5, 2]],
        "true, infeasible": [[2, 9]],
        "predicted": [[4, 4], [5, 5]],
        "failed": [[3, 1]],
    }
    distances = plots.convergence(result, optimum=3.5)
    assert_allclose(distances.lines[0].get_ydata(), [2.5, 2.5, 2.5, 0.5, 0.5])
    assert distances.get_yscale() == "log"


def test_samples_are_marked_and_the_boundary_is_the_classifiers():
    data = Samples([[0, 5, 1], [1, 5, 0]], [7, 8], failed=[[0.5, 5, 0.5]])
    data.feasible = np.array([False, True])
    data.classifier = lambda X: X[:, 0] - X[:, 2] + X[:, 1] - 5
    axes = plots.samples(data, [0, 2])
    boundary = axes.collections[-1].get_paths()[0].vertices
    assert_allclose(boundary[:, 0], boundary[:, 1], atol=1e-9)
    axes.collections[-1].remove()
    assert marked(axes) == {"feasible": [[1, 0]], "infeasible": [[0, 1]], "failed": [[0.5, 0.5]]}


def test_plain_data_of_one_input_are_drawn_against_the_output():
    axes = plots.samples(Dataset([1, 2], [3, 4], output_names=["$ per $^"]))
    axes.figure.canvas.draw()
    assert marked(axes) == {"successful": [[1, 3], [2, 4]]}


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.slices(PLANE, [0, 0], output="cost"), "no output 'cost'.*'sum', 'gap'"),
        (lambda: plots.slices(PLANE, [0]), "2 finite numbers"),
        (lambda: plots.slices(PLANE, {"a": 0}), "a value for each"),
        (lambda: plots.slices(PLANE, [0, 0], ax=pyplot.gca()), "2 panels, but ax holds 1"),
        (lambda: plots.slices(Surrogate(PLANE.predictor), [0, 0]), "Pass bounds="),
        (lambda: plots.samples(Dataset(np.eye(3), [1, 2, 3]), [0, 1, 2]), "two different"),
    ],
)
def test_bad_arguments_are_explained(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()


def test_the_missing_extra_is_named(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"pyomo_mlfp\[plot\]"):
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        plots.slices(PLANE, [0, 0])
