"""Pictures of a surrogate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.plots._panels import BLUE, GREY, RED, Choice, chosen, label, panels
from pyomo_mlfp.surrogates.categories import categories_of, levels
from pyomo_mlfp.surrogates.converters.registry import as_surrogate
from pyomo_mlfp.surrogates.surrogate import Surrogate, as_points
from pyomo_mlfp.training.dataset import Dataset

Point = Sequence[float | str] | Array | Mapping[str, float | str]

_POINTS_PER_SLICE = 201
_MANY_POINTS = 2000


def parity(surrogate: Any, data: Dataset, *, outputs: Choice = None, ax: Any = None) -> Any:
    """Predicted against true values, one panel per output.

    Args:
        surrogate: A `Surrogate`, or anything that `as_surrogate` takes.
        data: The runs to predict. Only those that it was not fitted to show its true error.
            Columns are matched by name where both have names, and else by position.
        outputs: The names or positions of the outputs of `data` to show; by default all.
        ax: At least one axes per panel.

    Returns:
        A 1-D array of the axes.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> from sklearn.linear_model import LinearRegression
        >>> data = mlfp.Dataset([[0, 0], [1, 0], [0, 1], [1, 1]], [0, 1, 2, 4])
        >>> model = LinearRegression().fit(data.X, data.Y)
        >>> mlfp.plots.parity(model, data)[0].get_ylabel()
        'predicted'
    """
    model = as_surrogate(surrogate, None if isinstance(surrogate, Surrogate) else data.X.shape[1])
    shown = chosen(outputs, data.output_names, data.Y.shape[1], "output")
    predicted = model.predict(data.X[:, _input_columns(model, data)])
    predicted = predicted[:, _output_columns(model, data, shown)]
    if len(data) == 0:
        raise ValueError("The data hold no successful run to compare with. Sample more.")

    axes = panels(ax, len(shown))
    many = len(data) > _MANY_POINTS
    for panel, output, guess in zip(axes, shown, predicted.T, strict=True):
        true = data.Y[:, output]
        ends = [min(true.min(), guess.min()), max(true.max(), guess.max())]
        panel.plot(ends, ends, color=GREY, linewidth=0.8)
        panel.scatter(true, guess, s=4 if many else 14, color=BLUE, alpha=0.6, rasterized=many)
        panel.text(0.04, 0.96, _score(true, guess), transform=panel.transAxes, va="top")
        title = label(data.output_names or model.output_names, output, "output")
        panel.set(title=title, xlabel="true", ylabel="predicted", box_aspect=1)
        panel.locator_params(nbins=4)
    return axes


def slices(
    surrogate: Any,
    point: Point,
    *,
    output: str | int = 0,
    inputs: Choice = None,
    bounds: Sequence[tuple[float, float]] | None = None,
    ax: Any = None,
) -> Any:
    """One output along each input in turn, with the other inputs held at `point`.

    Args:
        surrogate: A `Surrogate`, or anything that `as_surrogate` takes.
        point: The value of every input, in order or by name; an optimum, for example. A
            categorical input gets a dot for each category.
        output: The name or position of the output to show.
        inputs: The names or positions of the inputs to vary; by default all.
        bounds: `(lower, upper)` for every input; by default the training domain. Stretches
            outside that domain are shaded.
        ax: At least one axes per panel.

    Returns:
        A 1-D array of the axes.

    Examples:
        >>> import pyomo_mlfp as mlfp
        >>> from sklearn.linear_model import LinearRegression
        >>> data = mlfp.Dataset([[0, 0], [1, 0], [0, 1], [1, 1]], [0, 1, 2, 4])
        >>> model = LinearRegression().fit(data.X, data.Y)
        >>> len(mlfp.plots.slices(model, [0.5, 0.5], bounds=[(0, 1), (0, 1)]))
        2
    """
    model = as_surrogate(surrogate, None if isinstance(surrogate, Surrogate) else len(point))
    centre = _point(model, point)
    (shown,) = chosen([output], model.output_names, model.n_outputs, "output")
    varied = chosen(inputs, model.input_names, model.n_inputs, "input")
    lower, upper = _bounds(model, bounds)
    categories = categories_of(model.predictor)

    axes = panels(ax, len(varied), share_y=True)
    for panel, column in zip(axes, varied, strict=True):
        ends = min(lower[column], centre[column]), max(upper[column], centre[column])
        values = np.linspace(*ends, _POINTS_PER_SLICE)
        if labels := categories.get(column):
            values = levels(labels)
            panel.set_xticks(values, list(map(str, labels)))
        elif column in categories:
            values = np.unique(values.round())
        line = np.where(np.arange(model.n_inputs) == column, values[:, None], centre)
        style = "o" if column in categories else "-"
        panel.plot(values, model.predict(line)[:, shown], style, color=BLUE)
        panel.plot(centre[column], model.predict(centre)[shown], "o", color=RED)
        if model.domain is not None:
            seen = model.domain.lower[column], model.domain.upper[column]
            for start, stop in ((ends[0], seen[0]), (seen[1], ends[1])):
                if start < stop:
                    panel.axvspan(start, stop, color=GREY, alpha=0.15, linewidth=0)
        panel.set_xlabel(label(model.input_names, column, "input"))
        position = panel.get_subplotspec()
        if panel is axes[0] or position is None or position.is_first_col():
            panel.set_ylabel(label(model.output_names, shown, "output"))
    return axes


def _input_columns(model: Surrogate, data: Dataset) -> list[int]:
    if model.input_names and data.input_names:
        return chosen(model.input_names, data.input_names, data.X.shape[1], "input")
    return list(range(data.X.shape[1]))


def _output_columns(model: Surrogate, data: Dataset, shown: list[int]) -> list[int]:
    if model.output_names and data.output_names:
        names = [data.output_names[position] for position in shown]
        return chosen(names, model.output_names, model.n_outputs, "predicted output")
    return chosen(shown, None, model.n_outputs, "predicted output")


def _score(true: Array, guess: Array) -> str:
    rmse = np.sqrt(np.mean((guess - true) ** 2))
    fit = f"\nR² {1 - rmse**2 / true.var():.6g}" if np.ptp(true) > 0 else ""
    return f"RMSE {rmse:.2g}{fit}"


def _point(model: Surrogate, point: Point) -> Array:
    if isinstance(point, Mapping):
        if not model.input_names or not set(model.input_names) <= set(point):
            raise ValueError(
                f"The point names {list(point)}, but the surrogate's input names are "
                f"{model.input_names}. Give a value for each, or a list in the inputs' order."
            )
        point = [point[name] for name in model.input_names]
    centre = as_points(point, model)
    if centre.shape != (model.n_inputs,) or not np.isfinite(centre).all():
        raise ValueError(f"The point is {point}. Give {model.n_inputs} finite numbers.")
    return centre


def _bounds(model: Surrogate, bounds: Sequence[tuple[float, float]] | None) -> tuple[Array, Array]:
    if bounds is None and model.domain is not None:
        return model.domain.lower, model.domain.upper
    if bounds is None:
        raise ValueError("The surrogate has no training domain. Pass bounds=[(lower, upper), ...].")
    pairs = np.asarray(bounds, dtype=np.float64)
    if pairs.shape != (model.n_inputs, 2) or not np.isfinite(pairs).all():
        raise ValueError(f"bounds must hold {model.n_inputs} finite pairs (lower, upper).")
    return pairs[:, 0], pairs[:, 1]
