"""Telling what each node of a Pyomo expression is."""

from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations

_OPERATORS: dict[type, str] = {
    nodes.SumExpression: "sum",
    nodes.ProductExpression: "product",
    nodes.DivisionExpression: "division",
    nodes.NegationExpression: "negation",
    nodes.PowExpression: "power",
    nodes.UnaryFunctionExpression: "function",
    nodes.MaxExpression: "max",
    nodes.MinExpression: "min",
    nodes.Expr_ifExpression: "if",
    nodes.ExternalFunctionExpression: "external",
    relations.InequalityExpression: "inequality",
    relations.RangedExpression: "inequality",
    relations.EqualityExpression: "equal",
    relations.NotEqualExpression: "unequal",
}
FUNCTIONS = frozenset(
    {"exp", "log", "log10", "sqrt", "abs", "ceil", "floor"}
    | {"sin", "cos", "tan", "asin", "acos", "atan"}
    | {"sinh", "cosh", "tanh", "asinh", "acosh", "atanh"}
)


class UnsupportedExpressionError(ValueError):
    """An expression holds something that cannot be differentiated."""


class _Kinds(dict[type, str]):
    """What each class of node is, worked out the first time that one is seen."""

    def of(self, node: Any) -> str:
        kind = self[type(node)] = self._classify(node)
        return kind

    @staticmethod
    def _classify(node: Any) -> str:
        if type(node) is tuple:
            return "token"
        if type(node) in native_types or not hasattr(node, "is_expression_type"):
            if type(node) in native_numeric_types or hasattr(node, "__float__"):
                return "number"
            raise UnsupportedExpressionError(f"{node!r}, which is not a number")
        if node.is_variable_type() and node.is_numeric_type():
            return "variable"
        if node.is_named_expression_type():
            return "named"
        for base in type(node).__mro__:
            if base in _OPERATORS and not isinstance(node, nodes.NPV_Mixin):
                return _OPERATORS[base]
        if not node.is_potentially_variable():
            return "parameter"
        raise UnsupportedExpressionError(f"the unsupported operator {type(node).__name__}")


KINDS = _Kinds()


def is_constant(node: Any) -> bool:
    """Whether `node` is a number, a Param, a fixed Var, or an expression of Params."""
    kind = KINDS.get(type(node)) or KINDS.of(node)
    return node.fixed if kind == "variable" else kind in ("number", "parameter")


def is_cube_root(call: Any) -> bool:
    """Whether an external function is IDAES's `cbrt`, which is translated without its library."""
    return call._fcn._function == "cbrt" and call.nargs() == 1


def name_and_operands(kind: str, node: Any) -> tuple[str, Sequence[Any]]:
    """What an operator node of this kind is called in a shape, and its operands there."""
    operands = node.args
    if kind == "product" and type(operands[0]) is int and operands[0] == -1:
        # Pyomo writes -x so. As a negation it can cancel.
        return "negation", operands[1:]
    if kind == "external":
        return "cbrt", operands
    if kind == "inequality":
        strict = node.strict if isinstance(node.strict, tuple) else (node.strict,)
        return " ".join("<" if is_strict else "<=" for is_strict in strict), operands
    if kind != "function":
        return kind, operands
    name = node.getname()
    if name not in FUNCTIONS:
        raise UnsupportedExpressionError(f"the unsupported function '{name}'")
    return name, operands
