"""Tables with categories, in the form in which a library's own `fit` and `predict` take them."""

from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, levels
from pyomo_mlfp.surrogates.surrogate import as_spelled

# Where any whole number is a category, the probes try those below this.
_CODES_TRIED = 12


def at_levels(points: Array, categories: dict[int, Labels], rng: np.random.Generator) -> Array:
    """The points, with a random category in each categorical column."""
    points = points.copy()
    for column, labels in categories.items():
        choices = levels(labels) if labels else np.arange(_CODES_TRIED)
        points[:, column] = rng.permutation(np.resize(choices, len(points)))
    return points


def training_column(inputs: Any, feature: int, names: tuple[str, ...] | None, width: int) -> Any:
    """One of the model's `width` features in the table given as `domain`, or None if it lacks it.

    In a pipeline the model may see other columns than the user gave, so names go first.
    """
    if hasattr(inputs, "iloc") and names:
        labels = as_spelled(list(map(str, inputs.columns)), names)
        return inputs.iloc[:, labels.index(names[feature])] if names[feature] in labels else None
    table = inputs.iloc if hasattr(inputs, "iloc") else np.asarray(inputs, dtype=object)
    return table[:, feature] if np.shape(inputs)[1:] == (width,) else None


def as_table(
    points: Array,
    names: tuple[str, ...] | None,
    categories: dict[int, Labels],
    precision: type = np.float64,
) -> Any:
    """A data frame if there are `names`, and else an array; with labels in place of levels."""
    columns = {}
    for column, labels in categories.items():
        if labels:
            nearest = np.abs(points[:, [column]] - levels(labels)).argmin(axis=1)
            columns[column] = np.array(labels, dtype=object)[nearest]
    if names is None:
        has_text = any(isinstance(label, str) for labels in categories.values() for label in labels)
        table: Any = points.astype(object if has_text else precision)
        for column, values in columns.items():
            table[:, column] = values
        return table
    import pandas

    frame = pandas.DataFrame(points.astype(precision), columns=list(names))
    for column, values in columns.items():
        frame[names[column]] = pandas.Categorical(values.tolist(), list(categories[column]))
    return frame
