"""Giving each variable of a model a column, each constraint a row, and each grey box a link."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import Reals
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_mlfp._arrays import Indices
from pyomo_mlfp.compiler.calls import FunctionCalls
from pyomo_mlfp.compiler.components import Components
from pyomo_mlfp.compiler.operators import UnsupportedExpressionError, is_constant
from pyomo_mlfp.compiler.shapes import ShapeReader
from pyomo_mlfp.compiler.terms import RowTerms
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.expressions import variables_in

OBJECTIVE_ROW = 0


@dataclass(frozen=True, eq=False)
class BlockColumns:
    """The columns of one grey-box block. `outputs` ends with those of `residuals` and objective."""

    block: Any
    inputs: Indices
    outputs: Indices
    residuals: list[int]


class ModelLayout:
    """The structure of a model, which holds until a component or a Var's `fixed` changes."""

    # The component being translated, for error messages.
    _owner: Any

    def __init__(self, components: Components, *, may_cut: bool) -> None:
        # Each column's free Var, or None for a helper column; and what each helper stands for.
        self.variables: list[Any] = []
        self.helpers: dict[int, Any] = {}
        self._columns: dict[int, int] = {}
        self._computed: set[int] = set()
        # Columns held at a constant, with that constant's index in `reader.constants`.
        self.constant_columns: dict[int, int] = {}
        # For each row its Constraint, or None; and its bounds, as numbers or expressions.
        self.constraints: list[Any] = []
        self.bounds: list[tuple[Any, Any]] = []
        self.definitions: dict[int, int] = {}
        # Input Vars of a block that need no column, each with the column that holds its value.
        self.aliases: list[tuple[Any, int]] = []
        # A journal knows its problem by checksums of all columns and rows, so a model with a black
        # box gets no cuts, and keeps what a zero has switched off.
        self.is_journalled = any(getattr(b, "is_black_box", False) for b in components.grey_boxes)
        self.calls = FunctionCalls(self._argument, self._helper)
        define = self._define if may_cut and not self.is_journalled else None
        self.reader = ShapeReader(self._column, self.calls.column_of, define)
        self.terms = RowTerms(self.reader, self._column)
        # Bounds of ranged constraints that hold Vars or named Expressions.
        self.variable_bounds: list[Any] = []
        # The columns that stand for the cut parts of large expressions.
        self.cuts: list[int] = []
        self._undefined: list[tuple[int, Any, Any]] = []

        try:
            self._add_algebra(components)
            self.block_columns = self._add_grey_boxes(components.grey_boxes)
        except UnsupportedExpressionError as error:
            raise ValueError(
                f"'{self._owner.name}' holds {error}. Write it with arithmetic, Pyomo's "
                "elementary functions, Expr_if or an ExternalFunction."
            ) from None

    def column_of(self, variable: Any) -> int | None:
        """The column of a free Var, if the model uses it."""
        return self._columns.get(id(variable))

    def _add_algebra(self, components: Components) -> None:
        for objective in components.objectives:
            self._owner = objective
            self.terms.add(OBJECTIVE_ROW, objective.expr, float(objective.sense))
        for constraint in components.constraints:
            self._owner = constraint
            self._add_constraint(constraint)

    def _add_constraint(self, constraint: Any) -> None:
        relation = constraint.expr
        if type(relation) in (EqualityExpression, InequalityExpression):
            left, right = relation.args
            if _may_vary(left) and _may_vary(right):
                # As to_bounded_expression gives it, without building the difference.
                row = self._row(constraint, 0 if type(relation) is EqualityExpression else None, 0)
                self.terms.add(row, left)
                self.terms.add(row, right, -1.0)
                return
        lower, body, upper = constraint.to_bounded_expression()
        self.variable_bounds += filter(_may_vary, (lower, upper))
        self.terms.add(self._row(constraint, lower, upper), body)

    def _row(self, constraint: Any, lower: Any, upper: Any) -> int:
        self.constraints.append(constraint)
        self.bounds.append((lower, upper))
        return len(self.constraints)

    def _column(self, variable: Any) -> int:
        column = self._columns.get(id(variable))
        if column is None:
            column = self._columns[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column

    def _helper(self, meaning: Any) -> int:
        self.helpers[len(self.variables)] = meaning
        self.variables.append(None)
        return len(self.variables) - 1

    def _argument(self, node: Any) -> int:
        """The column that holds the value of a link's input."""
        if is_constant(node):
            column = self._helper(node)
            self.constant_columns[column] = self.reader.constants.place(node)
            return column
        if node.is_variable_type():
            return self._column(node)
        column = self._helper(node)
        self._undefined.append((column, node, self._owner))
        return column

    def _define(self, node: Any) -> int:
        """A new column that equals a part of a large expression."""
        self.cuts.append(self._helper(f"a part of '{self._owner.name}'"))
        self._undefined.append((self.cuts[-1], node, self._owner))
        return self.cuts[-1]

    def _result(self, variable: Any) -> int:
        """The column that a link's output is written to."""
        if variable.fixed:
            return self._argument(variable)
        column = self._column(variable)
        if column in self._computed:
            # Another block computes it already, so this one's value must equal that.
            column = self._helper(variable)
            row = self._row(None, 0.0, 0.0)
            self.terms.add_column(row, column)
            self.terms.add(row, variable, -1.0)
        self._computed.add(column)
        return column

    def _define_arguments(self) -> None:
        while self._undefined:
            column, expression, self._owner = self._undefined.pop()
            row = self._row(None, 0.0, 0.0)
            self.definitions[row - 1] = column
            self.terms.add_column(row, column)
            self.terms.add(row, expression, -1.0)

    def _add_grey_boxes(self, blocks: list[Any]) -> list[BlockColumns]:
        # A block's own input Var needs a column if anything else uses it, so wire ours last.
        ours = [block for block in blocks if isinstance(block, SurrogateBlock)]
        block_columns = {
            id(b): self._wire_plain(b) for b in blocks if not isinstance(b, SurrogateBlock)
        }
        self._define_arguments()
        own_inputs = {id(variable) for block in ours for variable in block.inputs.values()}
        for block in ours if len(ours) > 1 else ():
            for given in chain.from_iterable(block.input_expressions):
                self._keep_used_inputs(given, own_inputs)
        block_columns.update((id(block), self._wire_surrogate(block)) for block in ours)
        self._define_arguments()
        return [block_columns[id(block)] for block in blocks]

    def _keep_used_inputs(self, node: Any, own_inputs: set[int]) -> None:
        """Give a column to each input Var of a block that is used in `node`."""
        for variable in variables_in(node):
            if id(variable) in own_inputs and not variable.fixed:
                self._column(variable)

    def _wire_surrogate(self, block: SurrogateBlock) -> BlockColumns:
        self._owner = block
        inputs = []
        givens = chain.from_iterable(block.input_expressions)
        for link, given in zip(block.input_links._data.values(), givens, strict=True):
            own = link.expr.args[0]
            if link.active and is_unrestricted(own) and id(own) not in self._columns:
                inputs.append(self._argument(given))
                self.aliases.append((own, inputs[-1]))
                continue
            inputs.append(self._argument(own))
            if link.active:
                row = self._row(link, 0.0, 0.0)
                self.terms.add(row, own)
                self.terms.add(row, given, -1.0)
                if not own.fixed:
                    self.definitions[row - 1] = inputs[-1]
        outputs = [self._result(variable) for variable in block.outputs.values()]
        count = block.n_instances
        return BlockColumns(
            block, np.reshape(inputs, (count, -1)), np.reshape(outputs, (count, -1)), []
        )

    def _wire_plain(self, block: Any) -> BlockColumns:
        self._owner = block
        grey_box = block.get_external_model()
        inputs = [self._argument(variable) for variable in block.inputs.values()]
        outputs = [self._result(variable) for variable in block.outputs.values()]
        residuals = [
            self._helper(f"{block.name}.{name}") for name in grey_box.equality_constraint_names()
        ]
        self.constant_columns.update(dict.fromkeys(residuals, self.reader.constants.place(0.0)))
        outputs += residuals
        if grey_box.has_objective():
            outputs.append(self._helper(f"the objective of {block.name}"))
            self.terms.add_column(OBJECTIVE_ROW, outputs[-1])
        return BlockColumns(
            block, np.array([inputs]), np.array([outputs], dtype=np.intp), residuals
        )


def is_unrestricted(variable: Any) -> bool:
    """Whether the user has left a block's own input Var without bounds, and free."""
    return not variable.fixed and variable._lb is variable._ub is None and variable._domain is Reals


def _may_vary(node: Any) -> bool:
    return type(node) not in native_types and node.is_potentially_variable()
