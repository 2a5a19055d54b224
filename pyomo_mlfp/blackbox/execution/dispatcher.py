"""Sending calls to an executor or to processes of our own, and reading what comes back."""

import logging
import math
from concurrent.futures import BrokenExecutor, Executor, Future
from numbers import Real
from typing import Any
from weakref import WeakSet

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.execution.workers import DIED, Function, Workers, attempt, attempt_within
from pyomo_mlfp.blackbox.runs import Failure
from pyomo_mlfp.blackbox.settings import whole_number

_logger = logging.getLogger(__name__)
_BATCH_FOR_UNKNOWN_EXECUTOR = 4


class Dispatcher:
    """Where the runs are made. At most `width` of them are under way at once."""

    def __init__(
        self, executor: Executor | None, batch_size: int | None, time_limit: float | None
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
        self.width = 1 if executor is None else self.batch_size
        self._workers: Workers | None = None
        self._on_executor: WeakSet[Future[Any]] = WeakSet()

    @property
    def is_needed(self) -> bool:
        """False where the function can simply be called."""
        return self._executor is not None or self._time_limit is not None

    def submit(self, function: Function, inputs: Array) -> Future[Any]:
        if self._executor is None:
            self._workers = self._workers or Workers(1, self._time_limit)
        if self._workers is not None:
            return self._workers.submit(function, inputs)
        try:
            if self._time_limit is None:
                future = self._executor.submit(attempt, function, inputs)
            else:
                future = self._executor.submit(attempt_within, function, inputs, self._time_limit)
        except BrokenExecutor:
            if not self._replace_broken_pool():
                raise
            return self.submit(function, inputs)
        self._on_executor.add(future)
        return future

    def value(self, future: Future[Any], black_box: str) -> Any:
        """What a finished call returned, or the `Failure` that stands for it."""
        if future.cancelled():
            raise RuntimeError(
                f"The executor cancelled a run of the black box '{black_box}'. Keep it, and its "
                "cluster, open until the search has ended."
            )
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
            f"The black box '{black_box}' could not be run on a worker "
            f"({type(error).__name__}: {error}). To reach another process, its function and what "
            "that returns must be picklable: define it at the top level of a module."
        ) from error

    def close(self) -> None:
        if self._workers is not None:
            self._workers.close()

    def _replace_broken_pool(self) -> bool:
        """One death breaks a standard process pool for good; processes of our own take over."""
        pool = self._executor
        if self._workers is None and hasattr(pool, "_processes"):
            _logger.warning("A worker died and broke the process pool. Going on with new workers.")
            setup = getattr(pool, "_initializer", None), getattr(pool, "_initargs", ())
            count = min(self.width, _worker_count(pool))
            self._workers = Workers(count, self._time_limit, *setup)
        return self._workers is not None


def _worker_count(executor: Any) -> int:
    if executor is None:
        return 1
    if hasattr(executor, "_client"):  # Dask's
        return sum(executor._client.nthreads().values()) or _BATCH_FOR_UNKNOWN_EXECUTOR
    return getattr(executor, "_max_workers", None) or _BATCH_FOR_UNKNOWN_EXECUTOR
