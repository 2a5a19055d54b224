"""Telling the values that the user gave a model's Vars from those that this package wrote."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.compiler import CompiledModel

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StartingValues:
    """For each column: where solves start, and the value that the user gave, or NaN."""

    start: Array
    given: Array


@dataclass(frozen=True, eq=False)
class LoadedAnswer:
    """What a search wrote into the model, and the values that it had started from."""

    # The Var of each column, or None.
    variables: list[Any]
    x: Array
    before: StartingValues
    typical: Array | None


def starting_values(compiled: CompiledModel, answer: LoadedAnswer | None) -> StartingValues:
    """The model's values; those before the last search if the model still holds its `answer`.

    Otherwise a repeated call would differ from the first, in spite of its seed or its journal.
    """
    nlp, variables = compiled.problem, compiled.variables
    # Compared by identity, so that a user who sets the very number that was guessed is heard.
    guessed = {
        id(variable)
        for block in compiled.blocks
        for variable, value in getattr(block, "guessed_values", ())
        if variable.value is value
    }
    given = np.array(
        [
            math.nan if v is None or v.value is None or id(v) in guessed else float(v.value)
            for v in variables
        ]
    )
    start = nlp.start.copy()
    if answer is not None:
        here, there = matching_columns(variables, answer.variables)
        if np.array_equal(given[here], answer.x[there]):
            start[here], given[here] = answer.before.start[there], answer.before.given[there]
    return StartingValues(np.clip(start, nlp.lower, nlp.upper), given)


def matching_columns(variables: list[Any], others: list[Any]) -> tuple[list[int], list[int]]:
    """The places, in either list, of the Vars that are in both."""
    places = {id(v): place for place, v in enumerate(others) if v is not None}
    here = [column for column, variable in enumerate(variables) if id(variable) in places]
    return here, [places[id(variables[column])] for column in here]


def start_design(problem: BlackBoxProblem, given: Array) -> Array | None:
    """The design of the region that is nearest to the user's, or None if they gave no value.

    A variable without a value takes the middle of its range.
    """
    region, values = problem.region, given[problem.design]
    is_given = np.isfinite(values)
    if not is_given.any():
        return None
    design = np.where(is_given, values, region.from_unit(np.full(len(values), 0.5)))
    if region.contains(design):
        return design
    _logger.info("The start breaks a bound or a constraint, so the nearest valid design is run.")
    held = (np.where(is_given, design, bound) for bound in (region.lower, region.upper))
    completed = region.project(design, *held) if not is_given.all() else None
    return region.project(design) if completed is None else completed
