"""Telling what each node of a Pyomo expression is."""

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


def operator_name(kind: str, node: Any) -> str:
    """What an operator node of this kind is called in a shape."""
    if kind == "inequality":
        strict = node.strict if isinstance(node.strict, tuple) else (node.strict,)
        return " ".join("<" if is_strict else "<=" for is_strict in strict)
    if kind != "function":
        return kind
    name = node.getname()
    if name not in FUNCTIONS:
        raise UnsupportedExpressionError(f"the unsupported function '{name}'")
    return name
