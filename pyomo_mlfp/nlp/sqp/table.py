"""The iteration table."""

import math
from collections.abc import Callable

HEADING = "iter       objective  violation  KKT error  step length  note"
ROWS_PER_HEADING = 20


class IterationLog:
    def __init__(self, log: Callable[[str], None]) -> None:
        self._log, self._rows = log, 0

    def add(
        self, iteration: int, objective: float, measures: tuple[float, float, float], note: str
    ) -> None:
        """`measures` are the violation, the KKT error and the length of the step that led here."""
        if self._rows % ROWS_PER_HEADING == 0:
            self._log(HEADING)
        self._rows += 1
        cells = "  ".join(map(_cell, measures, (9, 9, 11)))
        self._log(f"{iteration:4d}  {objective:14.7e}  {cells}  {note}".rstrip())


def _cell(value: float, width: int) -> str:
    return f"{value:{width}.2e}" if math.isfinite(value) else "-".rjust(width)
