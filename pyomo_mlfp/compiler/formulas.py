"""Differentiating one shape of term, with CasADi."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import casadi

from pyomo_mlfp.compiler.casadi_operators import OPERATORS, undefined_below_zero
from pyomo_mlfp.compiler.like_terms import with_like_terms_collected
from pyomo_mlfp.compiler.operations import SimplifiedProgram, operations_of
from pyomo_mlfp.compiler.shapes import Shape
from pyomo_mlfp.nlp.expression_graph import Operation

_HALF = Operation("number", (), 0.5)


class TermFunction(NamedTuple):
    """A function of a term's variables and constants, with `size` results.

    For derivatives, `slots` holds one list for each order: the variables of each result.
    """

    function: casadi.Function
    size: int
    slots: tuple[list[int], ...] = ()


class ShapeFunctions:
    """A shape's value and derivatives, each built when first needed.

    See `SimplifiedProgram` for `zeros` and `held`.
    """

    def __init__(self, shape: Shape, zeros: frozenset[int], held: frozenset[int]) -> None:
        self.shape, self.zeros, self.held = shape, zeros, held
        lines = with_like_terms_collected(operations_of(shape))
        names = [line.name for line in lines]
        self.n_variables, self.n_constants = names.count("variable"), names.count("constant")
        self.program = SimplifiedProgram(lines, zeros, held)
        self._has_branch = "if" in names
        self._x = casadi.SX.sym("x", self.n_variables)
        self._p = casadi.SX.sym("p", self.n_constants)

    @cached_property
    def _results(self) -> list[casadi.SX]:
        leaves = {"variable": self._x.nonzeros(), "constant": self._p.nonzeros()}
        results: list[Any] = []
        for name, operands, argument in self.program.lines:
            if operands:
                results.append(OPERATORS[name](*[results[k] for k in operands]))
            else:
                results.append(
                    leaves[name][int(argument)] if name in leaves else casadi.SX(argument)
                )
        return results

    @cached_property
    def value(self) -> TermFunction:
        """The term. Its function has a second result: the values of the program's switches."""
        results, term = self._results, self._results[-1]
        # CasADi simplifies sqrt(x)**2 to x, which would let the solver take x below zero.
        for name, operands, _ in () if self._has_branch else self.program.lines:
            if name == "sqrt" or (name == "power" and self.program.lines[operands[1]] == _HALF):
                term = undefined_below_zero(term, results[operands[0]])
        switches = casadi.vcat([casadi.SX(0, 1), *(results[k] for k in self.program.switches)])
        return TermFunction(self._function("value", term, switches), 1)

    @cached_property
    def _gradient(self) -> tuple[casadi.SX, casadi.SX, list[int]]:
        """The variables that are not held, the gradient in them, and their slots."""
        slots = [slot for slot in range(self.n_variables) if slot not in self.held]
        x = self._x[slots, 0] if self.held else self._x
        # In reverse mode, a branch that is not taken still spreads its NaN.
        mode = {"allow_reverse": False} if self._has_branch else {}
        return x, casadi.jacobian(self._results[-1], x, mode).T, slots

    @cached_property
    def gradient(self) -> TermFunction:
        """The first derivatives. A variable that cancels has none."""
        _, gradient, slots = self._gradient
        used = [slots[k] for k in gradient.row()]
        return TermFunction(self._function("gradient", gradient), len(used), (used,))

    @cached_property
    def hessian(self) -> TermFunction:
        """One triangle of the second derivatives."""
        x, gradient, slots = self._gradient
        mode = {"allow_reverse": False} if self._has_branch else {"symmetric": True}
        hessian = casadi.tril(casadi.jacobian(casadi.densify(gradient), x, mode))
        used = tuple([slots[k] for k in side] for side in hessian.sparsity().get_triplet())
        return TermFunction(self._function("hessian", hessian), len(used[0]), used)

    def _function(self, name: str, *results: casadi.SX) -> casadi.Function:
        return casadi.Function(name, [self._x, self._p], list(results))


@lru_cache(maxsize=4096)
def formula(
    shape: Shape, zeros: frozenset[int] = frozenset(), held: frozenset[int] = frozenset()
) -> ShapeFunctions:
    """The formula of a shape, shared by all models."""
    return ShapeFunctions(shape, zeros, held)
