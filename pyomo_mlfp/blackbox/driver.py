"""Running a strategy: the calls that it waits for, its journal, and resuming from that."""

import os
import secrets
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import Any, Generic, TypeVar

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.journal.file import Journal
from pyomo_mlfp.blackbox.journal.format import run_line, search_line
from pyomo_mlfp.blackbox.prior_runs import designs_of
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.runs import Call, Failure, Key, Run, run_of

_Outcome = TypeVar("_Outcome")

# A simulator that works in a third of its box starts with this many failures in under 1% of cases.
FAILURES_BEFORE_GIVING_UP = 12


@dataclass(frozen=True)
class SearchSettings:
    """The settings of a search, as its journal shows them."""

    method: str
    budget: int
    seed: int | None
    batch_size: int

    def __post_init__(self) -> None:
        for name in ("budget", "batch_size"):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, 1))
        if self.seed is not None:
            object.__setattr__(self, "seed", whole_number(self.seed, "seed", 0))


def whole_number(value: Any, name: str, least: int) -> int:
    """Check an option that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


class Driver(Generic[_Outcome]):
    """Runs a strategy. The caller `record`s the `pending` calls and `advance`s, until none is left.

    A journal is resumed by replay: the strategy starts afresh and is answered from the file. If it
    asks for other points than it did then, as it will with another seed, budget or machine, it
    starts again with all the journal's runs as prior runs. They count against the budget.
    """

    outcome: _Outcome
    history: History

    def __init__(
        self,
        problem: BlackBoxProblem,
        strategy: Callable[[History], Search[_Outcome]],
        settings: SearchSettings,
        identity: dict[str, Any],
        data: Sequence[Run] = (),
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        _require_a_whole_trial(problem, settings.budget)
        self.problem, self._strategy, self._identity, self._data = problem, strategy, identity, data
        self._boxes = {box.name: box for box in problem.boxes}
        self._batch: list[Call] = []
        self._answers: dict[Key, Run] = {}
        self._new_runs: list[Run] = []
        self._failures: Counter[str] = Counter()
        self._first_failure: dict[str, str] = {}
        self._journal = None if journal is None else Journal(journal, identity)
        stored_seed = None if self._journal is None else self._journal.contents.seed
        seeds = settings.seed, stored_seed, secrets.randbits(32)
        self._seed = next(seed for seed in seeds if seed is not None)
        self.settings = replace(settings, seed=self._seed)
        if self._journal is None:
            self._begin([])
        else:
            self._resume(self._journal)

    @property
    def pending(self) -> list[Call]:
        """The calls that the strategy waits for."""
        return [call for call in self._batch if call.key not in self._answers]

    def record(self, call: Call, value: Any) -> None:
        """Keep what a black box returned, or the `Failure` that stands for it."""
        run = run_of(call, value, self._boxes[call.black_box].output_spellings)
        self._answers[call.key] = run
        self._new_runs.append(run)
        if self._journal is not None:
            self._journal.append([run_line(run)])
        if run.outputs is None:
            self._failures[call.black_box] += 1
            details = value.traceback if isinstance(value, Failure) else ""
            self._first_failure.setdefault(call.black_box, f"{_described(run)}\n\n{details}")

    def advance(self) -> None:
        """Let the strategy go on, for as long as all that it asks for has been answered."""
        while self._batch and not self.pending:
            runs = [self._answers.pop(call.key) for call in self._batch]
            self._batch = []
            self._step(runs)

    def require_a_success(self, failures: int = FAILURES_BEFORE_GIVING_UP) -> None:
        """Raise if a black box has failed so often and never worked.

        Failures from a journal do not count, so that a mended simulator gets its chance.
        """
        for name, count in self._failures.items():
            if count >= failures:
                self._require_a_success_of(name)

    def require_a_result(self) -> None:
        """Raise if the search has ended with a black box that never worked."""
        for name in self._boxes:
            self._require_a_success_of(name)

    def so_far(self) -> History:
        """The history, with the finished part of the batch that it waits for."""
        history = self.history.copy()
        _add_prior_runs(history, list(self._answers.values()), paid=True)
        return history

    @contextmanager
    def saving_on_error(self) -> Iterator[None]:
        """Say on any error where the runs are, after saving them if there is no journal."""
        try:
            yield
        except BaseException as error:
            self._save_runs(error)
            raise

    def _save_runs(self, error: BaseException) -> None:
        if not any(run.outputs is not None for run in self._new_runs):
            return
        if self._journal is not None:
            error.add_note(f"The finished runs are in {self._journal.path}. Call again to resume.")
            return
        handle, path = tempfile.mkstemp(prefix="pyomo_mlfp_", suffix=".jsonl")
        os.close(handle)
        lines = [search_line(asdict(self.settings)), *map(run_line, self._new_runs)]
        Journal(path, self._identity).append(lines)
        error.add_note(
            f"The {len(self._new_runs)} finished runs were saved. To resume, repeat the call with "
            f"journal={path!r}"
        )

    def _require_a_success_of(self, name: str) -> None:
        everything = [*self.history.runs.values(), *self._answers.values()]
        runs = [run for run in everything if run.call.black_box == name]
        if runs and all(run.outputs is None for run in runs):
            first = self._first_failure.get(name, _described(runs[0]))
            raise RuntimeError(
                f"All {len(runs)} runs of the black box '{name}' have failed. Mend the function, "
                f"or narrow the bounds to where it works. The first failure was {first}".rstrip()
            )

    def _resume(self, journal: Journal) -> None:
        contents = journal.contents
        prior_runs, replayed = (
            [run for run in part if run.call.black_box in self._boxes]
            for part in (
                contents.runs[: contents.n_prior_runs],
                contents.runs[contents.n_prior_runs :],
            )
        )
        if contents.seed == self._seed:
            self._answers = {run.call.key: run for run in replayed}
            self._begin(prior_runs)
            self.advance()
            if self._answers.keys() <= {call.key for call in self._batch}:
                return
        self._answers = {}
        journal.append([search_line(asdict(self.settings))])
        self._begin(prior_runs + replayed)

    def _begin(self, prior_runs: list[Run]) -> None:
        self.history = History(
            self.problem, self.settings.budget, self._seed, self.settings.batch_size
        )
        _add_prior_runs(self.history, self._data, paid=False)
        _add_prior_runs(self.history, prior_runs, paid=True)
        self._search = self._strategy(self.history)
        self._step(None)

    def _step(self, runs: list[Run] | None) -> None:
        try:
            self._batch = next(self._search) if runs is None else self._search.send(runs)
        except StopIteration as end:
            self._batch, self.outcome = [], end.value


def _add_prior_runs(history: History, runs: Sequence[Run], *, paid: bool) -> None:
    history.remember(runs, paid=paid)
    for design in designs_of(runs, history.problem):
        history.recall(design)


def _require_a_whole_trial(problem: BlackBoxProblem, budget: int) -> None:
    for box in problem.boxes:
        if budget < box.n_instances:
            raise ValueError(
                f"One point takes {box.n_instances} calls of the black box '{box.name}', one for "
                f"each instance, but only {budget} are allowed. Allow more calls."
            )


def _described(run: Run) -> str:
    return f"at {run.call.inputs.tolist()}: {run.error}"
