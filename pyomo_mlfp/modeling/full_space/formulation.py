"""The block on which a surrogate's new variables and constraints are written."""

from typing import Any

import numpy as np
from pyomo.core import Binary, Block, ConstraintList, VarList
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.units import in_units_of

# Bounds beyond this help no solver.
_LARGEST_BOUND = 1e12
# Bounds are widened by this fraction of their range. An active one would duplicate the inputs'
# own bounds, and the multipliers would then not be unique.
_MARGIN = 0.05


class MissingRangeError(ValueError):
    """A kink or a jump depends on something unbounded."""


class Formulation:
    """Builds a block of `variables`, `definitions` and `output_links`, apart from any model.

    Kinks and jumps add `binaries`, and the inequalities `switches`.
    """

    def __init__(self, *, is_bounded: bool) -> None:
        self.is_bounded = is_bounded
        self.block = Block(concrete=True)
        self.block.variables = VarList()
        self.block.definitions = ConstraintList()
        self.block.output_links = ConstraintList()
        self.block.binaries = VarList(domain=Binary)
        self.block.switches = ConstraintList()
        # Whether the algebra is right only within the inputs' present ranges.
        self.relies_on_ranges = False

    def define(self, values: Expressions) -> Expressions:
        """A variable equal to each element that is not yet one."""
        pending = np.flatnonzero([not _is_variable(item) for item in values.items])
        variables = self.declare(values[pending])
        self.equate(variables, values[pending])
        expressions = values.items.copy()
        expressions[pending] = variables.items
        return Expressions(expressions, values.start, values.lower, values.upper)

    def declare(self, like: Expressions) -> Expressions:
        """New variables, with the starting values and the ranges of `like`."""
        starts = np.nan_to_num(like.start, posinf=0.0, neginf=0.0).tolist()
        variables = [self.block.variables.add() for _ in starts]
        for variable, start, bounds in zip(variables, starts, bounds_of(like), strict=True):
            variable.set_value(start)
            if self.is_bounded:
                variable.bounds = bounds
        return Expressions.of(variables, like.start, like.lower, like.upper)

    def equate(self, left: Expressions, right: Expressions) -> None:
        for sides in zip(left.items, right.items, strict=True):
            self.block.definitions.add(EqualityExpression(sides))

    def order(self, smaller: Expressions, larger: Expressions) -> None:
        for sides in zip(*np.broadcast_arrays(smaller.items, larger.items), strict=True):
            self.block.switches.add(InequalityExpression(sides, strict=False))

    def binaries(self, start: Mask) -> Expressions:
        return _from_zero_to_one(self.block.binaries, start)

    def shares(self, start: Mask) -> Expressions:
        """Continuous variables from 0 to 1."""
        return _from_zero_to_one(self.block.variables, start)

    def rely_on_range(self, values: Expressions) -> None:
        if not (np.maximum(-values.lower, values.upper) < _LARGEST_BOUND).all():
            raise MissingRangeError
        self.relies_on_ranges = True

    def root(self, square: Expressions) -> Expressions:
        """The square root, in a form that can be evaluated where an iterate makes `square` < 0."""
        parts = (square.start, square.lower, square.upper)
        roots = self.declare(
            Expressions.of((), *(np.sqrt(np.maximum(part, 0.0)) for part in parts))
        )
        for variable in roots.items:
            variable.setlb(0.0)
        self.equate(roots**2, square)
        return roots

    def link_outputs(self, variables: list[Any], values: Expressions) -> None:
        for variable, item in zip(variables, values.items, strict=True):
            self.block.output_links.add(EqualityExpression((variable, in_units_of(variable, item))))


def bounds_of(values: Expressions) -> list[tuple[float | None, float | None]]:
    """Each element's range, a little widened, as Pyomo takes it."""
    lower, upper = values.lower, values.upper
    extent = np.where(upper - lower < _LARGEST_BOUND, upper - lower, 1.0)
    margin = _MARGIN * extent + 1e-3
    # A clearly positive lower bound stays positive, since a logarithm or a root may follow.
    lower = np.where(lower > 1e-3 * extent, np.maximum(lower - margin, lower / 2), lower - margin)
    return list(zip(_finite(lower), _finite(upper + margin), strict=True))


def _from_zero_to_one(variables: Any, start: Mask) -> Expressions:
    new = [variables.add() for _ in start]
    for variable, value in zip(new, start.tolist(), strict=True):
        variable.set_value(int(value))
        variable.bounds = (0, 1)
    return Expressions.of(new, start, np.zeros(len(new)), np.ones(len(new)))


def _finite(bounds: Array) -> list[float | None]:
    return [bound if abs(bound) < _LARGEST_BOUND else None for bound in bounds.tolist()]


def _is_variable(item: Any) -> bool:
    return not isinstance(item, int | float) and item.is_variable_type()
