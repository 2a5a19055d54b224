"""The moment at which a time limit runs out."""

import math
import time


class Deadline:
    """A number of seconds from now, on the monotonic clock. With None, it never passes.

    >>> Deadline(0).has_passed, Deadline().remaining
    (True, inf)
    """

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def has_passed(self) -> bool:
        return time.monotonic() >= self._end

    @property
    def remaining(self) -> float:
        """The seconds that are left, or zero."""
        return max(0.0, self._end - time.monotonic())
