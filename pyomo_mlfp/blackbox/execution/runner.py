"""Making the calls that a driver waits for, until its search ends or is told to stop."""

import logging
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.blackbox.driver import Driver
from pyomo_mlfp.blackbox.execution.dispatcher import Dispatcher
from pyomo_mlfp.blackbox.execution.progress import Progress
from pyomo_mlfp.blackbox.execution.workers import attempt
from pyomo_mlfp.blackbox.runs import Call, Failure, Key

_logger = logging.getLogger(__name__)
# Windows delivers Ctrl-C only between waits.
_POLL_SECONDS = 0.5


class Watcher:
    """Is told of each run. This one has nothing to show, and never stops a search."""

    def summary(self) -> str:
        """The state of the search in a few words, for the progress display."""
        return ""

    def wants_to_stop(self, *, after_run: bool) -> bool:
        """Asked once before the first run, and after each."""
        return False


@dataclass(eq=False)
class _Job:
    call: Call
    future: Future[Any]
    # Set by the thread that ends the future.
    has_ended: bool = False
    is_kept: bool = False
    error: BaseException | None = None


class Runner:
    """Runs one driver to its end, with at most `batch_size` calls under way."""

    def __init__(
        self,
        executor: Executor | None = None,
        batch_size: int | None = None,
        time_limit: float | None = None,
    ) -> None:
        self._dispatcher = Dispatcher(executor, batch_size, time_limit)
        self.batch_size = self._dispatcher.batch_size
        self._jobs: dict[Key, _Job] = {}
        self._news = threading.Event()
        self._is_stopping = self._is_closed = False

    def finish(self, driver: Driver[Any], watcher: Watcher | None = None) -> None:
        """Whatever ends this early, the driver gets the runs that were under way."""
        self._driver, self._watcher = driver, watcher or Watcher()
        self._functions = {box.name: box.function for box in driver.problem.boxes}
        total = driver.settings.budget * len(self._functions)
        try:
            with closing(Progress(total, driver.so_far().calls.total())) as self._progress:
                self._drive()
        except BaseException:
            self._await_runs_under_way()
            raise
        finally:
            self._is_closed = True
            self._dispatcher.close()
        driver.require_a_result()

    def _drive(self) -> None:
        driver = self._driver
        self._is_stopping = self._watcher.wants_to_stop(after_run=False)
        while not driver.has_ended and not self._is_stopping:
            self._start_runs()
            if any(job.has_ended for job in self._jobs.values()) or not driver.step():
                self._take_runs()
        self._cancel_queued()
        while self._jobs:
            self._take_runs()

    def _start_runs(self) -> None:
        if not self._dispatcher.is_needed:
            return
        waiting = (call for key, call in self._driver.wanted.items() if key not in self._jobs)
        for call in islice(waiting, self._dispatcher.width - len(self._jobs)):
            future = self._dispatcher.submit(self._functions[call.black_box], call.inputs)
            job = self._jobs[call.key] = _Job(call, future)
            future.add_done_callback(partial(self._keep, job))

    def _keep(self, job: _Job, future: Future[Any]) -> None:
        """Journal a value the moment that it comes, so that a kill in a long step cannot lose it.

        A `Failure` is left to the main thread, since Ctrl-C may be its cause.
        """
        try:
            has_value = not future.cancelled() and future.exception() is None
            if has_value and not self._is_closed and not isinstance(future.result(), Failure):
                self._driver.keep(job.call, future.result())
                job.is_kept = True
        except Exception as error:
            job.error = error
        job.has_ended = True
        self._news.set()

    def _take_runs(self) -> None:
        """Wait for a run to end, or make one here, and report those that have ended."""
        driver = self._driver
        if self._dispatcher.is_needed:
            self._wait_for(any)
        else:
            call = next(iter(driver.wanted.values()))
            driver.keep(call, attempt(self._functions[call.black_box], call.inputs))
        for job in [job for job in self._jobs.values() if job.has_ended]:
            del self._jobs[job.call.key]
            if job.error is not None:
                raise job.error
            if not job.is_kept:
                driver.keep(job.call, self._dispatcher.value(job.future, job.call.black_box))
        while driver.accept() is not None:
            self._progress.update(self._watcher.summary)
            self._is_stopping = self._is_stopping or self._watcher.wants_to_stop(after_run=True)
            driver.require_a_success()

    def _cancel_queued(self) -> None:
        # Dask's futures never say that they are running, and cancelling one throws its run away.
        if any(job.future.running() for job in self._jobs.values()):
            self._jobs = {key: job for key, job in self._jobs.items() if not job.future.cancel()}

    def _await_runs_under_way(self) -> None:
        """They are being paid for, and `_keep` journals each as it ends."""
        self._cancel_queued()
        quiet: Deadline | None = Deadline(_POLL_SECONDS)
        while not all(job.has_ended for job in self._jobs.values()):
            if quiet is not None and quiet.has_passed:
                quiet = None
                _logger.warning("Waiting for the runs under way. Press Ctrl-C to abandon them.")
            self._wait_for(all)

    def _wait_for(self, how_many: Callable[[Iterable[bool]], bool]) -> None:
        """Wait a moment, unless `any` or `all` of the jobs have ended."""
        self._news.clear()
        if not how_many(job.has_ended for job in self._jobs.values()):
            self._news.wait(_POLL_SECONDS)
