"""Finite bounds for variables that were given none, from the rows that they appear in linearly."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure
from pyomo_mlfp.nlp.branching.spatial.reduced import enclose_link
from pyomo_mlfp.nlp.branching.spatial.rows import EnclosedColumns, RowSet
from pyomo_mlfp.nlp.expression_graph import ExpressionGraph
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, Interval

# Implied bounds are widened by this share of the size of their row's terms.
_ALLOWANCE = 1e-9


def implied_bounds(
    problem: Problem, graph: ExpressionGraph, discrete: DiscreteStructure, cutoff: float
) -> Interval:
    """Bounds that every feasible point with an objective of at most `cutoff` keeps."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    is_imposed = np.append(True, discrete.row_conditions == ALWAYS)
    row_lower = np.where(is_imposed, np.append(-np.inf, problem.constraint_lower), -np.inf)
    row_upper = np.where(is_imposed, np.append(cutoff, problem.constraint_upper), np.inf)
    rows, columns, slopes = graph.linear_rows, graph.linear_columns, graph.coefficients
    without_linear = replace(
        graph, linear_rows=rows[:0], linear_columns=columns[:0], coefficients=slopes[:0]
    )
    nonlinear_parts = RowSet(without_linear, np.arange(len(graph.offsets)))
    # Boxes without variables leave plain interval arithmetic.
    boxes = Boxes(np.empty((0, 1)), np.empty((0, 1)))
    n_infinite = np.inf
    while n_infinite > (n_infinite := np.isinf([lower, upper]).sum()):
        known = EnclosedColumns(boxes, len(lower))
        known[np.arange(len(lower))] = Enclosure.of_interval(boxes, lower[:, None], upper[:, None])
        least, most = (end[:, 0] for end in nonlinear_parts.enclose(known).range)
        floor, ceiling = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
        for link, condition in zip(problem.links, discrete.link_conditions, strict=True):
            for inputs, outputs in zip(link.inputs, link.outputs, strict=True):
                ends = enclose_link(link, known[inputs]).range
                if condition == ALWAYS:
                    floor[outputs], ceiling[outputs] = ends.lower[:, 0], ends.upper[:, 0]
        for signed, limits in ((slopes, row_upper - least), (-slopes, most - row_lower)):
            reach = _reach(
                rows, signed * np.where(signed > 0, lower[columns], upper[columns]), limits
            )
            np.fmin.at(ceiling, columns[signed > 0], (reach / signed)[signed > 0])
            np.fmax.at(floor, columns[signed < 0], (reach / signed)[signed < 0])
        lower = np.where(np.isinf(problem.lower), np.fmax(lower, floor), lower)
        upper = np.where(np.isinf(problem.upper), np.fmin(upper, ceiling), upper)
        # Crossed bounds mean that nothing is feasible, which the search will find on any box
        # within the variables' own bounds.
        lower = np.minimum(lower, problem.upper)
        upper = np.maximum(lower, upper)
    return Interval(lower, upper)


def _reach(rows: Indices, least: Array, limits: Array) -> Array:
    """The most that each term can be, given the least of the others and a limit on their sum."""
    is_infinite = np.isinf(least)
    least = np.where(is_infinite, 0.0, least)
    total, size, n_infinite = (
        np.bincount(rows, part, len(limits))[rows] for part in (least, np.abs(least), is_infinite)
    )
    reach = limits[rows] - total + least + _ALLOWANCE * (size + np.abs(limits[rows]))
    return np.where(n_infinite == is_infinite, reach, np.inf)
