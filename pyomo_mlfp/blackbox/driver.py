"""Running a strategy: the calls that it waits for, its journal, and resuming from that."""

import logging
import os
import secrets
import tempfile
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any, Generic, TypeVar

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import CallRequest, History, Search
from pyomo_mlfp.blackbox.journal.file import Journal
from pyomo_mlfp.blackbox.journal.format import Contents, run_line, search_line
from pyomo_mlfp.blackbox.prior_runs import designs_of
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.runs import Call, Failure, Key, Run, run_of
from pyomo_mlfp.blackbox.settings import SearchSettings

_logger = logging.getLogger(__name__)
_Outcome = TypeVar("_Outcome")

# A simulator that works in a third of its box starts with this many failures in under 1% of cases.
_FAILURES_BEFORE_GIVING_UP = 12


class Driver(Generic[_Outcome]):
    """Runs a strategy. The caller `record`s the `pending` calls and `advance`s, until none is left.

    A journal is resumed by replay: the strategy starts afresh and is answered from the file, in an
    asynchronous search with the same runs at each step. If it asks for other points than it did
    then, as it will with another seed, budget or machine, it starts again with all the journal's
    runs as prior runs. They count against the budget.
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
        start: Array | None = None,
    ) -> None:
        _require_a_whole_trial(problem, settings.budget)
        self.problem, self._strategy, self._identity, self._data = problem, strategy, identity, data
        self.boxes = {box.name: box for box in problem.boxes}
        self._lock = threading.Lock()
        self._ahead: History | None = None
        # How many designs the caller wants ready beyond its workers' number.
        self.lookahead = 0
        # The runs of this process, and those of them that `accept` has yet to take.
        self._new_runs: list[Run] = []
        self._arrived: deque[Run] = deque()
        self._n_accepted: Counter[str] = Counter()
        self._tracebacks: dict[Key, str] = {}
        self._journal = None if journal is None else Journal(journal, identity)
        contents = Contents() if self._journal is None else self._journal.contents
        seeds = settings.seed, contents.seed, secrets.randbits(32)
        self._seed = next(seed for seed in seeds if seed is not None)
        self.settings = replace(settings, seed=self._seed)
        if not self._replay(contents, start):
            self._begin([run for run in contents.runs if run.call.black_box in self.boxes], start)
            if self._journal is not None:
                self._journal.append([self._search_line()])

    @property
    def pending(self) -> list[Call]:
        """The calls that the strategy waits for, oldest first."""
        return list(self.wanted.values())

    @property
    def has_ended(self) -> bool:
        return not self._request.calls

    @property
    def can_step(self) -> bool:
        calls, n_needed = self._request
        return bool(calls) and len(calls) - len(self.wanted) >= n_needed

    def record(self, call: Call, value: Any) -> None:
        """Take in what a black box returned, or the `Failure` that stands for it."""
        self.keep(call, value)
        self.accept()

    def keep(self, call: Call, value: Any) -> None:
        """Journal a run. Any thread may do so, also while the strategy is at work."""
        run = run_of(call, value, self.boxes[call.black_box].output_spellings)
        with self._lock:
            if self.settings.asynchronous:
                run = replace(run, step=self._n_steps, lookahead=self.lookahead)
            self._new_runs.append(run)
            self._arrived.append(run)
            if isinstance(value, Failure):
                self._tracebacks[call.key] = value.traceback
            if self._journal is not None:
                self._journal.append([run_line(run)])

    def accept(self) -> Run | None:
        """Make the oldest run that was kept an answer for the strategy, and return it."""
        if not self._arrived:
            return None
        run = self._arrived.popleft()
        self._n_accepted[run.call.black_box] += 1
        self._answer(run)
        return run

    def step(self) -> bool:
        """Let the strategy go on to its next request, if it has the answers that it needs."""
        with self._lock:
            # A run that the journal gives to this step must be part of it.
            if self._arrived or not self.can_step:
                return False
            self._n_steps += 1
        calls = [call for call in self._request.calls if call.key in self._answers]
        self._send([self._answers.pop(call.key) for call in calls])
        return True

    def advance(self) -> None:
        """Let the strategy go on until it has to wait."""
        while self.step():
            pass

    def so_far(self) -> History:
        """The history, with the answers that the strategy has not seen yet."""
        if not self._answers:
            return self.history
        self._ahead = self._ahead or self.history.copy()
        unseen = [run for key, run in self._answers.items() if key not in self._ahead.runs]
        self._ahead.remember(unseen, paid=True)
        self._ahead.collect()
        return self._ahead

    def require_a_success(self) -> None:
        """Raise if a black box has failed many times and never worked.

        Failures from a journal do not count, so that a mended simulator gets its chance.
        """
        for name, count in self._n_accepted.items():
            if count == _FAILURES_BEFORE_GIVING_UP:
                self._require_a_success_of(name)

    def require_a_result(self) -> None:
        """Raise if the search has ended with a black box that never worked."""
        for name in self.boxes:
            self._require_a_success_of(name)

    @contextmanager
    def saving_on_error(self) -> Iterator[None]:
        """Say on any error where the runs are, after saving them if there is no journal."""
        try:
            yield
        except BaseException as error:
            if any(run.outputs is not None for run in self._new_runs):
                error.add_note(self._save_runs())
            raise

    def _save_runs(self) -> str:
        if self._journal is not None:
            return f"The finished runs are in {self._journal.path}. Call again to resume."
        handle, path = tempfile.mkstemp(prefix="pyomo_mlfp_", suffix=".jsonl")
        os.close(handle)
        Journal(path, self._identity).append([self._search_line(), *map(run_line, self._new_runs)])
        return (
            f"The {len(self._new_runs)} finished runs were saved. To resume, repeat the call with "
            f"journal={path!r}"
        )

    def _search_line(self) -> str:
        start, names = self.history.start, self.problem.design_names
        named = None if start is None else dict(zip(names, start.tolist(), strict=True))
        return search_line({**asdict(self.settings), "start": named})

    def _require_a_success_of(self, name: str) -> None:
        runs = self.so_far().runs.of(name)
        if runs and all(run.outputs is None for run in runs):
            first = next((run for run in runs if run.call.key in self._tracebacks), runs[0])
            raise RuntimeError(
                f"All {len(runs)} runs of the black box '{name}' have failed. Mend the function, "
                "or give the inputs values at which it works, or narrow their bounds. The first "
                f"failure was at {first.call.inputs.tolist()}: {first.error}\n\n"
                f"{self._tracebacks.get(first.call.key, '')}".rstrip()
            )

    def _replay(self, contents: Contents, start: Array | None) -> bool:
        """Repeat the journal's last search. Returns whether that used all of its runs."""
        if (contents.seed, contents.asynchronous) != (self._seed, self.settings.asynchronous):
            return False
        prior_runs, replayed = (
            [run for run in part if run.call.black_box in self.boxes]
            for part in (
                contents.runs[: contents.n_prior_runs],
                contents.runs[contents.n_prior_runs :],
            )
        )
        if contents.records_start:
            names, stored = self.problem.design_names, contents.start
            if stored is not None and stored.keys() != set(names):
                return False
            self._begin(
                prior_runs, None if stored is None else np.array([stored[n] for n in names])
            )
        elif start is None:
            self._begin(prior_runs, None)
        else:
            return False
        for run in replayed:
            while self._n_steps < (run.step or 0):
                if not self.step():
                    return False
            self._answer(run)
        self.advance()
        if not self._answers.keys() <= {call.key for call in self._request.calls}:
            return False
        if start is not None and self.history.is_new(start):
            _logger.warning(
                "The search goes on from the start in its journal, and does not run the model's "
                "present values. To have them run, give another seed."
            )
        return True

    def _begin(self, prior_runs: list[Run], start: Array | None) -> None:
        settings = self.settings
        self.history = history = History(
            self.problem, settings.budget, self._seed, settings.batch_size, settings.asynchronous
        )
        history.remember(self._data, paid=False)
        history.remember(prior_runs, paid=True)
        for runs in (self._data, prior_runs):
            history.recall(designs_of(runs, self.problem))
        history.start = start
        if start is not None:
            history.submit(start)
        self._n_steps = 0
        self._answers: dict[Key, Run] = {}
        self.wanted: dict[Key, Call] = {}
        self._search = self._whole_search(history)
        self._send(None)

    def _whole_search(self, history: History) -> Search[_Outcome]:
        outcome = yield from self._strategy(history)
        yield from history.finish()
        return outcome

    def _answer(self, run: Run) -> None:
        self._answers[run.call.key] = run
        self.wanted.pop(run.call.key, None)

    def _send(self, runs: list[Run] | None) -> None:
        self._ahead = None
        try:
            self._request = next(self._search) if runs is None else self._search.send(runs)
        except StopIteration as end:
            self._request, self.outcome = CallRequest([], 0), end.value
        # Calls that were wanted before stay in front, since they may be under way.
        self.wanted |= {c.key: c for c in self._request.calls if c.key not in self._answers}


def _require_a_whole_trial(problem: BlackBoxProblem, budget: int) -> None:
    for box in problem.boxes:
        if budget < box.n_instances:
            raise ValueError(
                f"One point takes {box.n_instances} calls of the black box '{box.name}', one for "
                f"each instance, but only {budget} are allowed. Allow more calls."
            )
