"""The integers and disjunctions of a problem.

The `Problem` holds every row and link, with its integer columns relaxed. A row or link of a
disjunct has a condition: a binary column that must be 1 for it to be imposed. The choice among
disjuncts, and any other logic, is in ordinary linear rows on those columns.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.derived import part_of
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution

# The condition of a row or link that is always imposed.
ALWAYS = -1


@dataclass(frozen=True, eq=False)
class DiscreteStructure:
    """Which columns are integer, and the condition of each row of the algebra and of each link."""

    integers: Indices
    row_conditions: Indices
    link_conditions: Indices
    # The rows whose derivatives are constant.
    linear_rows: Mask
    # The integers that choose categories. Until they are fixed, a local solve gives no bound.
    selectors: Indices = field(default_factory=lambda: np.zeros(0, np.intp))

    def imposed_rows(self, lower: Array) -> Mask:
        """The rows that hold wherever the columns are at least `lower`."""
        return _imposed(self.row_conditions, lower)

    def imposed_links(self, lower: Array) -> Mask:
        return _imposed(self.link_conditions, lower)


@dataclass(frozen=True)
class BoundedSolution(Solution):
    """The result of a search whose verdict is proven. No feasible point lies below `bound`."""

    bound: float = -np.inf


def _imposed(conditions: Indices, lower: Array) -> Mask:
    return (conditions == ALWAYS) | (lower[conditions] > 0.5)


def restricted(
    problem: Problem,
    discrete: DiscreteStructure,
    lower: Array,
    upper: Array,
    rows: Mask | None = None,
) -> Problem:
    """The continuous problem within the given bounds, with the rows and links that they impose.

    It has all the columns, and only the `rows`, by default `discrete.imposed_rows(lower)`. The
    outputs of a link that is left out are free variables.
    """
    rows = discrete.imposed_rows(lower) if rows is None else rows
    # A derivative by a fixed integer is of no use, and may be infinite.
    varies = np.ones(len(lower), dtype=bool)
    varies[discrete.integers] = (lower < upper)[discrete.integers]
    imposed = discrete.imposed_links(lower)
    links = tuple(link for link, kept in zip(problem.links, imposed, strict=True) if kept)
    start = np.clip(problem.start, lower, upper)
    if hasattr(problem.algebra, "holding"):
        # An integer fixed at 0 may switch off a term such as (y * x)**0.6.
        problem = replace(problem, algebra=problem.algebra.holding(start, ~varies))
    part = part_of(problem, start, varies, rows)
    return replace(part, lower=lower, upper=upper, links=links)


def with_all_rows(solution: Solution, rows: Mask) -> Solution:
    """The solution of a restricted problem, with zeros for the rows that were left out."""
    constraints, multipliers = np.zeros(len(rows)), np.zeros(len(rows))
    constraints[rows], multipliers[rows] = solution.constraints, solution.multipliers
    return replace(solution, constraints=constraints, multipliers=multipliers, local_optima=())
