"""The calls that are under way on workers."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.blackbox.driver import Driver
from pyomo_mlfp.blackbox.execution.dispatcher import Dispatcher
from pyomo_mlfp.blackbox.runs import Call, Failure, Key

_logger = logging.getLogger(__name__)
# Windows delivers Ctrl-C only between waits.
_POLL_SECONDS = 0.5


@dataclass(eq=False)
class _Job:
    call: Call
    future: Future[Any]
    # Set by the thread that ends the future.
    has_ended: bool = False
    is_kept: bool = False
    error: Exception | None = None


class Jobs:
    """Starts a driver's calls, and has the driver `keep` each value the moment that it comes.

    That happens in the executor's thread, so a kill during a long step of the strategy loses no
    run. The same thread gives the free worker a call that is ready.
    """

    def __init__(self, dispatcher: Dispatcher, driver: Driver[Any]) -> None:
        self._dispatcher, self._driver = dispatcher, driver
        self._jobs: dict[Key, _Job] = {}
        self._ready: deque[Call] = deque()
        self._lock, self._news = threading.RLock(), threading.Event()
        self._is_closed = False

    def __bool__(self) -> bool:
        return bool(self._jobs)

    @property
    def any_has_ended(self) -> bool:
        return any(job.has_ended for job in self._all())

    def start(self) -> None:
        """Start wanted calls on the free workers, and hold a few more ready."""
        with self._lock:
            self._ready.clear()
            waiting = (call for key, call in self._driver.wanted.items() if key not in self._jobs)
            n_free = self._dispatcher.width - sum(not job.has_ended for job in self._all())
            for call in islice(waiting, max(n_free, 0)):
                self._start(call)
            self._ready.extend(islice(waiting, self._driver.lookahead))

    def collect(self) -> None:
        """Wait a moment for a job to end, and have the driver keep all that have."""
        self._wait_for(any)
        for job in self._all():
            if job.has_ended:
                with self._lock:
                    del self._jobs[job.call.key]
                if job.error is not None:
                    raise job.error
                if not job.is_kept:
                    value = self._dispatcher.value(job.future, job.call.black_box)
                    self._driver.keep(job.call, value)

    def cancel_queued(self) -> None:
        with self._lock:
            self._ready.clear()
        # Dask's futures never say that they are running, and cancelling one throws its run away.
        if any(job.future.running() for job in self._all()):
            self._jobs = {job.call.key: job for job in self._all() if not job.future.cancel()}

    def await_all(self) -> None:
        """After an error, wait for the runs under way, which are being paid for."""
        self.cancel_queued()
        quiet: Deadline | None = Deadline(_POLL_SECONDS)
        while not all(job.has_ended for job in self._all()):
            if quiet is not None and quiet.has_passed:
                quiet = None
                _logger.warning("Waiting for the runs under way. Press Ctrl-C to abandon them.")
            self._wait_for(all)

    def close(self) -> None:
        """Abandon what is left, so that it cannot write to a journal that has been reopened."""
        self._is_closed = True
        self._dispatcher.close()

    def _all(self) -> list[_Job]:
        with self._lock:
            return list(self._jobs.values())

    def _start(self, call: Call) -> None:
        function = self._driver.boxes[call.black_box].function
        job = self._jobs[call.key] = _Job(call, self._dispatcher.submit(function, call.inputs))
        job.future.add_done_callback(partial(self._on_end, job))

    def _on_end(self, job: _Job, future: Future[Any]) -> None:
        # A `Failure` is left to the main thread, since Ctrl-C may be its cause.
        has_value = not future.cancelled() and future.exception() is None
        if not has_value or self._is_closed or isinstance(future.result(), Failure):
            job.has_ended = True
        else:
            try:
                self._driver.keep(job.call, future.result())
                job.is_kept = True
            except Exception as error:
                job.error = error
            # An executor that refuses the call will refuse the main thread too, which reports it.
            with self._lock, suppress(Exception):
                job.has_ended = True
                if job.is_kept and self._ready:
                    self._start(self._ready.popleft())
        self._news.set()

    def _wait_for(self, how_many: Callable[[Iterable[bool]], bool]) -> None:
        """Wait a moment, unless `any` or `all` of the jobs have ended."""
        self._news.clear()
        if not how_many(job.has_ended for job in self._all()):
            self._news.wait(_POLL_SECONDS)
