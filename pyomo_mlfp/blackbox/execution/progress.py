"""Showing how far a search has come."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress

from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp._progress import on_terminal, progress_bar

_logger = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 10.0


class Progress:
    """A bar on a terminal, and a record at the level INFO for each run.

    Where neither shows, as in a batch job, a line goes to the standard error now and then.
    """

    def __init__(self, total: int, done: int) -> None:
        self._total, self._done = total, done
        self._bar = progress_bar(total, "Running", "run")
        self._bar.update(done)
        self._next_line = Deadline(_SECONDS_BETWEEN_LINES)

    def update(self, summarize: Callable[[], str]) -> None:
        """Count one more run. `summarize` gives the state of the search, which may be empty."""
        self._done += 1
        is_shown = on_terminal() or _logger.isEnabledFor(logging.INFO)
        is_due = not is_shown and self._next_line.has_passed
        summary = summarize() if is_shown or is_due else ""
        self._bar.set_postfix_str(summary, refresh=False)
        self._bar.update()
        line = f"Run {self._done} of {self._total}{': ' if summary else ''}{summary}"
        _logger.info(line)
        if is_due:
            self._next_line = Deadline(_SECONDS_BETWEEN_LINES)
            # A stream that is missing, closed or full must not end the search.
            with suppress(AttributeError, OSError, ValueError):
                sys.stderr.write(f"pyomo_mlfp: {line}\n")
                sys.stderr.flush()

    def close(self) -> None:
        self._bar.close()
