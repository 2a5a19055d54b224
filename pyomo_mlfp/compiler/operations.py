"""A shape as a straight-line program, and the parts of it that a zero switches off."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

from pyomo_mlfp.compiler.shapes import Shape, Token
from pyomo_mlfp.nlp.expression_graph import Operation

_ZERO, _ONE = Operation("number", (), 0.0), Operation("number", (), 1.0)
_KINKS = frozenset({"abs", "ceil", "floor", "max", "min"})


def operations_of(shape: Shape) -> list[Operation]:
    """The variables, then each operation after its operands. The last line gives the term."""
    n_variables = 1 + max([-1, *(slot for _, wiring in shape for slot in wiring)])
    lines = [Operation("variable", (), slot) for slot in range(n_variables)]
    constant_slots = count()
    results: list[int] = []
    for tokens, wiring in shape:
        slots = [k if k >= 0 else results[~k] for k in wiring]
        results.append(_append_step(lines, tokens, slots, constant_slots))
    if results[-1] != len(lines) - 1:
        lines.append(Operation("sum", (results[-1],)))
    return lines


def _append_step(
    lines: list[Operation], tokens: Sequence[Token], slots: list[int], constant_slots: Iterator[int]
) -> int:
    # Operators that still wait for operands: the token, and the operands so far.
    waiting: list[tuple[tuple[str, Any], list[int]]] = []
    for token in tokens:
        result = len(lines)
        if isinstance(token, int):
            result = slots[token]
        elif isinstance(token, str):
            lines.append(Operation("constant", (), next(constant_slots)))
        elif token[0] == "number" or token == ("sum", 0):
            lines.append(Operation("number", (), token[1]))
        else:
            waiting.append((token, []))
            continue
        while waiting:
            (name, n_operands), operands = waiting[-1]
            operands.append(result)
            if len(operands) < n_operands:
                break
            result = len(lines)
            lines.append(Operation(name, tuple(operands)))
            waiting.pop()
    return result


class SimplifiedProgram:
    """A program in which the lines `zeros` are known to be 0, and the variables `held` constant.

    A zero factor or numerator makes its product or quotient 0, even where the other operand is
    undefined. So `(y * x)**0.6` at `y = 0` has the derivative 0, where the chain rule would give
    infinity times zero.

    Attributes:
        switches: The constant lines that would simplify it further if they were 0.
    """

    def __init__(self, lines: list[Operation], zeros: frozenset[int], held: frozenset[int]) -> None:
        self._varies: list[bool] = []
        self.lines: list[Operation] = []
        for number, line in enumerate(lines):
            simpler = _ZERO if number in zeros else self._folded(line)
            self.lines.append(simpler)
            self._varies.append(
                number not in held
                if simpler.name == "variable"
                else any([self._varies[k] for k in simpler.operands])
            )
        self._drop_unused()
        self.switches = sorted({k for line in self.lines for k in self._switches(line)})
        self.is_smooth = not any(
            self._varies[line.operands[0]] if line.name == "if" else varies and line.name in _KINKS
            for line, varies in zip(self.lines, self._varies, strict=True)
        )

    def _folded(self, line: Operation) -> Operation:
        if line.name not in ("product", "division", "power"):
            return line
        left, right = (self.lines[k] == _ZERO for k in line.operands)
        if line.name == "power":
            return _ONE if right else line
        return _ZERO if left or (right and line.name == "product") else line

    def _drop_unused(self) -> None:
        used = {len(self.lines) - 1}
        for number in reversed(range(len(self.lines))):
            if number in used:
                used.update(self.lines[number].operands)
            else:
                self.lines[number] = _ZERO

    def _switches(self, line: Operation) -> list[int]:
        if line.name not in ("product", "division", "power"):
            return []
        left, right = line.operands
        if self._varies[left] == self._varies[right]:
            return []
        constant = right if self._varies[left] else left
        is_divisor = line.name == "division" and constant == right
        return [] if is_divisor or self.lines[constant].name == "number" else [constant]
