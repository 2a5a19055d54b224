"""Pyomo's units at the edge of a block, inside which all numbers are plain."""

from typing import Any

from pyomo.core.base.units_container import UnitsError, units
from pyomo.core.expr.numeric_expr import DivisionExpression, ProductExpression

from pyomo_mlfp.modeling.expressions import leaves_of

# Pyomo's search for an expression's units visits a shared part again at each use.
_MOST_VISITS = 10_000


def units_of(item: Any) -> Any:
    """The units of a Var, a Param or an expression; None if it has none, or inconsistent ones."""
    if not hasattr(item, "is_expression_type"):
        return None
    if not item.is_expression_type():
        return _units_of_leaf(item)
    if all(_units_of_leaf(leaf) is None for leaf in leaves_of(item)) or _is_vast(item):
        return None
    try:
        return units.get_units(item)
    except (UnitsError, TypeError, ValueError):
        return None


def _units_of_leaf(leaf: Any) -> Any:
    if hasattr(leaf, "_get_pint_unit"):
        return leaf
    return leaf.get_units() if hasattr(leaf, "get_units") else None


def _is_vast(expression: Any) -> bool:
    nodes = [expression]
    for node in nodes:
        nodes += getattr(node, "args", ())
        if len(nodes) > _MOST_VISITS:
            return True
    return False


def without_units(item: Any, unit: Any) -> Any:
    """`item / unit`, which has the value of `item`."""
    return item if unit is None else DivisionExpression((item, unit))


def in_units_of(variable: Any, number: Any) -> Any:
    """The plain expression `number`, given the units of `variable`."""
    unit = variable.get_units()
    return number if unit is None else ProductExpression((unit, number))
