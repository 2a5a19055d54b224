"""Splitting Pyomo expressions into linear terms, and nonlinear terms grouped by shape."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo_mlfp.compiler.constants import ONE
from pyomo_mlfp.compiler.operators import KINDS, is_constant
from pyomo_mlfp.compiler.shapes import Shape, ShapeReader

# A row expands a sum that it has met before at most this often, and then keeps it as one term. A
# chain of sums that each use the last twice would otherwise grow exponentially.
_MOST_REPEATS = 16


@dataclass
class TermGroup:
    """Terms, each of which adds `scale * constants[factor]` times its value to a row."""

    # For each term in turn: its row, scale and factor; the columns of its variables; and the
    # places of its constants.
    weights: list[float] = field(default_factory=list)
    columns: list[int] = field(default_factory=list)
    constants: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.weights) // 3


class RowTerms:
    """The terms of all rows."""

    def __init__(self, reader: ShapeReader, column_of: Callable[[Any], int]) -> None:
        self._reader, self._column_of = reader, column_of
        self.offsets = TermGroup()
        self.linear = TermGroup()
        self.nonlinear: dict[Shape, TermGroup] = {}

    def rows_with_variables(self) -> set[int]:
        """The rows in which a free variable is written, even if it cancels."""
        groups = (self.linear, *self.nonlinear.values())
        return {int(row) for group in groups if group.columns for row in group.weights[::3]}

    def add_column(self, row: int, column: int) -> None:
        """Add a variable that has no Pyomo Var to a row."""
        self.linear.weights += (row, 1.0, ONE)
        self.linear.columns.append(column)

    def add(self, row: int, expression: Any, scale: float = 1.0) -> None:
        """Add `scale * expression` to a row."""
        reader, linear, product = self._reader, self.linear, self._reader.constants.product
        replacements = reader.subexpressions.replacements
        expanded: set[int] = set()
        repeats = 0
        pending = [(expression, scale, ONE)]
        while pending:
            node, scale, factor = pending.pop()
            kind = KINDS.get(type(node)) or KINDS.of(node)
            if kind == "variable" and not node.fixed:
                linear.weights += (row, scale, factor)
                linear.columns.append(self._column_of(node))
            elif kind == "number":
                self.offsets.weights += (row, scale * float(node), factor)
            elif kind in ("parameter", "variable"):
                self.offsets.weights += (row, scale, product(factor, node))
            elif replacements and reader.is_cut(node):
                linear.weights += (row, scale, factor)
                linear.columns.append(reader.column_of_cut(node))
            elif kind == "negation":
                pending.append((node.args[0], -scale, factor))
            elif kind in ("product", "division") and (
                scaled := self._factor_out(kind, node, scale, factor)
            ):
                pending.append(scaled)
            elif kind in ("sum", "named") and (
                id(node) not in expanded or (repeats := repeats + 1) <= _MOST_REPEATS
            ):
                expanded.add(id(node))
                if kind == "named":
                    pending.append((reader.open(node), scale, factor))
                else:
                    operands = replacements.get(id(node), node).args
                    pending += [(operand, scale, factor) for operand in reversed(operands)]
            else:
                shape, columns, constants = reader.read(node)
                group = self.nonlinear.get(shape)
                if group is None:
                    group = self.nonlinear[shape] = TermGroup()
                group.weights += (row, scale, factor)
                group.columns += columns
                group.constants += constants

    def _factor_out(
        self, kind: str, node: Any, scale: float, factor: int
    ) -> tuple[Any, float, int] | None:
        """Move a constant factor or divisor into the weight."""
        rest, constant = node.args
        if kind == "product" and is_constant(rest):
            rest, constant = constant, rest
        elif not is_constant(constant):
            return None
        if KINDS[type(constant)] == "number":
            number = float(constant)
            return rest, scale * number if kind == "product" else scale / number, factor
        return rest, scale, self._reader.constants.product(factor, constant, kind == "division")
