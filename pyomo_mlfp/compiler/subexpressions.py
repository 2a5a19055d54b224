"""Finding the parts of a large expression that must not be translated where they stand.

A part that is used twice is *shared*: it is translated once, as a step of each term that uses it.
A part that is very deep, or a sum of very many variables, is *cut*: it gets a column and a row
that defines it. Otherwise a recursion over `n` variables would have a dense Hessian, and each term
that uses one of its states would repeat all the steps before.
"""

from operator import is_
from typing import Any, NamedTuple

from pyomo.core.expr.numeric_expr import SumExpression

from pyomo_mlfp.compiler.operators import (
    KINDS,
    UnsupportedExpressionError,
    is_constant,
    is_cube_root,
)

# Far beyond the equations of process models, which are left as they are written.
CUT_HEIGHT = 100
CUT_VARIABLES = 200
# Shorter sums are not searched for a sum that they extend.
_LONG_SUM = 4
_CONDITIONS = frozenset({"inequality", "equal", "unequal"})


class _MeasuredNode(NamedTuple):
    """An operator node, with its height and the ids of its free variables above any cut."""

    node: Any
    operands: Any
    height: int
    variables: frozenset[int]


class Subexpressions:
    """The shared and the cut parts of all the expressions analysed so far."""

    def __init__(self, *, may_cut: bool) -> None:
        self._may_cut = may_cut
        # By the id of a shared or cut node, an equal node to translate in its place.
        self.replacements: dict[int, Any] = {}
        self.cut: set[int] = set()
        self._parts: dict[int, _MeasuredNode] = {}
        self._used: set[int] = set()
        # Each long sum, by its length and the id of its last operand.
        self._sums: dict[tuple[int, int], Any] = {}

    def knows(self, node: Any) -> bool:
        """Whether `node` has been analysed."""
        return id(node) in self._parts

    def analyse(self, root: Any) -> None:
        """Mark the parts of `root`, in time linear in the number of its new nodes."""
        # Each node comes with whether it is inside a branch, where it may be undefined.
        pending = [(root, False)]
        open_names: set[int] = set()
        while pending:
            node, in_branch = pending[-1]
            kind = KINDS.get(type(node)) or KINDS.of(node)
            if not self._is_new(node):
                pending.pop()
                continue
            operands = self._operands(kind, node)
            missing = [
                (operand, in_branch or (kind == "if" and place > 0))
                for place, operand in enumerate(operands)
                if self._is_new(operand)
            ]
            if not missing:
                pending.pop()
                part = self._parts[id(node)] = self._measured(kind, node, operands)
                if self._may_cut and not in_branch and self._is_too_large(kind, part, node is root):
                    self._cut(part)
            elif kind == "named" and id(node) in open_names:
                raise UnsupportedExpressionError(
                    f"the Expression '{node.name}', which holds itself"
                )
            else:
                open_names.add(id(node))
                # A condition comes before its branches, so that what both use can be cut.
                pending += missing[::-1] if kind == "if" else missing

    def _is_new(self, node: Any) -> bool:
        """Whether `node` is an operator that has not been analysed."""
        kind = KINDS.get(type(node)) or KINDS.of(node)
        if kind in ("number", "parameter", "variable") or id(node) in self._parts:
            return False
        return kind != "external" or is_cube_root(node)

    def _operands(self, kind: str, node: Any) -> Any:
        """Pyomo flattens `x + term` into a sum of all the terms of `x`. This restores `x`."""
        operands = node.args
        if kind == "named" and node.expr is None:
            return []
        if kind != "sum" or len(operands) <= _LONG_SUM:
            return operands
        if self._is_new(operands[-1]):
            # The shorter sum is most likely inside the last term, so that is analysed first.
            return operands[-1:]
        for length in range(len(operands) - 1, _LONG_SUM - 1, -1):
            start = self._sums.get((length, id(operands[length - 1])))
            if start is not None and all(map(is_, start.args, operands)):
                return [start, *operands[length:]]
        return operands

    def _measured(self, kind: str, node: Any, operands: Any) -> _MeasuredNode:
        height = 0
        variables: set[int] = set()
        for operand in operands:
            part = self._parts.get(id(operand))
            if part is not None:
                height = max(height, part.height)
                variables |= part.variables
                if id(operand) in self._used and part.height > 1:
                    self._replace(part)
                self._used.add(id(operand))
            elif not is_constant(operand):
                variables.add(id(operand))
        part = _MeasuredNode(node, operands, height + (kind != "named"), frozenset(variables))
        if kind == "sum" and len(terms := node.args) >= _LONG_SUM:
            self._sums[len(terms), id(terms[-1])] = node
            if len(operands) < len(terms):
                self._replace(part)
        return part

    @staticmethod
    def _is_too_large(kind: str, part: _MeasuredNode, is_root: bool) -> bool:
        if kind == "named" or kind in _CONDITIONS or not part.variables:
            return False
        is_wide = kind == "sum" and len(part.variables) > CUT_VARIABLES and not is_root
        return is_wide or part.height >= CUT_HEIGHT

    def _cut(self, part: _MeasuredNode) -> None:
        key = id(part.node)
        self._replace(part)
        self.cut.add(key)
        self._parts[key] = part._replace(height=0, variables=frozenset([key]))

    def _replace(self, part: _MeasuredNode) -> None:
        node, kind = part.node, KINDS[type(part.node)]
        if kind != "named" and id(node) not in self.replacements:
            copy = self.replacements[id(node)] = (
                SumExpression(list(part.operands))
                if kind == "sum"
                else node.create_node_with_local_data(tuple(part.operands))
            )
            self._parts[id(copy)] = part
