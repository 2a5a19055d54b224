"""Differentiating one shape of term, with CasADi."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import casadi
import numpy as np

from pyomo_mlfp._arrays import Indices
from pyomo_mlfp.compiler.operators import FUNCTIONS
from pyomo_mlfp.compiler.terms import CONSTANT, Shape, Token

_COMPARISONS = {"<": operator.lt, "<=": operator.le}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(casadi, "fabs" if name == "abs" else name) for name in FUNCTIONS},
    "sum": lambda *operands: reduce(operator.add, operands, casadi.SX(0)),
    "product": operator.mul,
    "division": operator.truediv,
    "negation": operator.neg,
    "power": casadi.power,
    "max": lambda *operands: reduce(casadi.fmax, operands),
    "min": lambda *operands: reduce(casadi.fmin, operands),
    "if": casadi.if_else,
    "equal": casadi.eq,
    "unequal": casadi.ne,
    **_COMPARISONS,
    **{
        f"{first} {second}": lambda low, middle, high, left=left, right=right: casadi.logic_and(
            left(low, middle), right(middle, high)
        )
        for first, left in _COMPARISONS.items()
        for second, right in _COMPARISONS.items()
    },
}
_KINKS = frozenset({"abs", "ceil", "floor", "max", "min", "if"})


@dataclass(frozen=True, eq=False)
class ShapeFunctions:
    """A shape's value and derivatives, as functions of its variables and its constants."""

    n_variables: int
    n_constants: int
    value: casadi.Function
    gradient: casadi.Function
    # The slots of the entries that `gradient` and, for one triangle, `hessian` return.
    gradient_slots: Indices
    hessian: casadi.Function
    hessian_slots: tuple[Indices, Indices]
    is_smooth: bool


@lru_cache(maxsize=512)
def formula(shape: Shape) -> ShapeFunctions:
    """Translate and differentiate a shape."""
    n_variables = 1 + max([-1, *(slot for _, wiring in shape for slot in wiring)])
    x = casadi.SX.sym("x", n_variables)
    constants = casadi.SX.sym("p", sum(tokens.count(CONSTANT) for tokens, _ in shape))
    term = _expression(shape, x.nonzeros(), constants.nonzeros())
    operators = {token[0] for tokens, _ in shape for token in tokens if isinstance(token, tuple)}
    # In reverse mode, a branch that is not taken still spreads its NaN.
    mode = {"allow_reverse": False} if "if" in operators else {}
    gradient = casadi.jacobian(term, x, mode).T
    hessian = casadi.tril(casadi.jacobian(gradient, x, mode or {"symmetric": True}))
    rows, columns = (np.array(part, dtype=np.intp) for part in hessian.sparsity().get_triplet())
    return ShapeFunctions(
        n_variables=n_variables,
        n_constants=constants.numel(),
        value=casadi.Function("value", [x, constants], [casadi.densify(term)]),
        gradient=casadi.Function("gradient", [x, constants], [gradient]),
        gradient_slots=np.array(gradient.sparsity().row(), dtype=np.intp),
        hessian=casadi.Function("hessian", [x, constants], [hessian]),
        hessian_slots=(rows, columns),
        is_smooth=not (n_variables and operators & _KINKS),
    )


def _expression(shape: Shape, variables: list[Any], constants: list[Any]) -> casadi.SX:
    next_constant = iter(constants)
    results: list[casadi.SX] = []
    for tokens, wiring in shape:
        slots = [variables[k] if k >= 0 else results[~k] for k in wiring]
        results.append(_step(tokens, slots, next_constant))
    return results[-1]


def _step(tokens: tuple[Token, ...], slots: list[Any], next_constant: Iterator[Any]) -> casadi.SX:
    # Operators that still wait for operands: the token, and the operands so far.
    waiting: list[tuple[tuple[str, Any], list[casadi.SX]]] = []
    for token in tokens:
        if isinstance(token, int):
            result = casadi.SX(slots[token])
        elif isinstance(token, str):
            result = casadi.SX(next(next_constant))
        elif token[0] == "number":
            result = casadi.SX(token[1])
        elif token == ("sum", 0):
            result = casadi.SX(0)
        else:
            waiting.append((token, []))
            continue
        while waiting:
            (name, number), operands = waiting[-1]
            operands.append(result)
            if len(operands) < number:
                break
            result = _OPERATIONS[name](*operands)
            waiting.pop()
    return result
