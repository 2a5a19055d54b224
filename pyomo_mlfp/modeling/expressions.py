"""Walks over a Pyomo expression that visit each shared part once.

Pyomo's own walkers visit a part again at each use, which takes exponential time on a recursion
such as `x = x + sin(x)`.
"""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr.numeric_expr import Expr_ifExpression


def variables_in(expression: Any) -> Iterator[Any]:
    """Each Var in the expression, free or fixed, once; those nearest the root come first."""
    nodes, seen = [expression], set()
    for node in nodes:
        if not hasattr(node, "is_expression_type") or id(node) in seen:
            continue
        seen.add(id(node))
        if node.is_expression_type():
            nodes += node.args
        elif node.is_variable_type():
            yield node


def has_no_free_variable(expression: Any) -> bool:
    """Whether every Var in the expression is fixed."""
    return all(variable.fixed for variable in variables_in(expression))


def value_of(expression: Any, known: dict[int, Any] | None = None) -> float:
    """The expression's present value, or NaN if it has none.

    `known` keeps the values of its parts, by their id, for later calls.
    """
    if type(expression) in native_types or not hasattr(expression, "is_expression_type"):
        result = expression
    elif expression.is_expression_type():
        result = _evaluate(expression, {} if known is None else known)
    else:
        result = expression(exception=False)
    try:
        return float(result)
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def _evaluate(expression: Any, known: dict[int, Any]) -> Any:
    pending, entered = [expression], set()
    while pending:
        node, operands, depth = pending[-1], [], len(pending)
        for operand in node.args:
            if type(operand) in native_types or not hasattr(operand, "is_expression_type"):
                operands.append(operand)
            elif not operand.is_expression_type():
                operands.append(operand(exception=False))
            elif id(operand) in known:
                operands.append(known[id(operand)])
            else:
                pending.append(operand)
        if len(pending) == depth:
            known[id(pending.pop())] = _apply(node, operands)
        elif id(node) in entered:
            # A named Expression that holds itself.
            return None
        else:
            entered.add(id(node))
    return known[id(expression)]


def _apply(node: Any, operands: list[Any]) -> Any:
    """The node's value, or None. A branch that is not taken needs no value."""
    if None in operands and not (isinstance(node, Expr_ifExpression) and operands[0] is not None):
        return None
    try:
        result = node._apply_operation(operands)
    except (ArithmeticError, TypeError, ValueError):
        return None
    return None if isinstance(result, complex) else result
