"""How many designs an asynchronous search keeps ready beyond its number of workers."""

import math

_FORGETTING, _NEGLIGIBLE_SHARE = 0.97, 0.05


class Lookahead:
    """Where runs are so short that the strategy takes much of the time, workers would wait for it.

    With long runs no design is kept ready, since one that is chosen later knows more.

    >>> Lookahead(8, now=0.0).after_step(0.7, 1.0), Lookahead(8, now=0.0).after_step(59.7, 60.0)
    (3, 0)
    """

    def __init__(self, n_workers: int, now: float) -> None:
        self._n_workers, self._last = n_workers, now
        # The recent seconds spent in the strategy, and in all.
        self._thinking = self._elapsed = 0.0

    def after_step(self, began: float, ended: float) -> int:
        """The number, given the times at which the strategy's last step began and ended."""
        self._thinking = _FORGETTING * self._thinking + ended - began
        self._elapsed = _FORGETTING * self._elapsed + ended - self._last
        self._last, share = ended, self._thinking / max(self._elapsed, 1e-9)
        return math.ceil(min(share, 0.5) * self._n_workers) if share > _NEGLIGIBLE_SHARE else 0
