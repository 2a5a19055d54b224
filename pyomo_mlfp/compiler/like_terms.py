"""Collecting like terms under a root, so that a zero among their factors can switch them off.

`(x - y*x)**0.6` at `y = 1` has the derivative infinity times zero. Written as `((1 - y) * x)**0.6`
it has a constant factor, which `SimplifiedProgram` watches.
"""

from typing import NamedTuple

from pyomo_mlfp.nlp.expression_graph import Operation

# A longer product is left as it is. Products that share their parts can be exponentially long.
_MOST_FACTORS = 12
_INVERSE = {"product": "division", "division": "product"}
# A line, and whether it multiplies ("product") or divides ("division").
_Factor = tuple[int, str]


class _Product(NamedTuple):
    sign: float
    constant: list[_Factor]
    varying: list[_Factor]


def with_like_terms_collected(lines: list[Operation]) -> list[Operation]:
    """The program with each sum of like terms as one product; itself if it takes no root."""
    if not any(_may_be_root(line, lines) for line in lines):
        return lines
    program = _Rewriter()
    places: list[int] = []
    for name, operands, argument in lines:
        operands = tuple([places[k] for k in operands])
        place = program.collected(operands) if name == "sum" and len(operands) > 1 else None
        places.append(program.add(name, operands, argument) if place is None else place)
    return program.lines


def _may_be_root(line: Operation, lines: list[Operation]) -> bool:
    if line.name != "power":
        return line.name in ("sqrt", "cbrt")
    exponent = lines[line.operands[1]]
    return exponent.name != "number" or exponent.argument % 1 != 0


class _Rewriter:
    def __init__(self) -> None:
        self.lines: list[Operation] = []
        self._varies: list[bool] = []

    def add(self, name: str, operands: tuple[int, ...], argument: float = 0) -> int:
        self.lines.append(Operation(name, operands, argument))
        self._varies.append(name == "variable" or any([self._varies[k] for k in operands]))
        return len(self.lines) - 1

    def collected(self, terms: tuple[int, ...]) -> int | None:
        """The line of the terms' sum, if they differ only in constant factors."""
        products: list[_Product] = []
        for term in terms:
            product = self._factors(term) if self._varies[term] else None
            if product is None or (products and product.varying != products[0].varying):
                return None
            products.append(product)
        weights = [self._times(self.add("number", (), p.sign), p.constant) for p in products]
        return self._times(self.add("sum", tuple(weights)), products[0].varying)

    def _times(self, line: int, factors: list[_Factor]) -> int:
        for factor, operator in factors:
            line = self.add(operator, (line, factor))
        return line

    def _factors(self, term: int) -> _Product | None:
        constant: list[_Factor] = []
        varying: list[_Factor] = []
        sign, pending = 1.0, [(term, "product")]
        while pending:
            if len(pending) + len(constant) + len(varying) > _MOST_FACTORS:
                return None
            place, operator = pending.pop()
            name, operands, _ = self.lines[place]
            if not self._varies[place]:
                constant.append((place, operator))
            elif name == "negation":
                sign = -sign
                pending.append((operands[0], operator))
            elif name in _INVERSE:
                second = operator if name == "product" else _INVERSE[operator]
                pending += ((operands[0], operator), (operands[1], second))
            else:
                varying.append((place, operator))
        return _Product(sign, constant, sorted(varying))
