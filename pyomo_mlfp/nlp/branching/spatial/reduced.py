"""A problem as functions of its independent variables alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure
from pyomo_mlfp.nlp.branching.spatial.elimination import Elimination, LinkInstance
from pyomo_mlfp.nlp.branching.spatial.rows import EnclosedColumns, RowSet
from pyomo_mlfp.nlp.expression_graph import ExpressionGraph
from pyomo_mlfp.nlp.problem import Link, Problem
from pyomo_mlfp.nlp.program import Solution
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, Interval
from pyomo_mlfp.surrogates.predictor import NoBoundsError

# A sampled point is feasible if each row holds to this share of the size of its terms.
_FEASIBILITY = 1e-9


class PointValues(NamedTuple):
    """The problem at `k` points. The arrays' last axis runs over the points."""

    columns: Array
    objective: Array
    constraints: Array
    is_feasible: Mask


class ReducedProblem:
    """Minimise the objective over the box from `lower` to `upper`, subject to the constraints.

    The constraints are the rows that define no column, the bounds of the computed columns, and the
    ties. Each lies between `row_lower` and `row_upper` if its entry of `conditions`, the place of
    a binary variable, is `ALWAYS` or that variable is 1.
    """

    def __init__(
        self, problem: Problem, graph: ExpressionGraph, discrete: DiscreteStructure, known: Interval
    ) -> None:
        """`known` holds bounds on the columns: the problem's own, or tighter ones."""
        self.problem, self.discrete = problem, discrete
        plan = Elimination(problem, graph, discrete, np.isfinite(known.upper - known.lower))
        self._n_columns = plan.n_columns
        self.independent = np.array(plan.independent, dtype=np.intp)
        self.is_integer = np.isin(self.independent, discrete.integers)
        self.feeds_jump = np.array([c in plan.feeds_jump for c in plan.independent], dtype=bool)
        lower, upper = known.lower[self.independent], known.upper[self.independent]
        self.lower = np.where(self.is_integer, np.ceil(lower - _FEASIBILITY), lower) + 0.0
        self.upper = np.where(self.is_integer, np.floor(upper + _FEASIBILITY), upper)
        self._constants = np.array(plan.constants, dtype=np.intp)
        self._fixed = np.clip(problem.start, problem.lower, problem.upper)[self._constants]
        self._conditional = {c: on for c, on in plan.conditions.items() if on != ALWAYS}

        # An equality becomes a row that is zero.
        is_equality = problem.constraint_lower == problem.constraint_upper
        targets = np.append(0.0, np.where(is_equality, problem.constraint_lower, 0.0))
        zeroed = replace(graph, offsets=graph.offsets - targets)
        self._steps: list[LinkInstance | tuple[Indices, RowSet]] = []
        n_entries = np.bincount(graph.linear_rows, minlength=len(targets))
        for _, (instances, definitions) in sorted(plan.levels.items()):
            self._steps += instances
            columns, rows = np.array(list(definitions.items()), dtype=np.intp).reshape(-1, 2).T
            for group in (n_entries[rows] == 2, n_entries[rows] != 2):
                if group.any():
                    self._steps.append(
                        (columns[group], RowSet(zeroed, rows[group], columns[group]))
                    )
        self._gather_constraints(graph, plan)

    def _gather_constraints(self, graph: ExpressionGraph, plan: Elimination) -> None:
        problem = self.problem
        is_kept = np.isfinite(problem.constraint_lower) | np.isfinite(problem.constraint_upper)
        is_kept[[row - 1 for _, rows in plan.levels.values() for row in rows.values()]] = False
        self._kept = kept = np.flatnonzero(is_kept)
        # Even without bounds, a computed column must have a value.
        self._bounded = bounded = np.array(list(plan.conditions), dtype=np.intp)
        tied, further, tie_conditions = np.array(plan.ties, dtype=np.intp).reshape(-1, 3).T
        new_rows = len(graph.offsets) + np.arange(len(bounded) + len(tied))
        extended = ExpressionGraph(
            np.append(graph.offsets, np.zeros(len(new_rows))),
            np.concatenate([graph.linear_rows, new_rows, new_rows[len(bounded) :]]),
            np.concatenate([graph.linear_columns, bounded, tied, further]),
            np.concatenate([graph.coefficients, np.ones(len(new_rows)), -np.ones(len(tied))]),
            graph.batches,
        )
        self._rows = RowSet(extended, np.concatenate([[0], kept + 1, new_rows]))
        self.row_lower, self.row_upper = (
            np.concatenate([of_rows[kept], of_columns[bounded], np.zeros(len(tied))])[:, None]
            for of_rows, of_columns in (
                (problem.constraint_lower, problem.lower),
                (problem.constraint_upper, problem.upper),
            )
        )
        of_bounds = [plan.conditions[column] for column in bounded.tolist()]
        places = {column: place for place, column in enumerate(plan.independent)} | {ALWAYS: ALWAYS}
        binaries = [*self.discrete.row_conditions[kept].tolist(), *of_bounds, *tie_conditions]
        self.conditions = np.array([places[column] for column in binaries], dtype=np.intp)

    @property
    def has_constraints(self) -> bool:
        return bool(np.isfinite([self.row_lower, self.row_upper]).any())

    def imposed(self, values: Array) -> Mask:
        """Which constraints hold where the independent variables have these values, or more."""
        is_always = (self.conditions == ALWAYS)[:, None]
        return is_always | (values[self.conditions] > 0.5) if len(values) else is_always

    def enclose(self, variables: Enclosure) -> Enclosure:
        """The objective, then the constraints."""
        boxes = variables.boxes
        columns = EnclosedColumns(boxes, self._n_columns)
        columns[self.independent] = variables
        if len(self._constants):
            columns[self._constants] = Enclosure.of_constants(boxes, self._fixed)
        for step in self._steps:
            if isinstance(step, LinkInstance):
                inputs = columns[np.array(step.inputs)]
                columns[np.array(step.outputs)] = enclose_link(step.link, inputs)
            else:
                columns[step[0]] = step[1].enclose(columns)
        return self._rows.enclose(columns)

    def at(self, points: Array, tolerance: float = _FEASIBILITY) -> PointValues:
        """`points` has shape `(n_independent, k)`."""
        x = np.empty((self._n_columns, points.shape[1]))
        x[self.independent], x[self._constants] = points, self._fixed[:, None]
        for step in self._steps:
            if isinstance(step, LinkInstance):
                x[step.outputs] = step.link.predictor.predict(x[step.inputs].T.copy()).T
            else:
                x[step[0]] = step[1].at(x)[0]
        rows, sizes = self._rows.at(x)
        slack = tolerance * sizes[1:]
        holds = (self.row_lower - slack <= rows[1:]) & (rows[1:] <= self.row_upper + slack)
        is_feasible = (holds | ~self.imposed(points)).all(axis=0) & np.isfinite(rows[0])
        return PointValues(x[: len(self.problem.start)], rows[0], rows[1:], is_feasible)

    def presentable(self, x: Array) -> Array:
        """The point, with a value within its bounds for each column that was not computed."""
        problem = self.problem
        unset = [column for column, binary in self._conditional.items() if x[binary] < 0.5]
        x = np.where(np.isfinite(x), x, problem.start)
        x[unset] = np.clip(x[unset], problem.lower[unset], problem.upper[unset])
        return x

    def multipliers_of(self, solution: Solution) -> Array:
        """Those of the constraints, from a local solution of the whole problem."""
        known = np.append(
            solution.multipliers[self._kept], solution.bound_multipliers[self._bounded]
        )
        return np.append(np.nan_to_num(known), np.zeros(len(self.conditions) - len(known)))


def enclose_link(link: Link, inputs: Enclosure) -> Enclosure:
    """The link's outputs. Raises ValueError, with the mend, if its function has no bounds."""
    try:
        return link.predictor.enclose(inputs)
    except NoBoundsError as error:
        raise ValueError(
            f"'{link.name}' cannot be searched globally: it holds a function without bounds "
            f"({error}). Fit a surrogate to it, with sample and fit, and embed that; or write it "
            "as Pyomo algebra; or search from many starts, with SolverFactory('mlfp') and the "
            "option multistart."
        ) from None
