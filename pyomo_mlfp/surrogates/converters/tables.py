"""Probe points in the form in which a library's own `predict` takes them."""

from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import Labels, levels

# Where any whole number is a category, the probes try those below this.
_CODES_TRIED = 12


def at_levels(points: Array, categories: dict[int, Labels], rng: np.random.Generator) -> Array:
    """The points, with a random category in each categorical column."""
    points = points.copy()
    for column, labels in categories.items():
        choices = levels(labels) if labels else np.arange(_CODES_TRIED)
        points[:, column] = rng.permutation(np.resize(choices, len(points)))
    return points


def as_table(points: Array, names: tuple[str, ...] | None, categories: dict[int, Labels]) -> Any:
    """A data frame if there are `names`, and else an array; with labels in place of levels."""
    columns = {}
    for column, labels in categories.items():
        if labels:
            nearest = np.abs(points[:, [column]] - levels(labels)).argmin(axis=1)
            columns[column] = np.array(labels, dtype=object)[nearest]
    if names is None:
        has_text = any(isinstance(label, str) for labels in categories.values() for label in labels)
        table = points.astype(object if has_text else np.float64)
        for column, values in columns.items():
            table[:, column] = values
        return table
    import pandas

    frame = pandas.DataFrame(points.copy(), columns=list(names))
    for column, values in columns.items():
        frame[names[column]] = pandas.Categorical(values.tolist(), list(categories[column]))
    return frame
