"""The open boxes: the lowest bounds first, and the newest first while memory is short."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.branching.spatial.splitting import OpenBoxes

MOST_BYTES = 200 * 2**20
# Each round takes this share of the pool, so that the cost of choosing is spread over many boxes.
_SHARE = 1 / 8
# Pieces are joined up to this many boxes.
_PIECE = 2048


class BoxPool:
    """Kept in pieces, so that no step copies the whole. A piece's rows are lower, upper, bound."""

    def __init__(self) -> None:
        self._pieces: list[Array] = []
        self._least: list[float] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def bound(self) -> float:
        return min(self._least, default=np.inf)

    def add(self, boxes: OpenBoxes) -> None:
        self._append(np.vstack(boxes))

    def take(self, at_least: int, cutoff: float) -> tuple[OpenBoxes, float]:
        """The next boxes, and the least bound of those that were dropped for reaching `cutoff`."""
        if self._count * len(self._pieces[0]) * 8 > MOST_BYTES:
            # A depth-first search adds no more than a batch for each level.
            piece = self._pieces.pop()
            self._least.pop()
            self._count -= piece.shape[1]
            self._append(piece[:, :-at_least])
            taken = piece[:, -at_least:]
        else:
            # Boxes without a bound multiply along a singular line, so only a dive reaches it.
            share = _SHARE if self.bound > -np.inf else 0.0
            taken = self._take_lowest(max(at_least, int(share * self._count)))
        is_open = taken[-1] < cutoff
        dropped = float(taken[-1, ~is_open].min(initial=np.inf))
        if dropped < np.inf and self.bound >= cutoff:
            dropped = min(dropped, self.bound)
            self._pieces, self._least, self._count = [], [], 0
        taken, width = taken[:, is_open], len(taken) // 2
        return OpenBoxes(taken[:width], taken[width:-1], taken[-1]), dropped

    def _take_lowest(self, count: int) -> Array:
        pieces, total = self._pieces, self._count
        self._pieces, self._least, self._count = [], [], 0
        if count >= total:
            return np.hstack(pieces)
        bounds = np.concatenate([piece[-1] for piece in pieces])
        threshold = np.partition(bounds, count - 1)[count - 1]
        is_taken = bounds < threshold
        # Among equal bounds the newest, which reach a singular point instead of surrounding it.
        is_taken[np.flatnonzero(bounds == threshold)[is_taken.sum() - count :]] = True
        taken, start = [], 0
        pieces.reverse()
        while pieces:
            piece = pieces.pop()
            chosen = is_taken[start : (start := start + piece.shape[1])]
            taken.append(piece.compress(chosen, axis=1))
            self._append(piece.compress(~chosen, axis=1) if taken[-1].size else piece)
        return np.hstack(taken)

    def _append(self, piece: Array) -> None:
        if not piece.shape[1]:
            return
        self._count += piece.shape[1]
        least = float(piece[-1].min())
        if self._pieces and self._pieces[-1].shape[1] + piece.shape[1] <= _PIECE:
            piece, least = np.hstack([self._pieces.pop(), piece]), min(least, self._least.pop())
        self._pieces.append(piece)
        self._least.append(least)
