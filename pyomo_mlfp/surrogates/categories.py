"""Inputs that take one of a few values, such as a solvent or a type of tray.

Such an input is still a number: the category itself if all its categories are numbers, and
otherwise the category's position among them. These numbers are the input's *levels*.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.composites.pipeline import Pipeline, compose
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor, stored_as
from pyomo_mlfp.surrogates.transforms.affine import Selection

# An input's categories. Empty where the model takes any whole number as a category.
Labels = tuple[str | float, ...]
# Solvers return whole numbers to about this accuracy.
_NEAR = 1e-6


@stored_as("categorical_inputs")
@dataclass(frozen=True, eq=False)
class CategoricalInputs(Selection):
    """A choice of columns that also records their `labels`: None for an ordinary number."""

    labels: tuple[Labels | None, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.labels) != len(self.columns):
            raise ValueError("The categories do not fit the columns.")


def with_categories(predictor: Predictor, categories: dict[int, Labels]) -> Predictor:
    """The same function, with a record of which inputs are categorical."""
    if not categories:
        return predictor
    width = predictor.n_inputs
    labels = tuple(categories.get(column) for column in range(width))
    return compose(CategoricalInputs(np.arange(width), width, labels), predictor)


def categories_of(predictor: Predictor) -> dict[int, Labels]:
    """The labels of each input that reaches a `CategoricalInputs` unchanged."""
    if isinstance(predictor, CategoricalInputs):
        pairs = zip(predictor.columns.tolist(), predictor.labels, strict=True)
        return {column: labels for column, labels in pairs if labels is not None}
    found: dict[int, Labels] = {}
    if isinstance(predictor, Pipeline):
        for stage in reversed(predictor.stages):
            sources = _sources(stage) if found else np.zeros(0, np.intp)
            found = {int(sources[k]): labels for k, labels in found.items() if sources[k] >= 0}
            found |= categories_of(stage)
    elif isinstance(predictor, Composite):
        for part in predictor.parts:
            found |= categories_of(part)
    return found


def _sources(predictor: Predictor) -> Indices:
    """For each output, the input of which it is a copy, or -1."""
    match predictor:
        case Selection():
            return predictor.columns
        case Stack():
            return np.concatenate([_sources(member) for member in predictor.members])
        case Pipeline():
            sources = np.arange(predictor.n_inputs)
            for stage in predictor.stages:
                sources = np.append(sources, -1)[_sources(stage)]
            return sources
    return np.full(predictor.n_outputs, -1)


def as_labels(values: Iterable[Any]) -> Labels:
    """A library's categories as plain strings and numbers."""
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    return tuple(value if isinstance(value, int | float) else str(value) for value in plain)


def levels(labels: Labels) -> Array:
    """The number that stands for each category."""
    if any(isinstance(label, str) for label in labels):
        return np.arange(len(labels), dtype=np.float64)
    return np.array(labels, dtype=np.float64)


def level_of(value: Any, labels: Labels, name: str) -> float:
    """The level for a label or a number; or an error that lists the categories of input `name`."""
    if isinstance(value, str) and value in labels:
        return float(labels.index(value))
    if isinstance(value, Real | np.bool_) and np.isfinite(number := float(value)):
        known = levels(labels) if labels else np.round([number])
        nearest = float(known[np.argmin(np.abs(known - number))])
        if abs(nearest - number) <= _NEAR * np.min(np.diff(np.sort(known)), initial=1.0):
            return nearest
    wanted = f"one of {list(labels)}" if labels else "a whole number"
    if any(isinstance(label, str) for label in labels):
        wanted += ", or its position there, counted from 0"
    raise ValueError(
        f"The input {name} is categorical, and {value!r} is no category. Give {wanted}."
    )


def with_levels(
    cells: np.ndarray,
    categories: dict[int, Labels],
    names: tuple[str, ...] | None,
    may_lack_values: bool,
) -> Array:
    """An array of objects, whose last axis runs over the inputs, as numbers."""
    rows = cells.reshape(-1, cells.shape[-1]).copy()
    for column, labels in categories.items():
        name = repr(names[column] if names else column)
        present = {v for v in set(rows[:, column]) if not (may_lack_values and is_missing(v))}
        found = {value: level_of(value, labels, name) for value in present}
        rows[:, column] = [found.get(value, np.nan) for value in rows[:, column]]
    return as_numbers(rows).reshape(cells.shape)


def is_missing(value: Any) -> bool:
    """Whether the value is None, NaN or pandas' NA."""
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>"))


def as_numbers(table: Any) -> Array:
    """A float64 copy."""
    try:
        return np.asarray(table, dtype=np.float64).copy()
    except ValueError as error:
        if "string" in str(error):
            raise ValueError(
                f"An input that is not categorical holds text ({error}). If the model ignores "
                "that column, as a ColumnTransformer may, give any number for it."
            ) from None
        raise


def encoding(labels: Labels, features: Array) -> Predictor:
    """The function of one input that gives row `i` of `features` at the level of `labels[i]`.

    It is a sum of steps, each a ramp `relu(1 - relu(slope * (end - x)))` over the middle half of
    the gap between two levels. So it is exact at the levels and near them, and a MILP can hold it.
    """
    order = np.argsort(levels(labels))
    places, rows = levels(labels)[order], features[order]
    if len(places) == 1:
        network = Network((np.zeros((rows.shape[1], 1)),), (rows[0],), ("identity",))
    else:
        gaps = np.diff(places)
        slopes, ends = 2 / gaps, places[1:] - gaps / 4
        network = Network(
            (-slopes[:, None], -np.eye(len(gaps)), np.ascontiguousarray(np.diff(rows, axis=0).T)),
            (slopes * ends, np.ones(len(gaps)), rows[0].copy()),
            ("relu", "relu", "identity"),
        )
    return with_categories(network, {0: labels})
