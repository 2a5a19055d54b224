"""What the plots share: their axes, their colours, and columns chosen by name."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from pyomo_mlfp._extras import require

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, RED, GREY = "#0072B2", "#E69F00", "#D55E00", "#555555"

Choice = str | int | Iterable[str | int] | None
_PANELS_PER_ROW = 4


def panels(ax: Any, count: int, *, share_y: bool = False) -> Any:
    """A 1-D array of `count` axes: the user's, or those of a new figure."""
    if ax is not None:
        axes = np.ravel(np.array(ax, dtype=object))
        if len(axes) < count:
            raise ValueError(f"The plot has {count} panels, but ax holds {len(axes)}. Give more.")
        return axes[:count]
    pyplot = require("matplotlib.pyplot", extra="plot", purpose="Plotting")
    n_rows = math.ceil(count / _PANELS_PER_ROW)
    n_columns = math.ceil(count / n_rows)
    size = (6.0, 4.5) if count == 1 else (3.2 * n_columns, 3.0 * n_rows)
    _, grid = pyplot.subplots(
        n_rows, n_columns, figsize=size, sharey=share_y, squeeze=False, layout="constrained"
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return grid.ravel()[:count]


def chosen(choice: Choice, names: Sequence[str] | None, count: int, role: str) -> list[int]:
    """The positions of the columns that are chosen by name or position; all of them for None."""
    if choice is None:
        return list(range(count))
    positions = []
    for key in choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]:
        if names and key in names:
            positions.append(names.index(key))
        elif isinstance(key, Integral) and 0 <= int(key) < count:
            positions.append(int(key))
        else:
            by_name = f"one of {', '.join(map(repr, names))}, or " if names else ""
            raise ValueError(f"There is no {role} {key!r}. Give {by_name}0 to {count - 1}.")
    if not positions:
        raise ValueError(f"No {role} is chosen. Give at least one, or None for all.")
    return positions


def label(names: Sequence[str] | None, position: int, role: str) -> str:
    # Between two dollar signs, matplotlib would set a name as mathematics.
    return names[position].replace("$", r"\$") if names else f"{role} {position}"
