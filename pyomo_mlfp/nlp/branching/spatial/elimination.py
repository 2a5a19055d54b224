"""Choosing the variables to branch on, and an order in which all others follow from them.

A column follows from a link, or from an equality in which it appears linearly and nowhere else.
What remains is independent. A loop, such as a recycle, is torn at one of its columns.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Mask
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure
from pyomo_mlfp.nlp.branching.spatial.operators import JUMPS
from pyomo_mlfp.nlp.expression_graph import ExpressionGraph
from pyomo_mlfp.nlp.problem import Link, Problem


class LinkInstance(NamedTuple):
    """One instance of a link. Outputs that it cannot set go to further columns."""

    link: Link
    inputs: list[int]
    outputs: list[int]
    condition: int


class Tie(NamedTuple):
    """The equality of a column with the further column that holds a link's value for it."""

    column: int
    further: int
    condition: int


class Elimination:
    """Rows are numbered as in the graph, where row 0 is the objective.

    Attributes:
        levels: The instances, and the rows by the column that they define, of each stage.
        conditions: For each computed column, the binary column without which it is free.
        feeds_jump: The independent columns on which something discontinuous depends.
    """

    def __init__(
        self,
        problem: Problem,
        graph: ExpressionGraph,
        discrete: DiscreteStructure,
        is_bounded: Mask,
    ) -> None:
        self.n_columns = len(problem.start)
        self.independent: list[int] = []
        self.constants: list[int] = []
        self.ties: list[Tie] = []
        self.conditions: dict[int, int] = {}
        self.levels: dict[int, tuple[list[LinkInstance], dict[int, int]]] = defaultdict(
            lambda: ([], {})
        )
        self._row_conditions = [ALWAYS, *discrete.row_conditions.tolist()]
        self._instances = [
            LinkInstance(link, inputs, outputs, condition)
            for link, condition in zip(
                problem.links, discrete.link_conditions.tolist(), strict=True
            )
            for inputs, outputs in zip(link.inputs.tolist(), link.outputs.tolist(), strict=True)
        ]
        self._read_rows(graph)
        self._choose_pivots(problem, set(discrete.integers.tolist()))
        # For each known column: its stage, and the independent columns that it depends on.
        self._level: dict[int, int] = {}
        self._sources: dict[int, frozenset[int]] = {}
        self._eliminate(problem, discrete, is_bounded)
        self.feeds_jump = frozenset().union(*(self._sources[c] for c in self._jump_operands))

    def _read_rows(self, graph: ExpressionGraph) -> None:
        self._linear: list[dict[int, float]] = [defaultdict(float) for _ in graph.offsets]
        self._nonlinear: list[set[int]] = [set() for _ in graph.offsets]
        entries = (graph.linear_rows, graph.linear_columns, graph.coefficients)
        for row, column, coefficient in zip(*(part.tolist() for part in entries), strict=True):
            self._linear[row][column] += coefficient
        self._jump_operands = {
            column for i in self._instances if i.link.predictor.has_jumps for column in i.inputs
        }
        for batch in graph.batches:
            slots = [int(line.argument) for line in batch.operations if line.name == "variable"]
            used = batch.columns[:, slots]
            for row, columns in zip(batch.rows.tolist(), used.tolist(), strict=True):
                self._nonlinear[row].update(columns)
            if any(operation.name in JUMPS for operation in batch.operations):
                self._jump_operands.update(used.ravel().tolist())
        # The conditions under which each column is read.
        self._uses: dict[int, set[int]] = defaultdict(set)
        for row, condition in enumerate(self._row_conditions):
            for column in (*self._linear[row], *self._nonlinear[row]):
                self._uses[column].add(condition)
        for instance in self._instances:
            for column in instance.inputs:
                self._uses[column].add(instance.condition)

    def _may_set(self, column: int, condition: int) -> bool:
        """A disjunct may compute a column only if nothing outside it reads that column."""
        return condition == ALWAYS or self._uses[column] <= {condition}

    def _choose_pivots(self, problem: Problem, integers: set[int]) -> None:
        """For each equality, the columns that it may define."""
        self._outputs = {
            c for i in self._instances for c in i.outputs if self._may_set(c, i.condition)
        } - integers
        # A box can be cut at a tree's threshold only along an independent variable.
        has_bounds = np.isfinite(problem.lower) & np.isfinite(problem.upper)
        excluded = integers | self._outputs | {c for c in self._jump_operands if has_bounds[c]}
        defined = dict(zip(*(part.tolist() for part in problem.definitions), strict=True))
        self._helpers = set(defined.values())
        self._pivots: dict[int, set[int]] = {}
        for constraint in np.flatnonzero(problem.constraint_lower == problem.constraint_upper):
            row = int(constraint) + 1
            pivots = {defined[row - 1]} if row - 1 in defined else set(self._linear[row])
            self._pivots[row] = {
                column
                for column in pivots - excluded - self._nonlinear[row]
                if self._linear[row][column] and self._may_set(column, self._row_conditions[row])
            }

    def _eliminate(self, problem: Problem, discrete: DiscreteStructure, is_bounded: Mask) -> None:
        self._missing_of_row = {r: {*self._linear[r], *self._nonlinear[r]} for r in self._pivots}
        self._missing_of_instance = [set(instance.inputs) for instance in self._instances]
        self._readers: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for number, columns in enumerate(self._missing_of_instance):
            for column in columns:
                self._readers[column][0].append(number)
        for row, columns in self._missing_of_row.items():
            for column in columns:
                self._readers[column][1].append(row)

        self.independent += discrete.integers.tolist()
        written = {column for instance in self._instances for column in instance.outputs}
        others = sorted(set(range(self.n_columns)) - set(self.independent))
        for column in others:
            is_fixed = problem.lower[column] == problem.upper[column]
            is_unused = not self._uses[column] and column not in written
            if column not in self._outputs and (is_fixed or is_unused):
                self.constants.append(column)
        ready = [self._start(column) for column in self.independent]
        ready += [self._know(column, 0, frozenset()) for column in self.constants]
        for row in self._pivots:
            ready += self._try_row(row)
        self._spread(ready)

        definable = set().union(*self._pivots.values())
        inputs = {column for instance in self._instances for column in instance.inputs}
        nonlinear = set().union(*self._nonlinear)

        def reluctance(column: int) -> tuple[bool, ...]:
            is_computed = column in self._outputs or column in self._helpers
            if not is_bounded[column] and not is_computed and column not in definable:
                # It can only be independent, so it must not make others so before it is.
                return (False,)
            roles = (column in definable, column not in inputs, column not in nonlinear)
            return (True, is_computed, not is_bounded[column], *roles)

        for column in sorted(others, key=reluctance):
            if column not in self._level:
                self.independent.append(column)
                self._spread([self._start(column)])

    def _start(self, column: int) -> int:
        return self._know(column, 0, frozenset([column]))

    def _know(self, column: int, level: int, sources: frozenset[int]) -> int:
        self._level[column], self._sources[column] = level, sources
        return column

    def _after(self, operands: list[int]) -> tuple[int, frozenset[int]]:
        level = 1 + max((self._level[column] for column in operands), default=0)
        return level, frozenset().union(*(self._sources[column] for column in operands))

    def _spread(self, ready: list[int]) -> None:
        """Compute whatever the newly known columns allow, and whatever that allows in turn."""
        for column in ready:
            instances, rows = self._readers[column]
            for number in instances:
                self._missing_of_instance[number].discard(column)
                if not self._missing_of_instance[number]:
                    ready += self._run(self._instances[number])
            for row in rows:
                self._missing_of_row[row].discard(column)
                ready += self._try_row(row)

    def _try_row(self, row: int) -> list[int]:
        if len(self._missing_of_row[row]) != 1:
            return []
        (column,) = self._missing_of_row[row]
        if column in self._level or column not in self._pivots[row]:
            return []
        operands = [c for c in (*self._linear[row], *self._nonlinear[row]) if c != column]
        level, sources = self._after(operands)
        self.levels[level][1][column] = row
        self.conditions[column] = self._row_conditions[row]
        return [self._know(column, level, sources)]

    def _run(self, instance: LinkInstance) -> list[int]:
        level, sources = self._after(instance.inputs)
        outputs, known = [], []
        for column in instance.outputs:
            if column in self._outputs and column not in self._level:
                self.conditions[column] = instance.condition
                known.append(self._know(column, level, sources))
                outputs.append(column)
            else:
                self.ties.append(Tie(column, self.n_columns, instance.condition))
                outputs.append(self.n_columns)
                self.n_columns += 1
        self.levels[level][0].append(instance._replace(outputs=outputs))
        return known
