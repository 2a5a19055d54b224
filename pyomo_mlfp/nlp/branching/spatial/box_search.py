"""Branch and bound over boxes of the independent variables, a batch at a time."""

import math
from collections.abc import Callable

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.branching.spatial.bounding import BoundedBatch, Survivors
from pyomo_mlfp.nlp.branching.spatial.incumbent import Incumbent
from pyomo_mlfp.nlp.branching.spatial.pool import BoxPool
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem
from pyomo_mlfp.nlp.branching.spatial.splitting import OpenBoxes, Splitter
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure

# The most numbers in the largest array of a batch, and in all its arrays.
_LARGEST_ARRAY, _ALL_ARRAYS = 2**19, 2**23
_LARGEST_BATCH = 1024
# A batch with fewer numbers than this in all is mostly Python's overhead.
_SMALLEST_WORTHWHILE = 2**16
# A pole is settled by trying the floats next to it. So many of them mean a whole line of poles.
_MOST_POLES, _FLOATS_AT_POLE = 1000, 4


class BoxSearch:
    """`bound` is valid at every moment, so the search may be interrupted anywhere.

    Attributes:
        obstacle: A point whose box could neither be discarded nor cut any further.
    """

    def __init__(
        self, reduced: ReducedProblem, incumbent: Incumbent, after_round: Callable[[], None]
    ) -> None:
        self._reduced, self._incumbent, self._after_round = reduced, incumbent, after_round
        self._splitter, self._pool = Splitter(reduced), BoxPool()
        self.bound, self.n_nodes = -math.inf, 0
        self.obstacle: Array | None = None
        self._discarded_bound = self._obstacle_bound = math.inf
        self._batch_size = self._smallest_batch = 1
        self._may_have_pole, self._n_poles = False, 0
        # Once it has freed a block this large, glibc keeps a batch's memory for the next batch.
        # Mapping it anew each time costs a fifth of a search.
        np.empty(31 * 2**20, dtype=np.uint8)
        if (reduced.lower <= reduced.upper).all():
            self._pool.add(
                OpenBoxes(reduced.lower[:, None], reduced.upper[:, None], np.array([-np.inf]))
            )
        self._update_bound()

    @property
    def n_open(self) -> int:
        return len(self._pool)

    def run(
        self, deadline: Deadline, most_nodes: float = math.inf, pause: Deadline | None = None
    ) -> None:
        """Go on until no box is left or a limit is reached. Another call resumes the search."""
        while len(self._pool) and not deadline.has_passed:
            self._run_round(deadline)
            if self._may_have_pole and not len(self._pool):
                self._doubt_a_point_at_a_pole()
            self._update_bound()
            self._after_round()
            if self.n_nodes >= most_nodes or (pause is not None and pause.has_passed):
                return

    def _run_round(self, deadline: Deadline) -> None:
        boxes, dropped = self._pool.take(self._batch_size, self._cutoff)
        self._discarded_bound = min(self._discarded_bound, dropped)
        count = len(boxes.bounds)
        n_batches = -(-count // self._batch_size)
        for number in range(n_batches):
            batch = OpenBoxes(*(part[..., number::n_batches].copy() for part in boxes))
            if deadline.has_passed:
                self._pool.add(batch)
            else:
                self._branch(batch, count)
        if not deadline.has_passed and len(self._pool):
            self._incumbent.end_round(1 + count / (4 * self._smallest_batch))

    @property
    def _cutoff(self) -> float:
        # No bound above an obstacle's can be proved.
        return min(self._incumbent.cutoff, self._obstacle_bound)

    def _update_bound(self) -> None:
        self.bound = min(self._pool.bound, self._discarded_bound, self._obstacle_bound)

    def _branch(self, parents: OpenBoxes, round_size: int) -> None:
        boxes = Boxes(parents.lower, parents.upper)
        batch = BoundedBatch(
            self._reduced, boxes, parents.bounds, self._cutoff, self._incumbent.multipliers
        )
        self.n_nodes += boxes.count
        # The first box has no bound to inherit.
        if self.bound == -math.inf and self.n_nodes > 1 and not self._reduced.is_integer.all():
            self._note_poles(parents)
        self._discarded_bound = min(self._discarded_bound, batch.discarded_bound)
        self._choose_batch_size(boxes)
        alive = batch.survivors
        if not len(alive.bounds):
            return
        self._incumbent.sample_boxes(alive)
        can_cut = self._splitter.can_cut(alive.lower, alive.upper).any(axis=0)
        # A single point has just been evaluated, which settles it.
        stuck = np.flatnonzero(~can_cut & (alive.lower < alive.upper).any(axis=0))
        if len(stuck) and alive.bounds[worst := stuck[alive.bounds[stuck].argmin()]] < self._cutoff:
            self.obstacle, self._obstacle_bound = alive.lower[:, worst], float(alive.bounds[worst])
        elif len(stuck):
            self._discarded_bound = min(self._discarded_bound, float(alive.bounds[worst]))
        if can_cut.any():
            alive = alive if can_cut.all() else Survivors(*(part[..., can_cut] for part in alive))
            wanted = self._smallest_batch - len(self._pool) - (round_size - boxes.count)
            self._pool.add(self._splitter.split(alive, wanted))

    def _note_poles(self, boxes: OpenBoxes) -> None:
        self._may_have_pole = True
        is_tiny = boxes.upper - boxes.lower <= _FLOATS_AT_POLE * np.spacing(np.abs(boxes.lower))
        poles = boxes.lower[:, is_tiny.all(axis=0) & (boxes.bounds == -np.inf)]
        self._n_poles += poles.shape[1]
        if poles.size and self._n_poles > _MOST_POLES:
            self.obstacle, self._obstacle_bound = poles[:, 0], -math.inf

    def _doubt_a_point_at_a_pole(self) -> None:
        """The float next to a pole is the best one, but the model has no optimum."""
        reduced, best = self._reduced, self._incumbent.best
        if best is None:
            return
        point = best.x[reduced.independent]
        steps = _FLOATS_AT_POLE * np.spacing(np.abs(point)) * ~reduced.is_integer
        ends = ((point + s).clip(reduced.lower, reduced.upper)[:, None] for s in (-steps, steps))
        if reduced.enclose(Enclosure.of_variables(Boxes(*ends))).range.lower[0, 0] == -np.inf:
            self.obstacle, self._obstacle_bound = point, -math.inf

    def _choose_batch_size(self, boxes: Boxes) -> None:
        fitting = min(
            _LARGEST_ARRAY // (boxes.largest_array + 1), _ALL_ARRAYS // (boxes.all_arrays + 1)
        )
        self._batch_size = min(max(fitting, 1), _LARGEST_BATCH)
        worthwhile = _SMALLEST_WORTHWHILE // (boxes.all_arrays + 1)
        self._smallest_batch = min(max(worthwhile, 16), self._batch_size // 2 + 1, 64)
