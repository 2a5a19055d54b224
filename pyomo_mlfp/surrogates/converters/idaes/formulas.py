"""Algebraic expressions in text, as ALAMO and PySMO write them. They are parsed, never run."""

import ast
import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, rearranged, weighted_sums
from pyomo_mlfp.surrogates.predictor import Predictor

MAX_CHARACTERS = 1_000_000

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS = {"exp": np.exp, "ln": np.log, "log": np.log, "sin": np.sin, "cos": np.cos}
_FUNCTIONS |= {"sqrt": np.sqrt, "log10": np.log10}
# A plus or minus between two terms, or a bracket. The sign of an exponent, as in 1E-3, is neither.
_SEPARATOR = re.compile(r"[()]|(?<=[\w.)])(?<![\d.][eE])[+-]")


def from_formulas(formulas: Sequence[str], names: Mapping[str, int], width: int) -> Predictor:
    """The function with one output for each formula. `names` gives each input's position."""
    reader = _FormulaReader(names, width)
    terms: dict[int, tuple[Symbol, np.ndarray]] = {}
    constants = np.zeros(len(formulas))
    for row, formula in enumerate(formulas):
        for factor, term in reader.terms(formula):
            if not np.isfinite([factor, 0.0 if isinstance(term, Symbol) else term]).all():
                raise ValueError("A formula holds a number that is not finite. Fit it again.")
            if isinstance(term, Symbol):
                terms.setdefault(term.number, (term, np.zeros(len(formulas))))[1][row] += factor
            else:
                constants[row] += factor * term
    symbols, weights = zip(*terms.values() or [(reader.inputs[0], 0 * constants)], strict=True)
    places, matrix = np.arange(len(symbols)), np.column_stack(weights)
    return as_network(weighted_sums(symbols, places, matrix, [len(formulas)], constants), width)


class _FormulaReader:
    """Turns formulas into steps of one program, in which equal subexpressions are shared."""

    def __init__(self, names: Mapping[str, int], width: int) -> None:
        whole = Symbol([], 0, (width,))
        self.inputs = [rearranged(operator.itemgetter([i]), whole) for i in range(width)]
        self._names = names
        self._placeholders = {f"_{i}_": symbol for i, symbol in enumerate(self.inputs)}
        longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        self._name = re.compile(rf"(?<![\w.])({longest_first})(?![\w(])")
        self._known: dict[str, Any] = {}

    def terms(self, formula: str) -> list[tuple[float, Any]]:
        """The formula as a sum of numbers times symbols or numbers."""
        if len(formula) > MAX_CHARACTERS:
            raise ValueError(
                f"A formula is longer than the limit of {MAX_CHARACTERS:,} characters."
            )
        # Names may hold dots, spaces or brackets, so they are replaced before parsing.
        text = self._name.sub(lambda found: f"_{self._names[found[1]]}_", formula)
        text = re.sub(r"(?<![\w.])\s+|\s+(?![\w.])", "", text.replace("^", "**"))
        try:
            with np.errstate(all="ignore"):
                return [self._term(ast.parse(part, mode="eval").body) for part in _summands(text)]
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
            shown = formula.strip() if len(formula) <= 80 else formula[:77].strip() + "..."
            raise ValueError(
                f"The formula {shown!r} cannot be read ({error}). It may hold numbers, the inputs "
                f"{list(self._names)}, + - * / ** and the functions {', '.join(_FUNCTIONS)}."
            ) from None

    def _term(self, node: ast.expr) -> tuple[float, Any]:
        """A product as its leading coefficient and the rest, so that outputs can share the rest."""
        match node:
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as op, right=right):
                factor, first = self._term(left)
                second = self._value(right)
                if isinstance(op, ast.Mult) and not isinstance(first, Symbol):
                    return factor * first, second
                return factor, self._applied(_OPERATORS[type(op)], first, second)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                factor, rest = self._term(operand)
                return -factor if isinstance(op, ast.USub) else factor, rest
        value = self._value(node)
        return (1.0, value) if isinstance(value, Symbol) else (value, np.float64(1.0))

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name) if name in self._placeholders:
                return self._placeholders[name]
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._value(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._applied(operator.neg, self._value(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._applied(_OPERATORS[type(op)], self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if (
                name in _FUNCTIONS
            ):
                return self._applied(_FUNCTIONS[name], self._value(argument))
        raise ValueError(f"it holds {ast.unparse(node)[:40]!r}")

    def _applied(self, function: Any, *operands: Any) -> Any:
        places = [f"#{each.number}" if isinstance(each, Symbol) else each for each in operands]
        key = repr([function.__name__, *places])
        if key not in self._known:
            if function is operator.pow and all(isinstance(each, Symbol) for each in operands):
                self._known[key] = np.exp(operands[1] * np.log(operands[0]))
            else:
                self._known[key] = function(*operands)
        return self._known[key]


def _summands(text: str) -> list[str]:
    """Python's parser nests a long sum too deeply, so its terms are parsed one by one."""
    depth, starts = 0, [0]
    for found in _SEPARATOR.finditer(text):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if depth == 0 and found[0] in "+-":
            starts.append(found.start())
    return [text[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
