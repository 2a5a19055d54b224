"""Reading the shape of a nonlinear term.

A shape is a term's operators in prefix order, with numbered slots for its variables and a slot
for each constant. Terms of one shape are differentiated once and evaluated together. Each named
Expression or shared part is a step of its own, which is read once however often it is used.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from pyomo_mlfp.compiler.constants import ConstantTable, constant_value
from pyomo_mlfp.compiler.operators import (
    KINDS,
    UnsupportedExpressionError,
    is_cube_root,
    name_and_operands,
)
from pyomo_mlfp.compiler.subexpressions import Subexpressions
from pyomo_mlfp.modeling.expressions import has_no_free_variable

# An operand's slot; CONSTANT; ("number", value); or (operator, number of operands).
Token = int | str | tuple[str, Any]
CONSTANT = "constant"
# A step has its tokens, and what fills each of its slots: a variable of the term, from 0 up, or
# the result of an earlier step, from -1 down. The last step gives the term.
Shape = tuple[tuple[tuple[Token, ...], Sequence[int]], ...]
# An expression down to the steps in it: its tokens; for each slot a column, or minus the id of a
# step's node; and the places of its constants.
_Body = tuple[tuple[Token, ...], Collection[int], list[int]]
# Only a term with more tokens, slots or steps than these is searched for shared and deep parts.
# The property correlations of a flowsheet stay below them.
_MANY_TOKENS = 512
_MANY_SLOTS = 24
_MANY_STEPS = 32


class ShapeReader:
    """Turns terms into shapes, and notes what must stay as it is for those shapes to hold."""

    def __init__(
        self,
        column_of: Callable[[Any], int],
        column_of_call: Callable[[Any], int],
        define: Callable[[Any], int] | None,
    ) -> None:
        """The three give the column of a free Var, the column of an external function's value,
        and a new column that equals an expression. Without `define`, nothing is cut.
        """
        self._column_of, self._column_of_call, self._define = column_of, column_of_call, define
        self.constants = ConstantTable()
        self.subexpressions = Subexpressions(may_cut=define is not None)
        self.named: dict[int, tuple[Any, Any]] = {}
        self.literals: dict[int, tuple[Any, float]] = {}
        self._bodies: dict[int, _Body] = {}
        self._cut_columns: dict[int, int] = {}

    def read(self, term: Any) -> tuple[Shape, Collection[int], list[int]]:
        """The term's shape, the columns of its variables, and the places of its constants."""
        tokens, columns, constants = body = self._body(term, term)
        if not columns or min(columns) >= 0:
            return ((tokens, range(len(columns))),), columns, constants
        return self._assembled(term, body)

    def open(self, named: Any) -> Any:
        """What a named Expression holds."""
        expression = named.expr
        if expression is None:
            raise UnsupportedExpressionError(f"the Expression '{named.name}', which is empty")
        self.named[id(named)] = (named, expression)
        return expression

    def is_cut(self, node: Any) -> bool:
        """Whether `node` has a column of its own.

        A sum whose terms are known to be large is analysed first, since it may be a state of a
        recursion, which holds every term of the states before.
        """
        parts = self.subexpressions
        is_sum = KINDS[type(node)] == "sum" and node.nargs() > 1
        if is_sum and parts.knows(node.arg(node.nargs() // 2)):
            self._analyse(node)
        return id(node) in parts.cut

    def column_of_cut(self, node: Any) -> int:
        """The column of a node that `is_cut`."""
        if self._define is not None and id(node) not in self._cut_columns:
            self._cut_columns[id(node)] = self._define(self.subexpressions.replacements[id(node)])
        return self._cut_columns[id(node)]

    def _analyse(self, expression: Any) -> bool:
        """Find the expression's shared and cut parts; False if that was done before."""
        parts = self.subexpressions
        if parts.knows(expression):
            return False
        n_cuts = len(parts.cut)
        parts.analyse(expression)
        if len(parts.cut) > n_cuts:
            self._bodies.clear()
        return True

    def _body(self, expression: Any, term: Any) -> _Body:
        """Read `term` itself, or one of its steps."""
        tokens: list[Token] = []
        slots: dict[int, int] = {}
        constants = []
        place, replacements = self.constants.place, self.subexpressions.replacements
        numbers = self.constants.numbers
        pending = [expression]
        while pending:
            node = pending.pop()
            kind = KINDS.get(type(node)) or KINDS.of(node)
            if kind == "variable" and not node.fixed:
                tokens.append(slots.setdefault(self._column_of(node), len(slots)))
            elif kind == "number":
                tokens.append(CONSTANT)
                constants.append(len(numbers))
                numbers.append(float(node))
            elif kind in ("parameter", "variable"):
                tokens.append(CONSTANT)
                constants.append(place(node))
            elif kind == "token":
                tokens.append(node)
            elif kind == "named":
                self.open(node)
                tokens.append(slots.setdefault(-id(node), len(slots)))
            elif replacements and id(node) in replacements:
                is_cut = id(node) in self.subexpressions.cut
                key = self.column_of_cut(node) if is_cut else -id(node)
                tokens.append(slots.setdefault(key, len(slots)))
            elif (len(tokens) > _MANY_TOKENS or len(slots) > _MANY_SLOTS) and self._analyse(term):
                return self._body(expression, term)
            elif kind == "sum" or (kind == "product" and type(node.args[0]) is not int):
                # The commonest operators, which need none of the tests below.
                operands = node.args
                tokens.append((kind, len(operands)))
                pending += operands[::-1]
            elif kind == "external" and not is_cube_root(node):
                tokens.append(slots.setdefault(self._column_of_call(node), len(slots)))
            elif kind == "power" and (exponent := self._literal(node.args[1])) is not None:
                tokens.append(("power", 2))
                pending += (("number", exponent), node.args[0])
            elif kind == "if" and (holds := self._literal(node.args[0])) is not None:
                pending.append(node.args[1 if holds else 2])
            else:
                name, operands = name_and_operands(kind, node)
                tokens.append((name, len(operands)))
                pending += reversed(operands)
        # A wide sum of plain variables has no operator beyond the limit.
        if len(slots) > _MANY_SLOTS and self._analyse(term):
            return self._body(expression, term)
        return tuple(tokens), slots, constants

    def _assembled(self, term: Any, body: _Body) -> tuple[Shape, Collection[int], list[int]]:
        """The shape of a term with steps, each after those that it uses."""
        steps: list[tuple[tuple[Token, ...], Sequence[int]]] = []
        slots: dict[int, int] = {}
        results: dict[int, int] = {}
        waiting: set[int] = set()
        constants: list[int] = []
        pending = [(0, body)]
        while pending:
            key, (tokens, operands, places) = pending[-1]
            if missing := [k for k in operands if k < 0 and k not in results]:
                if key in waiting:
                    # Only a cycle leads back to a step that waits, and the analysis names it.
                    self.subexpressions.analyse(term)
                waiting.add(key)
                if len(waiting) == _MANY_STEPS and self._analyse(term):
                    return self.read(term)
                pending += [(k, self._step_body(-k, term)) for k in missing]
                continue
            pending.pop()
            if key not in results:
                wiring = [
                    results[k] if k < 0 else slots.setdefault(k, len(slots)) for k in operands
                ]
                steps.append((tokens, tuple(wiring)))
                results[key] = -len(steps)
                constants += places
        return tuple(steps), slots, constants

    def _step_body(self, key: int, term: Any) -> _Body:
        body = self._bodies.get(key)
        if body is None:
            named = self.named.get(key)
            expression = named[1] if named else self.subexpressions.replacements[key]
            body = self._bodies[key] = self._body(expression, term)
        return body

    def _literal(self, node: Any) -> float | None:
        """The value of an exponent or a condition without a free Var; otherwise None.

        The value becomes part of the shape. With a symbolic exponent, the derivatives of `x**1`
        would be undefined at zero; and a branch that is not taken may be undefined everywhere.
        """
        if type(node) in (int, float):
            return float(node)
        if id(node) not in self.literals:
            if not has_no_free_variable(node):
                return None
            self.literals[id(node)] = (node, constant_value(node))
        return self.literals[id(node)][1]
