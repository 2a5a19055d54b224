"""The order in which a model's variables follow from the design variables."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.subproblem import constant_slopes
from pyomo_mlfp.nlp.ordering.graph import downstream, topological_order
from pyomo_mlfp.nlp.problem import Link, Problem
from pyomo_mlfp.nlp.program import EvaluationError


class Assignment(NamedTuple):
    """An equality row that is solved for a column in which it is linear, with this slope."""

    row: int
    column: int
    slope: float


class Instance(NamedTuple):
    """One instance of one of the problem's links."""

    link: int
    number: int


Step = Assignment | Instance


@dataclass(frozen=True)
class Stage:
    """Steps that do not depend on each other. Black boxes have stages to themselves."""

    assignments: list[Assignment]
    instances: dict[int, list[int]]
    is_black_box: bool


class EvaluationOrder:
    """Sorts a problem's columns by what decides them.

    `design` are the free columns upstream of a black box's inputs. `settled` marks the columns
    that are known once the design is chosen and the black boxes have run, by way of `stages`.
    `uncertain` marks those that are computed from a black box's outputs. `integer` is given.
    """

    def __init__(self, nlp: Problem, black_boxes: Collection[int], integer: Mask) -> None:
        self._nlp, self.integer = nlp, integer
        self._black_boxes = black_boxes
        self.row_columns: list[set[int]] = [set() for _ in nlp.constraint_lower]
        for row, column in zip(*nlp.algebra.jacobian_pattern, strict=True):
            self.row_columns[row].add(int(column))
        self._steps: dict[int, Step] = {}
        for row, column in zip(*nlp.definitions, strict=True):
            self._steps[int(column)] = Assignment(int(row), int(column), 1.0)
        for index, link in enumerate(nlp.links):
            for number, outputs in enumerate(link.outputs.tolist()):
                self._steps.update(dict.fromkeys(outputs, Instance(index, number)))
        self._assign_inputs()
        self.design = np.array(self._design_columns(), dtype=np.intp)
        self.computed = self._mask(self._steps)
        self.uncertain = self._mask(self._downstream_of_black_boxes())
        self.settled = (nlp.lower == nlp.upper) & ~self.computed
        self.settled[self.design] = True
        self.stages = self._schedule()

    def rows_with(self, columns: Mask) -> Mask:
        """The rows that contain any of `columns`."""
        pattern = self._nlp.algebra.jacobian_pattern
        rows = np.zeros(len(self.row_columns), dtype=bool)
        rows[pattern.rows[columns[pattern.columns]]] = True
        return rows

    def advance(self, x: Array, stage: Stage, links: Sequence[Link] | None = None) -> None:
        """Fill in the columns of `stage`, with NaN where they have no value."""
        nlp = self._nlp
        if stage.assignments:
            rows, columns, slopes = map(np.array, zip(*stage.assignments, strict=True))
            x[columns] = 0.0
            rest = nlp.algebra.values(x)[1][rows]
            # A black box is not run outside the bounds of an input; the row shows the violation.
            x[columns] = np.clip(
                (nlp.constraint_lower[rows] - rest) / slopes,
                nlp.lower[columns],
                nlp.upper[columns],
            )
        for index, numbers in stage.instances.items():
            link = (links or nlp.links)[index]
            x[link.outputs[numbers]] = _predicted(link, x[link.inputs[numbers]])

    def upstream(self, columns: Iterable[int]) -> list[int]:
        """These columns and all that they are computed from, in the order of first mention."""
        found: dict[int, None] = {}
        waiting = list(columns)[::-1]
        while waiting:
            column = waiting.pop()
            if column not in found:
                found[column] = None
                if column in self._steps:
                    waiting += self._needs(self._steps[column])[::-1]
        return list(found)

    def _needs(self, step: Step) -> list[int]:
        if isinstance(step, Assignment):
            return sorted(self.row_columns[step.row] - {step.column})
        return self._nlp.links[step.link].inputs[step.number].tolist()

    def _is_black_box(self, step: Step) -> bool:
        return isinstance(step, Instance) and step.link in self._black_boxes

    def _mask(self, columns: Iterable[int]) -> Mask:
        mask = np.zeros(len(self._nlp.start), dtype=bool)
        mask[list(columns)] = True
        return mask

    def black_box_inputs(self) -> list[int]:
        links = self._nlp.links
        return [c for index in self._black_boxes for c in links[index].inputs.ravel().tolist()]

    def _design_columns(self) -> list[int]:
        free = self._nlp.lower < self._nlp.upper
        upstream = self.upstream(self.black_box_inputs())
        return [column for column in upstream if free[column] and column not in self._steps]

    def _downstream_of_black_boxes(self) -> set[int]:
        edges = [(need, c) for c, step in self._steps.items() for need in self._needs(step)]
        outputs = [column for column, step in self._steps.items() if self._is_black_box(step)]
        needed, users = np.array(edges, np.intp).reshape(-1, 2).T
        return set(downstream(len(self._nlp.start), needed, users, np.array(outputs)).tolist())

    def _assign_inputs(self) -> None:
        """Take out of the design each continuous variable that an equality computes.

        Such an equality passes one black box's output to another's input, or looks up a property
        of a choice, as in `boiling_point == sum(b[i] * y[i])`. Then the integers are the design.
        """
        nlp = self._nlp
        n_calls = sum(len(nlp.links[index].inputs) for index in self._black_boxes)
        if n_calls < 2 and not self.integer.any():
            return
        slopes = constant_slopes(nlp)
        is_equality = nlp.constraint_lower == nlp.constraint_upper
        is_equality[nlp.definitions.rows] = False
        equalities = np.flatnonzero(is_equality).tolist()
        while assignment := self._next_assignment(equalities, slopes):
            self._steps[assignment.column] = assignment
            equalities.remove(assignment.row)

    def _next_assignment(
        self, rows: list[int], slopes: Mapping[tuple[int, int], float]
    ) -> Assignment | None:
        design, uncertain = set(self._design_columns()), self._downstream_of_black_boxes()
        widths = self._nlp.upper - self._nlp.lower
        for row in rows:
            columns = self.row_columns[row]
            for column in sorted(columns & design):
                others = [c for c in columns - {column} if widths[c] > 0 or c in self._steps]
                is_lookup = others and (self.integer & np.isfinite(widths))[others].all()
                slope = None if self.integer[column] else slopes.get((row, column))
                if (
                    slope
                    and (is_lookup or columns & uncertain)
                    and column not in self.upstream(others)
                ):
                    return Assignment(row, column, slope)
        return None

    def _schedule(self) -> list[Stage]:
        # Steps are sorted first by the number of black boxes upstream, so that black boxes
        # that do not depend on each other share a stage, and can run in parallel.
        places: dict[Step, tuple[int, bool, int]] = {}
        graph = {
            step: [self._steps[need] for need in self._needs(step) if need in self._steps]
            for step in dict.fromkeys(self._steps.values())
        }
        for step in topological_order(graph):
            needs = self._needs(step)
            if not self.settled[needs].all():
                continue
            before = [places[self._steps[need]] for need in needs if need in self._steps]
            wave = max((wave + is_box for wave, is_box, _ in before), default=0)
            depth = 1 + max((depth for *_, depth in before), default=0)
            places[step] = (wave, True, 0) if self._is_black_box(step) else (wave, False, depth)
            self.settled[self._gives(step)] = True
        stages = {place: Stage([], {}, place[1]) for place in sorted(set(places.values()))}
        for step in sorted(places):
            if isinstance(step, Assignment):
                stages[places[step]].assignments.append(step)
            else:
                stages[places[step]].instances.setdefault(step.link, []).append(step.number)
        self._refuse_loops()
        return list(stages.values())

    def _gives(self, step: Step) -> Indices | int:
        if isinstance(step, Assignment):
            return step.column
        return self._nlp.links[step.link].outputs[step.number]

    def _refuse_loops(self) -> None:
        for index in self._black_boxes:
            link = self._nlp.links[index]
            if not self.settled[link.outputs].all():
                raise ValueError(
                    f"The inputs of the black box '{link.name}' come from a loop of blocks, so it "
                    "cannot be run once at a given point. Tear the loop: make one of its inputs a "
                    "Var with bounds, and tie that Var to the output with an equality Constraint."
                )


def _predicted(link: Link, inputs: Array) -> Array | float:
    if not np.isfinite(inputs).all():
        return np.nan
    try:
        return link.predictor.predict(inputs)
    except EvaluationError:
        return np.nan
