"""What a strategy works with: the trials so far, and the way to ask for more."""

from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import TypeVar

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.blackbox.evaluation_order import Stage
from pyomo_mlfp.blackbox.problem import BlackBox, BlackBoxProblem
from pyomo_mlfp.blackbox.runs import Call, Key, Run, Runs, key_of
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.training.dataset import Dataset

_Result = TypeVar("_Result")
# Yields the calls it wants and is sent their runs, so it cannot tell who makes them: this process,
# an executor, a person, or the journal of an earlier attempt.
Search = Generator[list[Call], list[Run], _Result]


class History:
    """The runs and trials of one search, within a budget of calls for each black box.

    A strategy must be deterministic, given `rng` and the trials: a search resumes by replay.
    """

    def __init__(
        self, problem: BlackBoxProblem, budget: int, seed: int, batch_size: int = 1
    ) -> None:
        self.problem, self.budget, self.batch_size = problem, budget, batch_size
        self.rng = np.random.default_rng(seed)
        self.trials: list[Trial] = []
        self.runs: dict[Key, Run] = {}
        self.calls: Counter[str] = Counter()
        self._trial_at: dict[Key, Trial] = {}

    @property
    def remaining(self) -> int:
        """How many more trials the budget is sure to pay for."""
        boxes = self.problem.boxes
        return max(0, min((self.budget - self.calls[b.name]) // b.n_instances for b in boxes))

    @property
    def best(self) -> Trial | None:
        """The best feasible trial, or else the least infeasible; None where all have failed."""
        return min((t for t in self.trials if not t.failed), key=lambda t: t.rank, default=None)

    def dataset(self, box: BlackBox) -> Dataset:
        """The runs of one black box, of all its instances, in the space of its own inputs."""
        return Runs.from_runs(self.runs_of(box), box.input_names, box.output_names)

    def runs_of(self, box: BlackBox) -> list[Run]:
        return [run for run in self.runs.values() if run.call.black_box == box.name]

    def run(
        self, designs: Array, predicted: Sequence[float] | Array | None = None
    ) -> Search[list[Trial]]:
        """The trial of each design, up to the first that the budget does not reach.

        A design that was run before costs nothing.
        """
        keys, remaining = [], self.remaining
        points: dict[Key, Array] = {}
        expected: dict[Key, float] = {}
        for index, design in enumerate(np.atleast_2d(designs)):
            key = key_of(design)
            if key not in self._trial_at and key not in points:
                if len(points) == remaining:
                    break
                points[key] = self.problem.point(design)
                expected[key] = np.nan if predicted is None else float(predicted[index])
            keys.append(key)
        yield from self.complete(list(points.values()))
        for key, x in points.items():
            self._add(replace(self.problem.assess(x), predicted=expected[key]))
        return [self._trial_at[key] for key in keys]

    def complete(self, points: list[Array]) -> Search[None]:
        """Fill in what follows from the design of each point, with the true functions."""
        for stage in self.problem.order.stages:
            wanted = {call.key: call for x in points for call, _ in self._calls(x, stage)}
            if calls := [call for key, call in wanted.items() if key not in self.runs]:
                self.remember((yield calls), paid=True)
            for x in points:
                self._advance(x, stage)

    def remember(self, runs: Iterable[Run], *, paid: bool) -> None:
        """Keep runs. Those that are `paid` count against the budget."""
        for run in runs:
            self.runs.setdefault(run.call.key, run)
            self.calls[run.call.black_box] += paid

    def recall(self, design: Array) -> None:
        """Add the trial of a design, if the runs that it needs are all at hand."""
        x = self.problem.point(design)
        if key_of(design) not in self._trial_at and next(self.complete([x]), None) is None:
            self._add(self.problem.assess(x))

    def copy(self) -> "History":
        """A history that can take in more without disturbing this one's strategy."""
        twin = copy(self)
        twin.trials, twin.runs = self.trials.copy(), self.runs.copy()
        twin.calls, twin._trial_at = self.calls.copy(), self._trial_at.copy()
        return twin

    def _add(self, trial: Trial) -> None:
        self.trials.append(trial)
        self._trial_at[key_of(trial.design)] = trial

    def _calls(self, x: Array, stage: Stage) -> list[tuple[Call, Indices]]:
        """The calls of a stage whose inputs have values, each with the columns of its outputs."""
        if not stage.is_black_box:
            return []
        problem, calls = self.problem, []
        for index, numbers in stage.instances.items():
            box = problem.box_of_link[index]
            for inputs, outputs in zip(
                box.link.inputs[numbers], box.link.outputs[numbers], strict=True
            ):
                design = None
                if not np.array_equal(inputs, problem.design):
                    design = dict(
                        zip(problem.design_names, x[problem.design].tolist(), strict=True)
                    )
                if np.isfinite(x[inputs]).all():
                    calls.append((Call(box.name, x[inputs], design), outputs))
        return calls

    def _advance(self, x: Array, stage: Stage) -> None:
        if not stage.is_black_box:
            self.problem.order.advance(x, stage)
        for call, columns in self._calls(x, stage):
            outputs = self.runs[call.key].outputs
            x[columns] = np.nan if outputs is None else outputs
