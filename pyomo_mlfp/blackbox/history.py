"""What a strategy works with: the trials so far, and the way to ask for more."""

from collections import Counter
from collections.abc import Generator, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.feasibility import typical_sizes_in
from pyomo_mlfp.blackbox.problem import BlackBox, BlackBoxProblem
from pyomo_mlfp.blackbox.run_cache import RunCache
from pyomo_mlfp.blackbox.runs import Call, Key, Run, key_of
from pyomo_mlfp.blackbox.trial import Trial

# The columns' typical sizes are those of the first trials, so that later verdicts stay as they are.
_TRIALS_FOR_SIZES = 9


class CallRequest(NamedTuple):
    """The calls that a strategy wants. It goes on once `n_needed` of them are answered."""

    calls: list[Call]
    n_needed: int


_Result = TypeVar("_Result")
# Yields requests and is sent the runs that have ended, so it cannot tell who makes them: this
# process, an executor, a person, or the journal of an earlier attempt.
Search = Generator[CallRequest, list[Run], _Result]
Predictions = Sequence[float] | Array | None


@dataclass(frozen=True, eq=False)
class _PendingPoint:
    """A design under way: its columns as far as they are known, and the calls that it waits for."""

    x: Array
    predicted: float
    missing: list[Call]


class History:
    """The runs and trials of one search, within a budget of calls for each black box.

    A strategy must be deterministic, given `rng` and the trials: a search resumes by replay. A
    trial keeps its place in `trials`, but is replaced there if later runs change its verdict.
    """

    def __init__(
        self,
        problem: BlackBoxProblem,
        budget: int,
        seed: int,
        batch_size: int = 1,
        asynchronous: bool = False,
    ) -> None:
        self.problem, self.budget, self.batch_size = problem, budget, batch_size
        self.asynchronous, self.rng = asynchronous, np.random.default_rng(seed)
        self.runs, self.calls = RunCache(), Counter[str]()
        # The user's own design, which is submitted before the strategy begins.
        self.start: Array | None = None
        self._lookahead = 0
        self._forget_trials()

    @property
    def remaining(self) -> int:
        """How many more trials the budget is sure to pay for, beyond those under way."""
        counts = []
        for box in self.problem.boxes:
            first = box.link.outputs[:, 0]
            owed = sum(np.count_nonzero(np.isnan(p.x[first])) for p in self._pending.values())
            counts.append((self.budget - self.calls[box.name] - owed) // box.n_instances)
        return max(0, int(min(counts)))

    @property
    def best(self) -> Trial | None:
        """The best feasible trial, or else the least infeasible; None where all have failed."""
        return min((t for t in self.trials if not t.failed), key=lambda t: t.rank, default=None)

    @property
    def start_trial(self) -> Trial | None:
        """The trial of `start`, once it has been run."""
        place = None if self.start is None else self._places.get(key_of(self.start))
        return None if place is None else self.trials[place]

    @property
    def pending(self) -> Array:
        """The designs that are submitted and have not ended."""
        design = self.problem.design
        return np.reshape([point.x[design] for point in self._pending.values()], (-1, len(design)))

    @property
    def n_designs(self) -> int:
        """How many designs have been run or are under way."""
        return len(self.trials) + len(self._pending)

    @property
    def free_workers(self) -> int:
        """How many more calls could start now, or be kept ready for the next free worker."""
        return max(0, self.batch_size + self._lookahead - len(self._wanted()))

    def is_new(self, design: Array) -> bool:
        """Whether a design has neither been run nor is under way."""
        key = key_of(design)
        return key not in self._places and key not in self._pending

    def current(self, trial: Trial) -> Trial:
        """The trial that now stands in this one's place."""
        return self.trials[self._places[key_of(trial.design)]]

    def training_data(self, box: BlackBox) -> tuple[Array, Array]:
        """The inputs of a black box's successful runs, and the outputs that the model reads."""
        good = [run for run in self.runs.of(box.name) if run.outputs is not None]
        inputs = np.reshape([run.call.inputs for run in good], (-1, len(box.input_names)))
        outputs = np.array([run.outputs for run in good]).reshape(-1, len(box.output_names))
        return inputs, outputs[:, box.read]

    def submit(self, designs: Array, predicted: Predictions = None) -> list[Key]:
        """Ask for trials without waiting, up to the first that the budget does not reach.

        A design that was run before, or is under way, costs nothing. Returns the designs' keys.
        """
        keys, remaining = [], self.remaining
        for index, design in enumerate(np.atleast_2d(designs)):
            key = key_of(design)
            if self.is_new(design):
                if not remaining:
                    break
                remaining -= 1
                x = self.problem.point(design)
                expected = np.nan if predicted is None else float(predicted[index])
                self._pending[key] = _PendingPoint(x, expected, self.runs.follow(self.problem, x))
            keys.append(key)
        return keys

    def run(self, designs: Array, predicted: Predictions = None) -> Search[list[Trial]]:
        """Submit designs and wait for their trials; unless asynchronous, for all others too."""
        keys = self.submit(designs, predicted)
        if not self.asynchronous or self._pending.keys() <= set(keys):
            yield from self.finish()
        while any(key in self._pending for key in keys):
            yield from self.wait()
        return [self.trials[self._places[key]] for key in keys]

    def feed(self, designs: Array, predicted: Predictions = None) -> Search[None]:
        """Run designs. If asynchronous, return once all are under way and a worker is free."""
        if not self.asynchronous:
            yield from self.run(designs, predicted)
            return
        self.submit(designs, predicted)
        yield from self.poll()
        while not self.free_workers:
            yield from self.wait()

    def poll(self) -> Search[list[Trial]]:
        """Start what was submitted, and return the trials that have ended, without waiting."""
        return self.collect() + (yield from self._ask(0))

    def wait(self) -> Search[list[Trial]]:
        """The next trials to end; none if none is pending."""
        ended = self.collect()
        while self._pending and not ended:
            ended = yield from self._ask(1 if self.asynchronous else None)
        return ended

    def finish(self) -> Search[None]:
        """Wait for all that is pending."""
        self.collect()
        while self._pending:
            yield from self._ask(None)

    def remember(self, runs: Sequence[Run], *, paid: bool) -> None:
        """Keep runs. Those that are `paid` count against the budget."""
        self.calls.update(run.call.black_box for run in runs if paid)
        if self.runs.add(runs):
            self._review_failure_codes()

    def collect(self) -> list[Trial]:
        """Take each pending design as far as the runs allow. Returns the trials that this ends."""
        known = len(self.trials)
        for key, point in list(self._pending.items()):
            if all(call.key in self.runs for call in point.missing):
                x = point.x.copy()
                self._pending[key] = replace(point, x=x, missing=self.runs.follow(self.problem, x))
                if not self._pending[key].missing:
                    self._add(x, self._pending.pop(key).predicted)
        return self.trials[known:]

    def recall(self, designs: Iterable[Array]) -> None:
        """Add the trial of each design whose runs are all at hand."""
        for design in filter(self.is_new, designs):
            x = self.problem.point(design)
            if not self.runs.follow(self.problem, x):
                self._add(x, np.nan)

    def copy(self) -> "History":
        """A history that can take in more without disturbing this one's strategy."""
        twin = copy(self)
        twin.runs, twin.calls, twin.trials = self.runs.copy(), self.calls.copy(), self.trials.copy()
        twin._places, twin._pending = self._places.copy(), self._pending.copy()
        return twin

    def as_reported(self) -> "History":
        """This history; if no trial meets a search's stricter tolerance, judged as `verify` does.

        So whether a feasible point was found does not depend on the constraints' units.
        """
        if self.typical is None or any(trial.feasible for trial in self.trials):
            return self
        twin, problem = self.copy(), copy(self.problem)
        problem.tolerance = replace(problem.tolerance, for_search=False)
        twin.trials = [problem.reassess(trial, self.typical) for trial in self.trials]
        return twin

    def for_problem(self, problem: BlackBoxProblem, budget: int) -> "History":
        """A history without trials that shares these runs, for another objective or limits."""
        twin = copy(self)
        twin.problem, twin.budget = problem, budget
        twin._forget_trials()
        return twin

    def _forget_trials(self) -> None:
        self.trials: list[Trial] = []
        # The usual size of each column, against which vanishing constraints are judged.
        self.typical: Array | None = None
        self._n_sized = 0
        self._places: dict[Key, int] = {}
        self._pending: dict[Key, _PendingPoint] = {}

    def _wanted(self) -> list[Call]:
        calls = {call.key: call for point in self._pending.values() for call in point.missing}
        return [call for key, call in calls.items() if key not in self.runs]

    def _ask(self, n_needed: int | None) -> Search[list[Trial]]:
        if calls := self._wanted():
            runs = yield CallRequest(calls, len(calls) if n_needed is None else n_needed)
            self.remember(runs, paid=True)
            # It depends on the timing, so it comes with the runs, as it does in a replay.
            self._lookahead = max((run.lookahead for run in runs), default=self._lookahead)
        return self.collect()

    def _add(self, x: Array, predicted: float) -> None:
        trial = replace(self.problem.assess(x, self.typical), predicted=predicted)
        self._places[key_of(trial.design)] = len(self.trials)
        self.trials.append(trial)
        if self._n_sized < _TRIALS_FOR_SIZES:
            self._review_sizes()

    def _review_sizes(self) -> None:
        first = [trial.x for trial in self.trials if not trial.failed][:_TRIALS_FOR_SIZES]
        self._n_sized = len(first)
        if first:
            self.typical = typical = typical_sizes_in(np.array(first))
            for place, trial in enumerate(self.trials):
                again = self.problem.reassess(trial, typical)
                if again.rank != trial.rank or again.feasible != trial.feasible:
                    self.trials[place] = again

    def _review_failure_codes(self) -> None:
        """Judge the trials again whose runs are now seen to be, or not to be, failure codes."""
        for place, trial in enumerate(self.trials):
            x = self.problem.point(trial.design)
            # A trial stays failed if a black box downstream of its supposed code was never run.
            is_whole = not self.runs.follow(self.problem, x)
            outputs = np.concatenate([x[box.link.outputs].ravel() for box in self.problem.boxes])
            if is_whole and np.isnan(outputs).any() != trial.failed:
                again = self.problem.assess(x, self.typical)
                self.trials[place] = replace(again, predicted=trial.predicted)
        self._review_sizes()
