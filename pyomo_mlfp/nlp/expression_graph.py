"""A model's algebra as plain operations, for work other than evaluating it, such as bounding it.

Row 0 is the objective, and row `r + 1` is constraint `r`. A row is the sum of its offset, its
linear entries, and its weighted terms.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pyomo_mlfp._arrays import Array, Indices


class Operation(NamedTuple):
    """One line of a straight-line program. `operands` are the numbers of earlier lines.

    | name | result |
    | --- | --- |
    | variable, constant | the term's variable or constant in the slot `argument` |
    | number | `argument` itself |
    | sum, max, min | of one or more operands |
    | product, division, power, negation | the usual; a constant exponent is a `number` |
    | exp, log, log10, sqrt, cbrt, abs, ceil, floor, sin ... atanh | of one operand |
    | `<`, `<=`, equal, unequal | 1 or 0 |
    | `< <`, `< <=`, `<= <`, `<= <=` | 1 or 0, for three operands |
    | if | the second operand where the first is not 0, else the third |
    """

    name: str
    operands: tuple[int, ...] = ()
    argument: float = 0


@dataclass(frozen=True, eq=False)
class TermBatch:
    """`k` terms that share one program, whose last line gives the term."""

    operations: tuple[Operation, ...]
    # Of shape `(k, slots)`: the column of each variable, and the value of each constant.
    columns: Indices
    constants: Array
    # Of shape `(k,)`: the row that each term adds to, and its weight, which is not zero.
    rows: Indices
    weights: Array


@dataclass(frozen=True, eq=False)
class ExpressionGraph:
    """The objective and the constraints. Repeated linear entries add up."""

    offsets: Array
    linear_rows: Indices
    linear_columns: Indices
    coefficients: Array
    batches: tuple[TermBatch, ...]
