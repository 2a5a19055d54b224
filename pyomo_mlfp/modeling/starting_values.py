"""Starting values for variables that have none."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.categorical import resolve_labels
from pyomo_mlfp.modeling.expressions import value_of, variables_in
from pyomo_mlfp.surrogates.converters.probe_points import typical_inputs
from pyomo_mlfp.surrogates.surrogate import Surrogate

# Bounds further apart than this many times the smaller of them stand for "no bound".
WIDEST_MEANINGFUL_RANGE = 1e4

Guesses = list[tuple[Any, float]]


def inside(lower: float | None, upper: float | None, preferred: float | None = None) -> float:
    """A value away from both bounds: `preferred`, the midpoint, zero, or next to a bound."""
    lower = -math.inf if lower is None else lower
    upper = math.inf if upper is None else upper
    if preferred is not None and lower < preferred < upper:
        return preferred
    nearest = min(abs(lower), abs(upper))
    if nearest < math.inf and upper - lower <= WIDEST_MEANINGFUL_RANGE * max(1.0, nearest):
        return (lower + upper) / 2
    if lower < 0 < upper:
        return 0.0
    step = max(1.0, 0.1 * nearest)
    return lower + step if lower >= 0 else upper - step


def start_inputs(
    rows: Sequence[Sequence[Any]], surrogate: Surrogate | None, guessed: Guesses | None = None
) -> Array:
    """Give the free variables in the inputs a value where they lack one; return the inputs' values.

    An input that has no value yet, such as a Param still to be set, is NaN. Each variable that is
    given a value is added to `guessed`, with that value.
    """
    resolve_labels(rows, surrogate)
    guessed = [] if guessed is None else guessed
    centre = cache(lambda: _centre(surrogate, len(rows[0])))
    return np.array(
        [[_started(item, centre, i, guessed) for i, item in enumerate(row)] for row in rows],
        dtype=np.float64,
    )


def _centre(surrogate: Surrogate | None, width: int) -> list[float]:
    """The centre of the training data, or NaN. Far from it a model may be flat and look optimal."""
    if surrogate is None:
        return [math.nan] * width
    if surrogate.domain is not None:
        return ((surrogate.domain.lower + surrogate.domain.upper) / 2).tolist()
    points = typical_inputs(surrogate.predictor, 15, np.random.default_rng(0))
    return np.sort(points, axis=0)[len(points) // 2].tolist()


def _started(
    item: Any, centre: Callable[[], list[float]], position: int, guessed: Guesses
) -> float:
    if type(item) in native_numeric_types:
        return item
    if item.is_variable_type():
        if item.value is None:
            _start(item, centre()[position], guessed)
        return math.nan if item.value is None else item.value
    for variable in variables_in(item):
        _start(variable, None, guessed)
    return value_of(item)


def _start(variable: Any, preferred: float | None, guessed: Guesses) -> None:
    if variable.value is None and not variable.fixed:
        lower, upper = variable.bounds
        value = inside(lower, upper, preferred)
        variable.set_value(value, skip_validation=True)
        guessed.append((variable, value))


def start_outputs(
    rows: Sequence[Sequence[Any]], points: Array, surrogate: Surrogate, *, overwrite: bool
) -> None:
    """Set the free outputs to the prediction at `points`, where there is one."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(known):
        return
    with np.errstate(all="ignore"):
        predictions = surrogate.predictor.predict(points[known]).tolist()
    for instance, values in zip(known.tolist(), predictions, strict=True):
        for variable, value in zip(rows[instance], values, strict=True):
            if (
                (overwrite or variable.value is None)
                and not variable.fixed
                and math.isfinite(value)
            ):
                variable.set_value(value, skip_validation=True)
