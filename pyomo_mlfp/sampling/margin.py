"""Widening the box, so that a surrogate is as good at a bound as inside it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.region import Region

Margin = float | Sequence[float] | Mapping[Any, float] | None


def widened(
    problem: BlackBoxProblem, variables: Sequence[Any], margin: Margin, default: float
) -> Region:
    """The problem's region with each bound moved out by a share of the box's width.

    A bound stays in its variable's domain, and goes at most halfway to zero: simulators rarely
    survive a flow or a fraction that changes sign. Whole numbers get no margin. `variables` are
    the Pyomo Vars by column.
    """
    region = problem.region
    shares = _shares(problem, margin, default) * ~region.integer
    reach = shares * (region.upper - region.lower)
    lower = np.maximum(region.lower - reach, region.from_unit(-shares))
    upper = np.minimum(region.upper + reach, region.from_unit(1 + shares))
    lower = np.where(region.lower >= 0, np.maximum(lower, region.lower / 2), lower)
    upper = np.where(region.upper <= 0, np.minimum(upper, region.upper / 2), upper)
    domains = np.array([variables[c].domain.bounds() for c in problem.design], dtype=np.float64)
    return replace(region, lower=np.fmax(lower, domains[:, 0]), upper=np.fmin(upper, domains[:, 1]))


def _shares(problem: BlackBoxProblem, margin: Margin, default: float) -> Array:
    names = problem.design_names
    values: Any = default if margin is None else margin
    if isinstance(margin, Mapping):
        positions = _positions(problem)
        values = [default] * len(names)
        for key, share in margin.items():
            name = getattr(key, "name", key)
            if name not in positions:
                raise ValueError(f"margin names {name!r}, but the sampled variables are {names}.")
            values[positions[name]] = share
    try:
        shares = np.broadcast_to(np.asarray(values, dtype=np.float64), len(names))
    except (TypeError, ValueError):
        shares = np.array([np.nan])
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(
            f"margin is {margin!r}. Give a share of the range between 0 and 1: one for all, or "
            f"one for each of {names}, as a list or a dict by name."
        )
    return shares


def _positions(problem: BlackBoxProblem) -> dict[Any, int]:
    """The place of each design variable, by its own name and by its name as an input."""
    of_column = {column: position for position, column in enumerate(problem.design)}
    positions = {
        name: of_column[column]
        for box in problem.boxes
        for name, column in zip(box.input_names, box.link.inputs[0], strict=True)
        if column in of_column and box.n_instances == 1
    }
    return positions | {name: position for position, name in enumerate(problem.design_names)}
