"""Disjunctions and logical constraints as linear rows, and the conditions of what they switch."""

from collections.abc import Iterator
from dataclasses import fields
from itertools import chain
from operator import mul
from typing import Any

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import Any as AnyIndex
from pyomo.core import Block, Constraint, Integers, LogicalConstraint
from pyomo.core.expr import RangedExpression
from pyomo.gdp import Disjunct, Disjunction

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.compiler.components import Components, active_components
from pyomo_mlfp.compiler.layout import ModelLayout
from pyomo_mlfp.compiler.logic import LogicWriter
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.categorical import FreeCategory, free_categories
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, DiscreteStructure
from pyomo_mlfp.nlp.problem import Link, Problem
from pyomo_mlfp.surrogates.categories import Labels, categories_of, levels


class Choices:
    """Adds to `components` the contents of its disjuncts, and the rows that choose among them.

    The user's model is not changed: the new rows are constraints of a scratch model.
    """

    def __init__(self, components: Components) -> None:
        self._components = components
        self._logic = LogicWriter()
        self._logic.scratch.logic_of = Constraint(AnyIndex)
        # By the id of a constraint or grey box: the binary Var that must be 1 for it to hold.
        self._conditions: dict[int, Any] = dict.fromkeys(map(id, _switched(components)))
        self._entered: set[int] = set()
        self._declared: list[Any] = []
        # The integer Vars that choose the levels of categorical inputs.
        self.selectors: list[Any] = []
        self._restricted: set[tuple[int, int, Labels]] = set()
        self._add_choices(list(components.choices), None)
        for disjunct in self._declared:
            if id(disjunct) not in self._entered and not disjunct.binary_indicator_var.fixed:
                raise ValueError(
                    f"The Disjunct '{disjunct.name}' is in no active Disjunction. Put it in one, "
                    "fix its indicator_var, or deactivate it."
                )
            self._enter(disjunct)

    def restrict_to_levels(self, category: FreeCategory) -> None:
        """Let a categorical input take only its levels, wherever its block is imposed."""
        block, _, expression, labels = category
        condition = self._conditions.get(id(block))
        if (key := (id(expression), id(condition), labels)) in self._restricted:
            return
        self._restricted.add(key)
        selectors = [self._logic.scratch.truth_value.add() for _ in labels or [None]]
        self.selectors += selectors
        switch = 1 if condition is None else condition
        if labels:
            self._add_row(block, 0, sum(selectors) - switch, 0)
            level = sum(map(mul, levels(labels).tolist(), selectors))
        else:
            (level,) = selectors
            level.domain, level.bounds = Integers, compute_bounds_on_expr(expression)
            if None in level.bounds:
                raise ValueError(
                    f"The input {category.name} takes any whole number as a category. Give it "
                    "bounds."
                )
        self._add_row(block, 0, expression - level, 0, condition)

    def is_own(self, component: Any) -> bool:
        """Whether a Var or Constraint was made here, and so is none of the user's."""
        return component is not None and component.parent_block() is self._logic.scratch

    def booleans(self, layout: ModelLayout, x: Array) -> Iterator[tuple[Any, bool]]:
        """Each free BooleanVar of the logical constraints, with its value at `x`."""
        for boolean, binary in self._logic.binaries.items():
            column = layout.column_of(binary)
            if column is not None:
                yield boolean, bool(x[column] > 0.5)

    def condition(self, component: Any, layout: ModelLayout) -> int:
        """The column that switches a constraint or grey box on, or ALWAYS."""
        if component is not None and id(component) not in self._conditions:
            # The constraints that tie a block's inputs go with the block.
            component = component.parent_block()
        binary = self._conditions.get(id(component))
        column = None if binary is None else layout.column_of(binary)
        return ALWAYS if column is None else column

    def _add_choices(self, choices: list[Any], condition: Any) -> None:
        for choice in choices:
            if choice.ctype is Disjunction:
                self._add_disjunction(choice, 1 if condition is None else condition)
            elif choice.ctype is LogicalConstraint:
                self._add_logical_constraint(choice, condition)
            else:
                self._declared.append(choice)

    def _add_disjunction(self, disjunction: Any, parent: Any) -> None:
        binaries = [disjunct.binary_indicator_var for disjunct in disjunction.disjuncts]
        self._add_row(disjunction, 0, sum(binaries) - parent, 0 if disjunction.xor else None)
        for binary in binaries if type(parent) is not int and not disjunction.xor else ():
            self._add_row(disjunction, None, binary - parent, 0)
        for disjunct in disjunction.disjuncts:
            self._enter(disjunct)

    def _add_logical_constraint(self, constraint: Any, condition: Any) -> None:
        def add_row(lower: float | None, body: Any, upper: float | None) -> None:
            self._add_row(constraint, lower, body, upper, condition)

        try:
            self._logic.require(constraint.expr, add_row)
        except TypeError as error:
            raise ValueError(
                f"The LogicalConstraint '{constraint.name}' holds {error}. Write it with Boolean "
                "variables, connectives and fixed counts; put numeric relations in a Disjunct."
            ) from None

    def _add_row(
        self, owner: Any, lower: float | None, body: Any, upper: float | None, condition: Any = None
    ) -> None:
        rows = self._logic.scratch.logic_of
        key = (owner.name, len(rows))
        # Python's operators would turn a row without a variable into True or False.
        rows[key] = RangedExpression((lower, body, upper), strict=False)
        self._components.constraints.append(rows[key])
        self._conditions[id(rows[key])] = condition

    def _enter(self, disjunct: Any) -> None:
        if id(disjunct) in self._entered:
            return
        self._entered.add(id(disjunct))
        binary = disjunct.binary_indicator_var
        if binary.fixed and not binary.value:
            for inner in disjunct.component_data_objects(Disjunct, descend_into=(Block, Disjunct)):
                self._add_row(inner, 0, inner.binary_indicator_var, 0)
            return
        if not disjunct.active:
            raise ValueError(
                f"The Disjunct '{disjunct.name}' is deactivated, but its indicator_var is not "
                "fixed at False. Activate it, or fix that."
            )
        found = active_components(disjunct, discrete=True)
        for objective in found.objectives:
            raise ValueError(
                f"The Objective '{objective.name}' is inside a Disjunct. Declare it outside, and "
                "let the disjuncts constrain a Var for the cost."
            )
        for component in _switched(found):
            if id(component) in self._conditions:
                raise ValueError(
                    f"'{component.name}' is in the Disjunct '{disjunct.name}' and, through a "
                    "Reference, elsewhere too. Give the disjunct a copy of its own."
                )
            self._conditions[id(component)] = None if binary.fixed else binary
        for name in (field.name for field in fields(found) if field.name != "choices"):
            setattr(self._components, name, getattr(self._components, name) + getattr(found, name))
        self._add_choices(found.choices, None if binary.fixed else binary)


