"""Forward passes: the steps that compute link outputs and definitions, in dependency order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.ordering.matching import Matching
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.surrogates.predictor import Pass

# For a few links, repeated scans are cheaper than building a graph. They cost the square of this.
_MOST_LINKS_TO_SCAN = 16


class WholeLink(NamedTuple):
    """Every instance of a link, in a pass that the derivatives will share."""

    number: int

    def apply(self, problem: Problem, x: Array, passes: dict[int, Pass]) -> None:
        link = problem.links[self.number]
        passes[self.number] = link.predictor.at(x[link.inputs])
        x[link.outputs] = passes[self.number].outputs


class SomeOutputs(NamedTuple):
    """Some instances of a link: `picks` says which of their flattened outputs go to `columns`."""

    number: int
    inputs: Indices
    picks: Indices
    columns: Indices

    def apply(self, problem: Problem, x: Array, passes: dict[int, Pass]) -> None:
        outputs = problem.links[self.number].predictor.predict(x[self.inputs])
        x[self.columns] = outputs.ravel()[self.picks]


class DefinitionRows(NamedTuple):
    """Definitions whose expressions are known."""

    rows: Indices
    columns: Indices

    def apply(self, problem: Problem, x: Array, passes: dict[int, Pass]) -> None:
        x[self.columns] = 0.0
        values = problem.algebra.values(x)[1]
        x[self.columns] = problem.constraint_lower[self.rows] - values[self.rows]


ForwardStep = WholeLink | SomeOutputs | DefinitionRows


def sweep(problem: Problem, steps: Sequence[ForwardStep], x: Array) -> dict[int, Pass]:
    """Apply the steps to `x` in place, and return the passes through whole links."""
    passes: dict[int, Pass] = {}
    for step in steps:
        step.apply(problem, x, passes)
    return passes


def order_whole_links(problem: Problem) -> list[ForwardStep] | None:
    """Steps that take each link in one batch, or None if a short search finds no such order."""
    if len(problem.links) > _MOST_LINKS_TO_SCAN:
        return None
    rows, columns = problem.definitions
    pending = np.zeros(problem.start.size, bool)
    pending[columns] = True
    waiting = dict(enumerate(problem.links))
    for link in problem.links:
        pending[link.outputs] = True

    steps: list[ForwardStep] = []
    for _ in range(_MOST_LINKS_TO_SCAN):
        n_steps = len(steps)
        if rows.size:
            pattern = problem.algebra.jacobian_pattern
            waits = pattern.rows[pending[pattern.columns]]
            # The defined variable itself is the only pending variable that a ready row contains.
            ready = np.bincount(waits, minlength=problem.constraint_lower.size)[rows] <= 1
            if ready.any():
                steps.append(DefinitionRows(rows[ready], columns[ready]))
                pending[columns[ready]] = False
                rows, columns = rows[~ready], columns[~ready]
        for number, link in list(waiting.items()):
            if not pending[link.inputs].any():
                steps.append(WholeLink(number))
                pending[waiting.pop(number).outputs] = False
        if not waiting and not rows.size:
            return steps
        if len(steps) == n_steps:
            break
    return None


def steps_by_level(space: FullSpace, pairs: Matching, levels: Indices) -> list[ForwardStep]:
    """Steps for explicit rows, given levels such that a row needs only rows of lower ones."""
    if not levels.size:
        return []
    owners = space.link_of(pairs.rows)
    order = np.lexsort((pairs.rows, owners, levels))
    cuts = np.flatnonzero(np.diff(levels[order]) | np.diff(owners[order])) + 1
    steps: list[ForwardStep] = []
    for group in np.split(order, cuts):
        number, rows, columns = int(owners[group[0]]), pairs.rows[group], pairs.columns[group]
        if number < 0:
            steps.append(DefinitionRows(rows, columns))
        elif rows.size == space.problem.links[number].outputs.size:
            steps.append(WholeLink(number))
        else:
            instances, picks = space.instances_of(number, rows)
            inputs = space.problem.links[number].inputs[instances]
            steps.append(SomeOutputs(number, inputs, picks, columns))
    return steps
