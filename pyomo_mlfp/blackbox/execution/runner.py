"""Making the calls that a driver waits for, until its search ends or is told to stop."""

import time
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

from pyomo_mlfp.blackbox.driver import Driver
from pyomo_mlfp.blackbox.execution.dispatcher import Dispatcher
from pyomo_mlfp.blackbox.execution.jobs import Jobs
from pyomo_mlfp.blackbox.execution.lookahead import Lookahead
from pyomo_mlfp.blackbox.execution.progress import Progress
from pyomo_mlfp.blackbox.execution.workers import attempt


class Watcher:
    """Is told of each run. This one has nothing to show, and never stops a search."""

    def summary(self) -> str:
        """The state of the search in a few words, for the progress display."""
        return ""

    def wants_to_stop(self, *, after_run: bool) -> bool:
        """Asked once before the first run, and after each."""
        return False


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

    def finish(self, driver: Driver[Any], watcher: Watcher | None = None) -> None:
        """Whatever ends this early, the driver gets the runs that were under way."""
        self._driver, self._watcher = driver, watcher or Watcher()
        self._is_stopping = self._watcher.wants_to_stop(after_run=False)
        progress = Progress(
            driver.settings.budget * len(driver.boxes), driver.so_far().calls.total()
        )
        with closing(Jobs(self._dispatcher, driver)) as jobs:
            try:
                with closing(progress) as self._progress:
                    if self._dispatcher.is_needed:
                        self._on_workers(jobs)
                    else:
                        self._in_this_thread()
            except BaseException:
                jobs.await_all()
                raise
        driver.require_a_result()

    @property
    def _goes_on(self) -> bool:
        return not self._driver.has_ended and not self._is_stopping

    def _in_this_thread(self) -> None:
        driver = self._driver
        while self._goes_on:
            if not driver.step():
                call = next(iter(driver.wanted.values()))
                driver.keep(call, attempt(driver.boxes[call.black_box].function, call.inputs))
                self._report_runs()

    def _on_workers(self, jobs: Jobs) -> None:
        driver, has_a_run = self._driver, False
        lookahead = Lookahead(self.batch_size, time.monotonic())
        while self._goes_on:
            jobs.start()
            began = time.monotonic()
            if jobs.any_has_ended or not driver.step():
                jobs.collect()
                has_a_run |= self._report_runs()
            elif has_a_run and driver.settings.asynchronous and self._dispatcher.width > 1:
                driver.lookahead = lookahead.after_step(began, time.monotonic())
        jobs.cancel_queued()
        while jobs:
            jobs.collect()
            self._report_runs()

    def _report_runs(self) -> bool:
        """Accept the runs that were kept, one at a time. Returns whether there were any."""
        any_run = False
        while self._driver.accept() is not None:
            any_run = True
            self._progress.update(self._watcher.summary)
            self._is_stopping = self._is_stopping or self._watcher.wants_to_stop(after_run=True)
            self._driver.require_a_success()
        return any_run