def choices_of(components: Components, *, discrete: bool) -> Choices | None:
    """None if the model has no disjunction, logical constraint or free categorical input."""
    choices = Choices(components) if components.choices else None
    blocks = [block for block in components.grey_boxes if isinstance(block, SurrogateBlock)]
    for category in chain.from_iterable(map(free_categories, blocks)):
        if not discrete:
            raise category.refusal()
        choices = choices or Choices(components)
        choices.restrict_to_levels(category)
    return choices


def refuse_unseen_categories(problem: Problem, calls: list[Link]) -> None:
    """Raise if the solver could move a categorical input of a block that a tool has rewritten."""
    for link in calls:
        if not (positions := list(categories_of(link.predictor))):
            continue
        # A constant input is a free column, with an equality that holds no other.
        is_free = problem.lower < problem.upper
        rows, columns = problem.algebra.jacobian_pattern
        is_single = np.bincount(rows, is_free[columns], len(problem.constraint_lower)) == 1
        is_free[
            columns[(is_single & (problem.constraint_lower == problem.constraint_upper))[rows]]
        ] = False
        if is_free[link.inputs[:, positions]].any():
            raise ValueError(
                f"The block '{link.name}' has a free categorical input, and a transformation has "
                "rewritten it. Solve the original model with 'mlfp', or fix the input."
            )


def _switched(components: Components) -> list[Any]:
    return components.constraints + components.grey_boxes


def discrete_structure(
    problem: Problem,
    integers: list[int],
    choices: Choices | None,
    blocks: tuple[Any, ...],
    layout: ModelLayout,
    linear_rows: Mask,
) -> DiscreteStructure:
    """`blocks` has the Pyomo block of each link, or None."""
    rows, links = (
        np.array([choices.condition(c, layout) if choices else ALWAYS for c in part], np.intp)
        for part in (layout.constraints, blocks)
    )
    # The row that computes an input of a link is imposed together with that link.
    of_inputs = np.full(len(problem.start), ALWAYS)
    for link, condition in zip(problem.links, links, strict=True):
        of_inputs[link.inputs] = condition
    for row, column in zip(*problem.definitions, strict=True):
        if layout.constraints[row] is None:
            rows[row] = of_inputs[column]
    selectors = [layout.column_of(v) for v in choices.selectors] if choices else []
    return DiscreteStructure(
        np.array(integers, np.intp), rows, links, linear_rows, np.array(selectors, np.intp)
    )
