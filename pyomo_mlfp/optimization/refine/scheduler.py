"""Runs the designs of a search so that no worker idles, in batches or asynchronously."""

from collections.abc import Callable, Sequence

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History, Predictions, Search
from pyomo_mlfp.blackbox.runs import key_of
from pyomo_mlfp.blackbox.trial import Trial


class Scheduler:
    """`spare(count)` gives designs for the workers that a local search has no use for."""

    def __init__(self, history: History, spare: Callable[[int], Array]) -> None:
        self._history, self._spare = history, spare

    @property
    def room(self) -> int:
        """How many designs to propose now."""
        return max(1, self._history.free_workers)

    def run(self, designs: Sequence[Array] | Array, predicted: Predictions = None) -> Search[None]:
        """Run designs. If asynchronous, return as soon as there is a worker for the next one."""
        history = self._history
        yield from history.feed(np.reshape(designs, (-1, len(history.problem.design))), predicted)

    def is_pending(self, design: Array) -> bool:
        return key_of(design) in map(key_of, self._history.pending)

    def wait(self) -> Search[None]:
        """Wait for one more trial, with spare designs for the free workers meanwhile."""
        history = self._history
        if count := min(history.free_workers, history.remaining):
            history.submit(self._spare(count))
        yield from history.wait()

    def trial_at(self, design: Array, predicted: Predictions = None) -> Search[Trial]:
        """Run one design, and wait for it. The budget must have room."""
        yield from self.run([design], predicted)
        while self.is_pending(design):
            yield from self.wait()
        return next(t for t in self._history.trials if key_of(t.design) == key_of(design))
