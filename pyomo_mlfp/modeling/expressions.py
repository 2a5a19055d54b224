"""Walks over a Pyomo expression that visit each shared part once.

Pyomo's own walkers visit a part again at each use, which takes exponential time on a recursion
such as `x = x + sin(x)`.
"""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr.numeric_expr import Expr_ifExpression

_MOST_NESTED = 50


def leaves_of(expression: Any) -> Iterator[Any]:
    """Each Var, Param and unit in the expression, once; those nearest the root come first."""
    nodes, seen = [expression], set()
    for node in nodes:
        if not hasattr(node, "is_expression_type") or id(node) in seen:
            continue
        seen.add(id(node))
        if node.is_expression_type():
            nodes += node.args
        else:
            yield node


def variables_in(expression: Any) -> Iterator[Any]:
    """Each Var in the expression, free or fixed, in the order of `leaves_of`."""
    return (leaf for leaf in leaves_of(expression) if leaf.is_variable_type())


def has_no_free_variable(expression: Any) -> bool:
    """Whether every Var in the expression is fixed."""
    return all(variable.fixed for variable in variables_in(expression))


def value_of(expression: Any, known: dict[int, Any] | None = None) -> float:
    """The expression's present value, or NaN if it has none.

    `known` keeps the values of its parts, by their id, for later calls.
    """
    known = {} if known is None else known
    pending = [expression]
    while pending:
        try:
            result = _evaluate(pending[-1], known, _MOST_NESTED)
            pending.pop()
        except _TooDeepError as error:
            if any(node is error.args[0] for node in pending):
                # A named Expression that holds itself.
                return math.nan
            pending.append(error.args[0])
    try:
        return float(result)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


class _TooDeepError(Exception):
    """Carries a part that is to be evaluated first, to keep within Python's recursion limit."""


def _evaluate(node: Any, known: dict[int, Any], depth: int) -> Any:
    """The node's value, or None. A branch that is not taken needs no value."""
    if id(node) in known:
        return known[id(node)]
    if not hasattr(node, "is_expression_type"):
        return node
    if not node.is_expression_type():
        return known.setdefault(id(node), node(exception=False))
    if not depth:
        raise _TooDeepError(node)
    operands = [
        operand if type(operand) in native_types else _evaluate(operand, known, depth - 1)
        for operand in node.args
    ]
    result = None
    if None not in operands or (isinstance(node, Expr_ifExpression) and operands[0] is not None):
        try:  # noqa: SIM105
            result = node._apply_operation(operands)
        except (ArithmeticError, TypeError, ValueError):
            pass
    return known.setdefault(id(node), None if isinstance(result, complex) else result)
