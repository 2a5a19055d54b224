"""The iteration table."""

import math
from collections.abc import Callable

HEADING = "iter       objective  violation  KKT error  step length  note"
ROWS_PER_HEADING = 20


class Table:
    def __init__(self, log: Callable[[str], None]) -> None:
        self._log, self._rows = log, 0

    def add(
        self,
        iteration: int,
        objective: float,
        violation: float,
        error: float,
        length: float,
        note: str,
    ) -> None:
        if self._rows % ROWS_PER_HEADING == 0:
            self._log(HEADING)
        self._rows += 1
        cells = f"{_cell(violation, 9)}  {_cell(error, 9)}  {_cell(length, 11)}"
        self._log(f"{iteration:4d}  {objective:14.7e}  {cells}  {note}".rstrip())


def _cell(value: float, width: int) -> str:
    return f"{value:{width}.2e}" if math.isfinite(value) else "-".rjust(width)
