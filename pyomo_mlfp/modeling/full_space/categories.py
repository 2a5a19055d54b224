"""The rows that keep a categorical input at one of its levels."""

from typing import Any

import numpy as np
from pyomo.core import Integers, is_constant

from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.surrogates.categories import Labels, levels


def restricted_to_levels(
    x: Expressions, given: list[Any], categories: dict[int, Labels], form: Formulation
) -> Expressions:
    """`x` with the ranges and starts of its categories. `given` holds what the user gave for it.

    Only a label or a number needs no rows: a fixed Var may be freed, and a Param may change.
    """
    start, lower, upper = x.start.copy(), x.lower.copy(), x.upper.copy()
    for position, labels in categories.items():
        if is_constant(given[position]):
            continue
        if labels:
            places = levels(labels)
            nearest = int(np.argmin(np.abs(places - start[position])))
            chosen = form.binaries(np.arange(len(places)) == nearest)
            form.equate(chosen.total(), Expressions.constant(1.0, 1))
            level = chosen.affine(places[None])
            start[position] = places[nearest]
            lower[position], upper[position] = places.min(), places.max()
        else:
            start[position] = np.round(start[position])
            level = form.declare(Expressions(x.items, start, lower, upper)[position])
            level.items[0].domain = Integers
        form.equate(x[position], level)
    return Expressions(x.items, start, lower, upper)
