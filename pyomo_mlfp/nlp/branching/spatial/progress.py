"""The table of a search's progress."""

import math
import time

from pyomo_mlfp.nlp.branching.spatial.settings import GlobalSettings

_HEADING = f"{'nodes':>10} {'open':>9} {'bound':>15} {'incumbent':>15} {'gap':>9} {'seconds':>8}"
_LONGEST_SILENCE = 2.0


class ProgressTable:
    """Writes a line whenever the gap has halved, and every few seconds."""

    def __init__(self, settings: GlobalSettings) -> None:
        self._log, self._sense = settings.log, settings.sense
        self._began = time.monotonic()
        self._written_at, self._gap = -math.inf, math.inf

    def begin(self, title: str) -> None:
        self.say(title)
        self.say(_HEADING)

    def say(self, line: str) -> None:
        if self._log is not None:
            self._log(line)

    def update(
        self, nodes: int, n_open: int | str, bound: float, incumbent: float, *, always: bool = False
    ) -> None:
        now, gap = time.monotonic(), incumbent - bound if bound < incumbent else 0.0
        if always or gap < 0.5 * self._gap or now > self._written_at + _LONGEST_SILENCE:
            self._written_at, self._gap = now, gap
            values = f"{self._sense * bound:15.8g} {self._sense * incumbent:15.8g} {gap:9.2g}"
            self.say(f"{nodes:10} {n_open:>9} {values} {now - self._began:8.2f}")
