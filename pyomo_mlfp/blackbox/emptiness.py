"""Refusing, before any run is spent, a model in which no point can be feasible."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NoReturn

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.axes import Axes
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.input_constraints import InputConstraints
from pyomo_mlfp.blackbox.linear_rows import LinearRows
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.nlp.derived import Distance, part_of, with_objective
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.settings import Settings

_STARTS = 40
_DRAWS = 2000
_MOST_NAMED = 10


class EmptyRegionError(ValueError):
    """No design satisfies the constraints that can be checked without a run."""


def refuse_empty(
    nlp: Problem, order: EvaluationOrder, constraints: InputConstraints, axes: Axes
) -> None:
    """Raise if no design within `axes` can be run, or be part of a feasible point."""
    _refuse_linear_conflict(nlp, order)
    designs = axes.from_unit(np.random.default_rng(0).random((_DRAWS, len(axes.lower))))
    if constraints.names:
        nearest = (
            constraints.nearest(constraints.point(d), axes.lower, axes.upper, axes.widths_at(d))
            for d in designs[:_STARTS]
        )
        if (inside := next((x for x in nearest if x is not None), None)) is None:
            _refuse(constraints.names)
        designs[0] = inside[order.design]
    _refuse_undefined_inputs(nlp, order, constraints, designs)


def _refuse_undefined_inputs(
    nlp: Problem, order: EvaluationOrder, constraints: InputConstraints, designs: Array
) -> None:
    """Raise if an input's expression is undefined at all the `designs`.

    Such a design costs no call, so a search among them would never use up its budget.
    """
    inputs = np.array(order.black_box_inputs())
    undefined = inputs[~order.uncertain[inputs]]
    for design in designs:
        x = constraints.completed(constraints.point(design))
        undefined = undefined[~np.isfinite(x[undefined])]
        if not len(undefined):
            return
    raise ValueError(
        f"The input {nlp.variable_names[undefined[0]]} has no value anywhere within the "
        "bounds of its variables. Check its expression, or narrow those bounds."
    )


def _refuse_linear_conflict(nlp: Problem, order: EvaluationOrder) -> None:
    """Raise if the linear rows alone are infeasible, whatever the black boxes return."""
    everything, relaxed = (
        np.ones(len(nlp.constraint_lower), dtype=bool),
        np.zeros_like(order.integer),
    )
    linear = LinearRows(nlp, order, everything, relaxed)
    if not linear.rows.any() or not linear.conflict():
        return
    # The SQP solver confirms the verdict, and finds the rows to name.
    rows = linear.rows
    free = nlp.lower < nlp.upper
    start = nlp.start[free]
    distance = Distance(np.flatnonzero(free), start, np.maximum(abs(start), 1))
    part = with_objective(part_of(replace(nlp, links=()), nlp.start, free, rows), distance)
    solution = solved(part, Settings(max_iter=100))
    if not solution.feasible:
        values = solution.constraints
        misses = np.maximum(part.constraint_lower - values, values - part.constraint_upper)
        _refuse(list(compress(part.constraint_names, misses >= misses.max() / 2)))


def _refuse(names: Sequence[str]) -> NoReturn:
    listed = ", ".join(names[:_MOST_NAMED]) + (", ..." if len(names) > _MOST_NAMED else "")
    raise EmptyRegionError(
        "The feasible region is empty: no point was found, within the bounds and the other "
        f"constraints, that satisfies {listed}. Relax these constraints or widen the bounds."
    )
