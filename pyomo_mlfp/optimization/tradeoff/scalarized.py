"""A copy of the user's model whose objective and limits can be set to any scalarization."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import (
    Block,
    BooleanVar,
    Constraint,
    Objective,
    Param,
    Var,
    maximize,
    minimize,
    value,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.gdp import Disjunct

from pyomo_mlfp._arrays import Array

_SENSES = {minimize: 1, maximize: -1, "minimize": 1, "maximize": -1, "min": 1, "max": -1}
_CONTAINERS = (Block, Disjunct, ExternalGreyBoxBlock)


class Goal(NamedTuple):
    """One objective. `sense` times its expression is to be minimised."""

    name: str
    expression: Any
    sense: int


def read_goals(objectives: Any) -> list[Goal]:
    """From a list or a dict of Objectives, expressions, or pairs of an expression and a sense."""
    named: list[tuple[Any, Any]] = [(None, objectives)]
    if isinstance(objectives, Mapping):
        named = list(objectives.items())
    elif isinstance(objectives, Iterable) and not hasattr(objectives, "is_indexed"):
        named = [(None, item) for item in objectives]
    members = [
        (name, member)
        for name, item in named
        for member in (item.values() if _is_indexed(item) else [item])
    ]
    goals = [_goal(name, item, number) for number, (name, item) in enumerate(members, start=1)]
    names = [goal.name for goal in goals]
    if len(goals) < 2 or len(set(names)) < len(names):
        raise ValueError(f"pareto needs two or more different objectives, but was given {names}.")
    return goals


class ScalarizedModel:
    """`model` is a clone of the user's, which is never changed."""

    def __init__(self, original: Any, goals: list[Goal]) -> None:
        if not isinstance(original, BlockData):
            raise TypeError(f"Expected a Pyomo model, not a {type(original).__name__}.")
        copies: dict[Any, Any] = {}
        self._root = original.model().clone(copies)
        self.model, self.goals = copies[id(original)], goals
        variables = original.model().component_data_objects(
            (Var, BooleanVar), descend_into=_CONTAINERS
        )
        self._pairs = [(v, copies[id(v)]) for v in variables if not v.fixed]
        self._minimised = [goal.sense * _in_copy(goal, copies) for goal in goals]
        for objective in self.model.component_data_objects(Objective, active=True):
            objective.deactivate()
        self._block = block = Block(concrete=True)
        self.model.add_component(unique_component_name(self.model, "pareto"), block)
        places = range(len(goals))
        block.weight = Param(places, initialize=1.0, mutable=True)
        block.most = Param(places, initialize=math.inf, mutable=True)
        block.limit = Constraint(places, rule=lambda b, i: (None, self._minimised[i], b.most[i]))
        block.weighted = Objective(expr=sum(block.weight[i] * self._minimised[i] for i in places))

    @property
    def limit_constraints(self) -> list[Any]:
        return list(self._block.limit.values())

    def set(self, weights: Array, limits: Array) -> None:
        self._block.weight.store_values(dict(enumerate(weights.tolist())))
        self._block.most.store_values(dict(enumerate(limits.tolist())))
        # A persistent solver such as HiGHS does not follow a bound that was infinite at first.
        for place, constraint in self._block.limit.items():
            constraint.set_value((None, self._minimised[place], self._block.most[place]))

    def objective_values(self) -> Array:
        """At the copy's present point, each to be minimised."""
        return np.array([value(expression) for expression in self._minimised], dtype=np.float64)

    def snapshot(self) -> list[tuple[Any, Any]]:
        """Each free Var of the user's model, with its value in the copy."""
        return [(variable, copy.value) for variable, copy in self._pairs]

    def restore(self, snapshot: list[tuple[Any, Any]]) -> None:
        """Give the copy the values of a snapshot."""
        for (_, copy), (_, entry) in zip(self._pairs, snapshot, strict=True):
            copy.set_value(entry, skip_validation=True)


def _is_indexed(item: Any) -> bool:
    return hasattr(item, "is_indexed") and item.is_indexed()


def _goal(name: Any, item: Any, number: int) -> Goal:
    expression, sense = item if isinstance(item, tuple | list) and len(item) == 2 else (item, None)
    if not getattr(expression, "is_potentially_variable", bool)() or expression.is_logical_type():
        raise TypeError(
            f"Objective {number} is {item!r}. Give an Objective, an expression to minimise, or a "
            "pair such as (expression, pyo.maximize)."
        )
    if sense is None:
        sense = expression.sense if isinstance(expression, ObjectiveData) else minimize
    if not isinstance(sense, str | int) or sense not in _SENSES:
        raise ValueError(f"The sense of objective {number} is {sense!r}, not minimize or maximize.")
    if name is None:
        name = expression.name if expression.is_component_type() else f"objective {number}"
    body = expression.expr if isinstance(expression, ObjectiveData) else expression
    return Goal(str(name), body, _SENSES[sense])


def _in_copy(goal: Goal, copies: dict[Any, Any]) -> Any:
    variables = list(identify_variables(goal.expression))
    for variable in variables:
        if id(variable) not in copies:
            raise ValueError(
                f"The objective '{goal.name}' holds {variable.name}, which is not of this model."
            )
    return replace_expressions(goal.expression, {id(v): copies[id(v)] for v in variables})
