"""The options of the global search."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class GlobalSettings:
    """Either gap suffices. `allowed_gap` has the defaults; `abs_gap` alone is the only gap."""

    rel_gap: float | None = None
    abs_gap: float | None = None
    time_limit: float | None = None
    # Receives the table of progress, a line at a time.
    log: Callable[[str], None] | None = None
    # The user's objective is this times the one that is minimised.
    sense: int = 1
