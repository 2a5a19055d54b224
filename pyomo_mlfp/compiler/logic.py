"""Writing logical expressions as linear constraints on binary variables."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Binary, ConcreteModel, VarList
from pyomo.core.expr import logical_expr as nodes
from pyomo.core.expr.numvalue import is_fixed, value

# Receives `lower, body, upper`.
AddRow = Callable[[float | None, Any, float | None], None]


class LogicWriter:
    """Every operator is reduced to negation and to "at least k of these are true".

    The binary variables that this needs are on a model of their own, `scratch`.
    """

    def __init__(self) -> None:
        self.scratch = ConcreteModel()
        self.scratch.truth_value = VarList(domain=Binary)
        # The binary of each free BooleanVar.
        self.binaries = ComponentMap()

    def require(self, node: Any, add_row: AddRow) -> None:
        """Add the rows that make `node` true. Raises TypeError for an unknown operator."""
        for least, truths in self._counts(node, add_row):
            add_row(least, sum(truths), None)

    def _counts(self, node: Any, add_row: AddRow) -> Sequence[tuple[int, list[Any]]]:
        """Pairs `k, truths`: `node` is true if in each pair at least `k` of the truths are 1."""
        if type(node) is bool or not hasattr(node, "is_expression_type"):
            return [(1, [int(bool(node))])]
        if not node.is_expression_type():
            return [(1, [self._binary(node)])]
        if node.is_named_expression_type():
            return self._counts(node.expr, add_row)
        if isinstance(node, nodes.AndExpression):
            return [count for part in node.args for count in self._counts(part, add_row)]
        if isinstance(
            node, nodes.ExactlyExpression | nodes.AtMostExpression | nodes.AtLeastExpression
        ):
            return self._cardinality(node, add_row)
        if not isinstance(node, _CONNECTIVES):
            raise TypeError(f"'{node}'")
        truths = [self._truth(part, add_row) for part in node.args]
        first, last = truths[0], truths[-1]
        if isinstance(node, nodes.NotExpression):
            return [(1, [1 - first])]
        if isinstance(node, nodes.OrExpression):
            return [(1, truths)]
        if isinstance(node, nodes.ImplicationExpression):
            return [(1, [1 - first, last])]
        last = 1 - last if isinstance(node, nodes.XorExpression) else last
        return [(1, [1 - first, last]), (1, [first, 1 - last])]

    def _cardinality(self, node: Any, add_row: AddRow) -> list[tuple[int, list[Any]]]:
        if not is_fixed(node.args[0]):
            raise TypeError(f"the variable count in '{node}'")
        count = value(node.args[0])
        truths = [self._truth(part, add_row) for part in node.args[1:]]
        at_least = (math.ceil(count), truths)
        at_most = (len(truths) - math.floor(count), [1 - truth for truth in truths])
        if isinstance(node, nodes.ExactlyExpression):
            return [at_least, at_most]
        return [at_least if isinstance(node, nodes.AtLeastExpression) else at_most]

    def _truth(self, node: Any, add_row: AddRow) -> Any:
        """A linear expression that is 1 where `node` is true, and 0 elsewhere."""
        parts = [self._at_least(*count, add_row) for count in self._counts(node, add_row)]
        return self._at_least(len(parts), parts, add_row)

    def _at_least(self, least: int, truths: list[Any], add_row: AddRow) -> Any:
        if not 0 < least <= len(truths):
            return int(least <= 0)
        if len(truths) == 1:
            return truths[0]
        holds, total = self.scratch.truth_value.add(), sum(truths)
        add_row(0, total - least * holds, None)
        add_row(None, total - (len(truths) - least + 1) * holds, least - 1)
        return holds

    def _binary(self, leaf: Any) -> Any:
        if not leaf.is_variable_type() or leaf.fixed:
            return int(bool(value(leaf)))
        if not leaf.is_logical_type():
            raise TypeError(f"the numeric variable '{leaf.name}'")
        if leaf not in self.binaries:
            binary = leaf.get_associated_binary()
            self.binaries[leaf] = self.scratch.truth_value.add() if binary is None else binary
        return self.binaries[leaf]


_CONNECTIVES = (
    nodes.NotExpression,
    nodes.OrExpression,
    nodes.ImplicationExpression,
    nodes.EquivalenceExpression,
    nodes.XorExpression,
)
