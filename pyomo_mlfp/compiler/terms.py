"""Splitting Pyomo expressions into linear terms, and nonlinear terms grouped by shape.

A shape is a term's operators in prefix order, with numbered slots for its variables and a slot
for each constant. Terms of one shape are differentiated once and evaluated together. Each named
Expression within a term is a step of its own, which is translated once however often it is used.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.expr import numeric_expr as nodes

from pyomo_mlfp.compiler.constants import constant_value, has_no_free_variable
from pyomo_mlfp.compiler.operators import KINDS, UnsupportedExpressionError, operator_name

# An operand's slot; CONSTANT; ("number", value); or (operator, number of operands).
Token = int | str | tuple[str, Any]
# Steps, of which the last gives the term. A step has its tokens, and what fills each of its
# slots: a variable of the term, from 0 up, or the result of an earlier step, from -1 down.
Shape = tuple[tuple[tuple[Token, ...], Sequence[int]], ...]
CONSTANT = "constant"
# An expression down to the named ones in it: its tokens; for each slot a column, or minus the id
# of a named Expression; and the places of its constants.
_Body = tuple[tuple[Token, ...], Collection[int], list[int]]


@dataclass
class TermGroup:
    """Terms with the row that each adds to, and its weight: `scale * constants[factor]`."""

    rows: list[int] = field(default_factory=list)
    scales: list[float] = field(default_factory=list)
    factors: list[int] = field(default_factory=list)
    # For each term in turn, the columns of its variables and the places of its constants.
    columns: list[int] = field(default_factory=list)
    constants: list[int] = field(default_factory=list)


class RowTerms:
    """The terms of all rows. What may change between solves is kept as a reference to it."""

    def __init__(self, column_of: Callable[[Any], int], call: Callable[[Any], int]) -> None:
        """`column_of` gives a free Var's column, `call` that of an external function's value."""
        self._column_of = column_of
        self._call = call
        self.offsets = TermGroup()
        self.linear = TermGroup()
        self.nonlinear: dict[Shape, TermGroup] = {}
        # The groups whose shape has one step, for a quicker look-up.
        self._by_tokens: dict[tuple[Token, ...], TermGroup] = {}
        # Numbers, and at the places in `parameters` whatever is constant only during a solve.
        self.constants: list[float] = [1.0]
        self.parameters: dict[int, Any] = {}
        self._places: dict[int, int] = {}
        self._bodies: dict[int, _Body] = {}
        # What must stay as it is for these terms to hold.
        self.fixed: dict[int, Any] = {}
        self.named: dict[int, tuple[Any, Any]] = {}
        self.literals: dict[int, tuple[Any, float]] = {}

    def add_column(self, row: int, column: int) -> None:
        """Add a variable that has no Pyomo Var to a row."""
        self._record(self.linear, row, 1.0, 0).columns.append(column)

    def add(self, row: int, expression: Any, scale: float = 1.0) -> None:
        """Add `scale * expression` to a row."""
        opened: set[int] = set()
        pending = [(expression, scale, 0)]
        while pending:
            node, scale, factor = pending.pop()
            kind = KINDS.get(type(node)) or KINDS.of(node)
            if kind == "variable" and not node.fixed:
                self._record(self.linear, row, scale, factor).columns.append(self._column_of(node))
            elif kind == "sum":
                pending.extend([(operand, scale, factor) for operand in reversed(node.args)])
            elif kind == "negation":
                pending.append((node.args[0], -scale, factor))
            elif kind == "number":
                self._record(self.offsets, row, scale * float(node), factor)
            elif kind in ("parameter", "variable"):
                self._record(self.offsets, row, scale, self._times(factor, node))
            elif kind in ("product", "division") and (
                scaled := self._factor_out(kind, node, scale, factor)
            ):
                pending.append(scaled)
            elif kind == "named" and id(node) not in opened:
                # Expanded once a row: a chain that uses each link twice would grow exponentially.
                opened.add(id(node))
                pending.append((self._open(node), scale, factor))
            else:
                self._add_nonlinear(row, node, scale, factor)

    def is_constant(self, node: Any) -> bool:
        """Whether `node` is a number, a Param, a fixed Var, or an expression of Params."""
        kind = KINDS.get(type(node)) or KINDS.of(node)
        if kind == "variable" and node.fixed:
            self.fixed[id(node)] = node
            return True
        return kind in ("number", "parameter")

    def place(self, node: Any) -> int:
        """The place in `constants` of something that `is_constant`."""
        if not hasattr(node, "is_expression_type"):
            self.constants.append(float(node))
            return len(self.constants) - 1
        place = self._places.get(id(node))
        if place is None:
            place = self._places[id(node)] = len(self.constants)
            self.constants.append(0.0)
            self.parameters[place] = node
            if node.is_variable_type():
                self.fixed[id(node)] = node
        return place

    @staticmethod
    def _record(terms: TermGroup, row: int, scale: float, factor: int) -> TermGroup:
        terms.rows.append(row)
        terms.scales.append(scale)
        terms.factors.append(factor)
        return terms

    def _open(self, named: Any) -> Any:
        expression = named.expr
        if expression is None:
            raise UnsupportedExpressionError(f"the Expression '{named.name}', which is empty")
        self.named[id(named)] = (named, expression)
        return expression

    def _times(self, factor: int, node: Any) -> int:
        place = self.place(node)
        return (
            self.place(nodes.ProductExpression((self.parameters[factor], node)))
            if factor
            else place
        )

    def _factor_out(
        self, kind: str, node: Any, scale: float, factor: int
    ) -> tuple[Any, float, int] | None:
        """Move a constant factor or divisor into the weight."""
        rest, constant = node.args
        if kind == "product" and self.is_constant(rest):
            rest, constant = constant, rest
        elif not self.is_constant(constant):
            return None
        if KINDS[type(constant)] == "number":
            number = float(constant)
            return rest, scale * number if kind == "product" else scale / number, factor
        if kind == "division":
            constant = nodes.DivisionExpression((1.0, constant))
        return rest, scale, self._times(factor, constant)

    def _add_nonlinear(self, row: int, term: Any, scale: float, factor: int) -> None:
        tokens, columns, constants = body = self._body(term)
        if self.named and min(columns, default=0) < 0:
            shape, columns, constants = self._assembled(body)
            group = self.nonlinear.get(shape) or self.nonlinear.setdefault(shape, TermGroup())
        else:
            group = self._by_tokens.get(tokens) or self._new_group(tokens, len(columns))
        self._record(group, row, scale, factor).columns.extend(columns)
        group.constants.extend(constants)

    def _new_group(self, tokens: tuple[Token, ...], n_variables: int) -> TermGroup:
        shape = ((tokens, range(n_variables)),)
        group = self._by_tokens[tokens] = self.nonlinear[shape] = TermGroup()
        return group

    def _body(self, expression: Any) -> _Body:
        tokens: list[Token] = []
        slots: dict[int, int] = {}
        constants = []
        pending = [expression]
        while pending:
            node = pending.pop()
            if type(node) is tuple:
                tokens.append(node)
                continue
            kind = KINDS.get(type(node)) or KINDS.of(node)
            if kind == "variable" and not node.fixed:
                tokens.append(slots.setdefault(self._column_of(node), len(slots)))
            elif kind in ("number", "parameter", "variable"):
                tokens.append(CONSTANT)
                constants.append(self.place(node))
            elif kind == "external":
                tokens.append(slots.setdefault(self._call(node), len(slots)))
            elif kind == "named":
                self._open(node)
                tokens.append(slots.setdefault(-id(node), len(slots)))
            elif kind == "power" and (exponent := self._literal(node.args[1])) is not None:
                tokens.append(("power", 2))
                pending += (("number", exponent), node.args[0])
            elif kind == "if" and (holds := self._literal(node.args[0])) is not None:
                pending.append(node.args[1 if holds else 2])
            else:
                operands = node.args
                tokens.append((operator_name(kind, node), len(operands)))
                pending.extend(reversed(operands))
        return tuple(tokens), slots, constants

    def _assembled(self, term: _Body) -> tuple[Shape, list[int], list[int]]:
        """A term's shape, columns and constants, with one step for each named Expression in it."""
        steps: list[tuple[tuple[Token, ...], Sequence[int]]] = []
        slots: dict[int, int] = {}
        results: dict[int, int] = {}
        waiting: set[int] = set()
        constants: list[int] = []
        pending = [(0, term)]
        while pending:
            key, (tokens, operands, places) = pending[-1]
            if missing := [k for k in operands if k < 0 and k not in results]:
                if key in waiting:
                    name = self.named[-key][0].name
                    raise UnsupportedExpressionError(f"the Expression '{name}', which holds itself")
                waiting.add(key)
                pending += [(k, self._named_body(k)) for k in missing]
                continue
            pending.pop()
            if key not in results:
                wiring = [
                    results[k] if k < 0 else slots.setdefault(k, len(slots)) for k in operands
                ]
                steps.append((tokens, tuple(wiring)))
                results[key] = -len(steps)
                constants += places
        return tuple(steps), list(slots), constants

    def _named_body(self, key: int) -> _Body:
        if key not in self._bodies:
            self._bodies[key] = self._body(self.named[-key][1])
        return self._bodies[key]

    def _literal(self, node: Any) -> float | None:
        """The value of an exponent or a condition without a free Var; otherwise None.

        The value becomes part of the shape. With a symbolic exponent, the derivatives of `x**1`
        would be undefined at zero; and a branch that is not taken may be undefined everywhere.
        """
        if type(node) in (int, float):
            return float(node)
        if not has_no_free_variable(node):
            return None
        number = constant_value(node)
        self.literals[id(node)] = (node, number)
        return number
