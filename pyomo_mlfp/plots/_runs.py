"""Pictures of the runs of a black box."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.result import OptimizationResult
from pyomo_mlfp.plots._panels import BLUE, GREY, ORANGE, RED, Choice, chosen, label, panels
from pyomo_mlfp.training.dataset import Dataset

_GRID = 150
_FEASIBLE = {"color": BLUE, "marker": "o", "s": 14}
_INFEASIBLE = {"color": ORANGE, "marker": "^", "s": 16}
_FAILED = {"color": "black", "marker": "x", "s": 18, "linewidths": 1.0}
_PREDICTED = {"edgecolors": RED, "facecolors": "none", "marker": "s", "s": 34, "linewidths": 0.8}


def convergence(result: OptimizationResult, *, optimum: float | None = None, ax: Any = None) -> Any:
    """The true and the predicted objective of each run, and the best feasible value so far.

    Args:
        result: What `optimize` returned.
        optimum: A known best value. The distance from it is then shown, on a logarithmic scale.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: (x[0] - 0.3) ** 2, inputs=[m.x], outputs=["y"])
        >>> m.cost = pyo.Objective(expr=m.plant.outputs["y"])
        >>> mlfp.plots.convergence(mlfp.optimize(m, budget=5, seed=0)).get_xlabel()
        'run'
    """
    history = result.history
    runs = np.arange(1, len(history) + 1)
    true, predicted = np.array([(run.objective, run.predicted) for run in history], float).T
    feasible, failed = np.array([(run.feasible, run.failed) for run in history], bool).T
    best = (np.fmax if result.maximize else np.fmin).accumulate(np.where(feasible, true, np.nan))

    (panel,) = panels(ax, 1)
    if optimum is not None:
        # An exact hit would fall off a logarithmic scale.
        floor = np.finfo(np.float64).eps * max(1.0, abs(optimum))
        true, predicted, best = np.maximum(
            np.abs([true, predicted, best] - np.array(optimum)), floor
        )
        panel.set_yscale("log")
    _scatter(panel, runs[feasible], true[feasible], "true", _FEASIBLE)
    _scatter(panel, runs[~feasible], true[~feasible], "true, infeasible", _INFEASIBLE)
    _scatter(panel, runs, predicted, "predicted", _PREDICTED)
    if failed.any():
        # Failed runs have no value, so they stand along the top edge.
        along_top = {**_FAILED, "transform": panel.get_xaxis_transform(), "clip_on": False}
        _scatter(panel, runs[failed], np.ones(failed.sum()), "failed", along_top)
    if feasible.any():
        panel.step(runs, best, where="post", color=GREY, label="best so far")
    panel.set(xlabel="run", ylabel="objective" if optimum is None else "distance from the optimum")
    panel.locator_params(axis="x", integer=True)
    panel.legend()
    return panel


def samples(data: Dataset, inputs: Choice = None, *, ax: Any = None) -> Any:
    """The runs in the plane of two inputs, marked feasible, infeasible or failed.

    Data from `sample` and `optimize` know which runs were feasible, and adaptive sampling adds its
    classifier's boundary. With more than two inputs, the boundary is a section at the median of
    the others. With one input, the first output is the second axis.

    Args:
        data: The runs.
        inputs: The names or positions of two inputs; by default the first two.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> data = mlfp.Dataset([[300, 1], [350, 2]], [0.4, 0.7], input_names=["T", "p"])
        >>> mlfp.plots.samples(data).get_xlabel()
        'T'
    """
    n_inputs = data.X.shape[1]
    shown = chosen(inputs, data.input_names, n_inputs, "input")[: 2 if inputs is None else None]
    if len(shown) > 2 or len(set(shown)) < len(shown):
        raise ValueError(f"inputs is {inputs!r}. Choose one input, or two different ones.")
    (panel,) = panels(ax, 1)
    x, failed_x = data.X[:, shown[0]], data.failed[:, shown[0]]
    if len(shown) == 2:
        y, failed_y, failed_style = data.X[:, shown[1]], data.failed[:, shown[1]], _FAILED
        y_label = label(data.input_names, shown[1], "input")
    else:
        y, failed_y = data.Y[:, 0], np.ones(len(failed_x))
        failed_style = {**_FAILED, "transform": panel.get_xaxis_transform(), "clip_on": False}
        y_label = label(data.output_names, 0, "output")

    feasible = getattr(data, "feasible", None)
    if feasible is None:
        _scatter(panel, x, y, "successful", _FEASIBLE)
    else:
        _scatter(panel, x[feasible], y[feasible], "feasible", _FEASIBLE)
        _scatter(panel, x[~feasible], y[~feasible], "infeasible", _INFEASIBLE)
    _scatter(panel, failed_x, failed_y, "failed", failed_style)
    if classifier := getattr(data, "classifier", None):
        _boundary(panel, classifier, np.vstack([data.X, data.failed]), shown)
    panel.set(xlabel=label(data.input_names, shown[0], "input"), ylabel=y_label)
    if len(data) or len(data.failed):
        panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1.01), ncols=4, frameon=False)
    return panel


def _scatter(panel: Any, x: Any, y: Array, name: str, style: dict[str, Any]) -> None:
    known = np.isfinite(y)
    if known.any():
        panel.scatter(x[known], y[known], label=name, **style)


def _boundary(
    panel: Any, classifier: Callable[[Array], Array], points: Array, shown: list[int]
) -> None:
    ticks = [np.linspace(points[:, i].min(), points[:, i].max(), _GRID) for i in shown]
    grid = np.meshgrid(*ticks)
    probes = np.tile(np.median(points, axis=0), (grid[0].size, 1))
    probes[:, shown] = np.column_stack([coordinate.ravel() for coordinate in grid])
    scores = np.reshape(classifier(probes), grid[0].shape)
    if not scores.min() < 0 < scores.max():
        return
    if len(shown) == 2:
        panel.use_sticky_edges = False
        panel.contour(*grid, scores, levels=[0], colors=GREY, linestyles="dashed")
    else:
        for crossing in np.flatnonzero(np.diff(scores < 0)):
            panel.axvline(ticks[0][crossing : crossing + 2].mean(), color=GREY, linestyle="dashed")
    panel.plot([], [], color=GREY, linestyle="dashed", label="classifier")
