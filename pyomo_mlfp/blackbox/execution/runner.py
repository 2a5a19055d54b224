"""Making the calls that a driver waits for: here, in a process of our own, or on an executor."""

import logging
import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from numbers import Real
from typing import Any

from pyomo_mlfp._progress import progress_bar
from pyomo_mlfp.blackbox.driver import Driver, whole_number
from pyomo_mlfp.blackbox.execution.workers import DIED, Workers, attempt, attempt_within
from pyomo_mlfp.blackbox.runs import Call, Failure

_logger = logging.getLogger(__name__)

_BATCH_FOR_UNKNOWN_EXECUTOR = 4
# Windows delivers Ctrl-C only between waits.
_POLL_SECONDS = 0.5


class Runner:
    """Runs one driver to its end, with at most `batch_size` calls under way."""

    def __init__(
        self,
        executor: Executor | None = None,
        batch_size: int | None = None,
        time_limit: float | None = None,
    ) -> None:
        if isinstance(executor, type) or not (executor is None or hasattr(executor, "submit")):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {executor!r}. For example, "
                "pass ProcessPoolExecutor(4)."
            )
        if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
            raise ValueError(
                f"time_limit must be a positive number of seconds, not {time_limit!r}."
            )
        # A Dask client's own futures are not the standard library's.
        self._executor: Any = getattr(executor, "get_executor", lambda: executor)()
        self._time_limit = None if time_limit == math.inf else time_limit
        if batch_size is None:
            batch_size = _worker_count(self._executor)
        self.batch_size = whole_number(batch_size, "batch_size", 1)
        self._width = 1 if executor is None else self.batch_size
        self._workers: Workers | None = None
        self._running: dict[Future[Any], Call] = {}
        self._on_executor: set[Future[Any]] = set()

    def finish(self, driver: Driver[Any]) -> None:
        """Whatever ends this early, the driver gets the runs that were under way."""
        self._functions = {box.name: box.function for box in driver.problem.boxes}
        try:
            self._drive(driver)
        except BaseException:
            self._keep_runs_under_way(driver)
            raise
        finally:
            if self._workers is not None:
                self._workers.close()

    def _drive(self, driver: Driver[Any]) -> None:
        total = driver.settings.budget * len(self._functions)
        with progress_bar(total, "Running", "run") as bar:
            bar.update(driver.history.calls.total())
            while calls := driver.pending:
                for call, value in self._results(calls):
                    driver.record(call, value)
                    bar.update()
                    driver.require_a_success()
                driver.advance()
        driver.require_a_result()

    def _results(self, calls: Sequence[Call]) -> Iterator[tuple[Call, Any]]:
        """Each call with its value, as it ends."""
        if self._executor is None and self._time_limit is None:
            for call in calls:
                yield call, attempt(self._functions[call.black_box], call.inputs)
            return
        waiting = deque(calls)
        while waiting or self._running:
            while waiting and len(self._running) < self._width:
                call = waiting.popleft()
                self._running[self._submit(call)] = call
            for future in wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done:
                call = self._running.pop(future)
                yield call, self._value(future, call)

    def _submit(self, call: Call) -> Future[Any]:
        function = self._functions[call.black_box]
        if self._executor is None:
            self._workers = self._workers or Workers(1, self._time_limit)
        if self._workers is not None:
            return self._workers.submit(function, call.inputs)
        try:
            if self._time_limit is None:
                future = self._executor.submit(attempt, function, call.inputs)
            else:
                future = self._executor.submit(
                    attempt_within, function, call.inputs, self._time_limit
                )
        except BrokenExecutor:
            if not self._replace_broken_pool():
                raise
            return self._submit(call)
        self._on_executor.add(future)
        return future

    def _value(self, future: Future[Any], call: Call) -> Any:
        error = future.exception()
        if error is None:
            return future.result()
        if not isinstance(error, Exception):
            raise error
        # The function's own errors come back as values, so this one is the executor's.
        if type(error).__name__ == "KilledWorker":  # Dask's
            return DIED
        is_broken = isinstance(error, BrokenExecutor) and future in self._on_executor
        if is_broken and self._replace_broken_pool():
            return Failure("a worker of its process pool died")
        raise RuntimeError(
            f"The black box '{call.black_box}' could not be run on a worker "
            f"({type(error).__name__}: {error}). To reach another process, its function and what "
            "that returns must be picklable: define it at the top level of a module."
        ) from error

    def _replace_broken_pool(self) -> bool:
        """One death breaks a standard process pool for good; processes of our own take over."""
        pool = self._executor
        if self._workers is None and hasattr(pool, "_processes"):
            _logger.warning("A worker died and broke the process pool. Going on with new workers.")
            setup = getattr(pool, "_initializer", None), getattr(pool, "_initargs", ())
            count = min(self._width, _worker_count(pool))
            self._workers = Workers(count, self._time_limit, *setup)
        return self._workers is not None

    def _keep_runs_under_way(self, driver: Driver[Any]) -> None:
        """Wait for the runs under way, which are being paid for."""
        running = {future: call for future, call in self._running.items() if not future.cancel()}
        if running and wait(running, _POLL_SECONDS).not_done:
            _logger.warning("Waiting for the runs under way. Press Ctrl-C to abandon them.")
        while running:
            for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                call = running.pop(future)
                # The interruption may have caused a failure, so failures are not recorded.
                if future.exception() is None and not isinstance(future.result(), Failure):
                    with suppress(TypeError, ValueError):
                        driver.record(call, future.result())


def _worker_count(executor: Any) -> int:
    if executor is None:
        return 1
    if hasattr(executor, "_client"):  # Dask's
        return sum(executor._client.nthreads().values()) or _BATCH_FOR_UNKNOWN_EXECUTOR
    return getattr(executor, "_max_workers", None) or _BATCH_FOR_UNKNOWN_EXECUTOR
