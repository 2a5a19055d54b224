"""The options of the global search."""

from collections.abc import Callable
from dataclasses import dataclass

DEFAULT_REL_GAP = 1e-4


@dataclass(frozen=True)
class GlobalSettings:
    """Either gap suffices."""

    rel_gap: float = DEFAULT_REL_GAP
    # With None, what the objective changes by within the resolution of the best point.
    abs_gap: float | None = None
    time_limit: float | None = None
    # Receives the table of progress, a line at a time.
    log: Callable[[str], None] | None = None
    # The user's objective is this times the one that is minimised.
    sense: int = 1
