"""The size of a network and the effort spent on it, from the shape of the data alone.

Work is counted in floating-point operations, never in time, so that a seed repeats.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp.training.network.architecture import Architecture

_MOST_GROUPS = 16
_WORK = 1.5e11
_MOST_WORK_PER_ITERATION = 2.5e10
_LARGEST_MATRIX = 2e7
_RESIDUALS_PER_PARAMETER = 8


@dataclass(frozen=True)
class TrainingStage:
    """A number of iterations on a random subset of `n_rows` rows."""

    n_rows: int
    iterations: int


def output_groups(n_outputs: int) -> list[slice]:
    """The outputs that share hidden units.

    A small network per output is far cheaper to train than one large network, and a noisy or
    rough output then cannot spoil the others.
    """
    groups = np.array_split(np.arange(n_outputs), min(n_outputs, _MOST_GROUPS))
    return [slice(group[0], group[-1] + 1) for group in groups]


def default_hidden(n_rows: int, n_inputs: int, n_outputs: int) -> tuple[int, int, int]:
    """The hidden widths for each group of outputs: they grow with the rows and the inputs."""
    affordable = np.sqrt(_WORK / 200 / (min(n_rows, 4000) * n_outputs))
    n_parameters = np.clip(min(20 * np.sqrt(n_rows), affordable), 150, 900)
    # Three layers of this width have 2 width^2 + (n_inputs + 4) width parameters.
    offset = (n_inputs + 4) / 4
    width = max(round(np.sqrt(n_parameters / 2 + offset**2) - offset), 7)
    # Two units for each input let the first layer curve up and down along every direction.
    return max(width, min(2 * n_inputs, 64)), width, width


@dataclass(frozen=True)
class Effort:
    """How to train one of `n_groups` networks of one size, which share the work."""

    architecture: Architecture
    n_rows: int
    n_groups: int
    max_iter: int | None

    @property
    def suits_marquardt(self) -> bool:
        """Whether a Levenberg-Marquardt iteration takes moderate time and memory."""
        n_residuals = self._subset_rows * self.architecture.widths[-1]
        held = min(n_residuals, self.architecture.n_parameters) * self.architecture.n_parameters
        work = self._iteration_work(self._subset_rows)
        return work <= _MOST_WORK_PER_ITERATION and held <= _LARGEST_MATRIX

    def marquardt_stages(self, resuming: bool) -> list[TrainingStage]:
        """With very many rows, most iterations use a subset, and only the last few use all."""
        affordable = _WORK / self._iteration_work(self._subset_rows)
        iterations = self.max_iter or int(np.clip(0.75 * affordable, 80, 250))
        if self._subset_rows == self.n_rows:
            return [TrainingStage(self.n_rows, iterations)]
        finishing = max(int(_WORK / 2 / self._iteration_work(self.n_rows)), 5)
        last = TrainingStage(self.n_rows, min(finishing, iterations))
        return [last] if resuming else [TrainingStage(self._subset_rows, iterations), last]

    @property
    def lbfgs_iterations(self) -> int:
        work = 12 * self.architecture.n_parameters * (self.n_rows + 100) * self.n_groups
        return self.max_iter or int(np.clip(_WORK / work, 300, 3000))

    @property
    def _subset_rows(self) -> int:
        n_residuals = _RESIDUALS_PER_PARAMETER * self.architecture.n_parameters
        enough = max(n_residuals // self.architecture.widths[-1], 3000)
        return self.n_rows if self.n_rows <= 1.5 * enough else enough

    def _iteration_work(self, n_rows: int) -> float:
        small, large = sorted(
            (n_rows * self.architecture.widths[-1], self.architecture.n_parameters)
        )
        return small**2 * (large + small / 2) * self.n_groups
