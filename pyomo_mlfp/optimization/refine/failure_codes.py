"""A history as the refining strategy sees it, in which a run that returns a penalty has failed.

Many simulators signal failure with a number such as 1e20. No smooth model can fit that cliff,
whereas the boundary of the failed runs can be followed.
"""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.problem import BlackBox
from pyomo_mlfp.blackbox.trial import Trial

_SMALLEST_PENALTY, _CERTAIN_PENALTY = 1e4, 1e100
# How far a penalty stands above all other values: if it has come twice, and if only once.
_GAP_IF_REPEATED, _GAP_IF_SINGLE = 1e2, 1e9


class ScreenedHistory:
    """Passes runs on to a `History`, and shows its trials and data without the penalties."""

    def __init__(self, history: History) -> None:
        self._source, self.problem = history, history.problem
        self.rng, self.batch_size = history.rng, history.batch_size
        self._review()

    @property
    def remaining(self) -> int:
        return self._source.remaining

    @property
    def best(self) -> Trial:
        """The best feasible trial, or else the least infeasible. There must be a trial."""
        return min(self.trials, key=lambda trial: trial.rank)

    def data(self, box: BlackBox) -> tuple[Array, Array]:
        """The inputs and outputs of a black box's successful runs."""
        return self._data[box.name]

    def run(self, designs: Array, predicted: list[float] | None = None) -> Search[list[Trial]]:
        trials = yield from self._source.run(designs, predicted)
        self._review()
        return [self._void.get(trial, trial) for trial in trials]

    def _review(self) -> None:
        trials, self._data = self._source.trials, {}
        columns = np.reshape([trial.x for trial in trials], (-1, len(self.problem.nlp.start)))
        penalised = np.zeros(len(trials), dtype=bool)
        for box in self.problem.boxes:
            data = self._source.dataset(box)
            marks = np.column_stack([penalties(values) for values in data.Y.T])
            self._data[box.name] = data.X[~marks.any(axis=1)], data.Y[~marks.any(axis=1)]
            for output in np.flatnonzero(marks.any(axis=0)):
                values = columns[:, box.link.outputs[:, output]]
                penalised |= np.isin(values, data.Y[marks[:, output], output]).any(axis=1)
        self._void = {
            trials[index]: replace(trials[index], objective=np.inf, failed=True)
            for index in np.flatnonzero(penalised)
        }
        self.trials = [self._void.get(trial, trial) for trial in trials]


def penalties(values: Array) -> Mask:
    """Which of one output's values are a single huge number, far above all the others."""
    sizes = np.abs(values)
    certain = sizes >= _CERTAIN_PENALTY
    largest = sizes.max(initial=0.0, where=~certain)
    top = sizes == largest
    runner_up = sizes.max(initial=0.0, where=sizes < largest)
    gap = _GAP_IF_REPEATED if top.sum() > 1 else _GAP_IF_SINGLE
    stands_out = largest >= _SMALLEST_PENALTY and 0 < gap * runner_up < largest
    return certain | (top & stands_out)
