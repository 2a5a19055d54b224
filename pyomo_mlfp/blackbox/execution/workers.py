"""Calling a function so that its errors, its hanging and its crashing are mere failures."""

import io
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from queue import SimpleQueue
from typing import Any

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.runs import Failure

Function = Callable[[Array], Any]

DIED = Failure("its worker process died")
_STARTING = threading.Lock()


def attempt(function: Function, inputs: Array) -> Any:
    """What the function returns, or a `Failure`."""
    try:
        # A copy, since functions change their argument.
        return function(inputs.copy())
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc())


def attempt_within(function: Function, inputs: Array, time_limit: float) -> Any:
    """As `attempt`, inside a worker that is not ours to end: a late run is left behind."""
    result: Future[Any] = Future()

    def work() -> None:
        try:
            result.set_result(attempt(function, inputs))
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return result.result(time_limit)
    except TimeoutError:
        return _late(time_limit)


class Workers:
    """Processes of our own. Each is replaced when it dies, or is ended for running late."""

    def __init__(
        self,
        count: int,
        time_limit: float | None,
        initializer: Callable[..., Any] | None = None,
        initargs: tuple[Any, ...] = (),
    ) -> None:
        self._threads = ThreadPoolExecutor(count)
        self._workers = [_Worker(time_limit, initializer, initargs) for _ in range(count)]
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, function: Function, inputs: Array) -> Future[Any]:
        return self._threads.submit(self._run, function, inputs)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.end()

    def _run(self, function: Function, inputs: Array) -> Any:
        worker = self._idle.get()
        try:
            return worker.run(function, inputs)
        finally:
            self._idle.put(worker)


class _Worker:
    def __init__(
        self,
        time_limit: float | None,
        initializer: Callable[..., Any] | None,
        initargs: tuple[Any, ...],
    ) -> None:
        self._time_limit, self._initializer, self._initargs = time_limit, initializer, initargs
        self._pool: Any = None
        self._loaded: set[int] = set()

    def run(self, function: Function, inputs: Array) -> Any:
        while True:
            if id(function) not in self._loaded:
                # Starting a process and importing the function do not count against the limit.
                self._submit(_load, id(function), function).result()
                self._loaded.add(id(function))
            try:
                return self._submit(_attempt_loaded, id(function), inputs).result(self._time_limit)
            except _NotLoadedError:
                # Older versions of loky replace a worker that has grown, whatever they are told.
                self._loaded.clear()
            except (TimeoutError, BrokenExecutor) as error:
                self.end()
                return _late(self._time_limit) if isinstance(error, TimeoutError) else DIED

    def _submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        # Unlike the standard pool, loky's can kill a process tree and can send a closure.
        from loky import ProcessPoolExecutor

        with _standard_streams():
            self._pool = self._pool or ProcessPoolExecutor(
                1,
                initializer=_initialize,
                initargs=(self._initializer, self._initargs),
                # By default loky takes a growth of 300 MB for a leak, and replaces the worker.
                env={"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"},
            )
            return self._pool.submit(task, *arguments)

    def end(self) -> None:
        pool, self._pool = self._pool, None
        self._loaded.clear()
        if pool is not None:
            pool.shutdown(kill_workers=True)


# Filled in worker processes only, so that a function keeps its state from run to run.
_FUNCTIONS: dict[int, Function] = {}


class _NotLoadedError(Exception):
    """The worker is a new process, which has not been sent the function."""


def _initialize(initializer: Callable[..., Any] | None, initargs: tuple[Any, ...]) -> None:
    # loky goes on to enable the fault handler, which raises where there is no console.
    sys.stderr = sys.stderr or open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115
    if initializer is not None:
        initializer(*initargs)


@contextmanager
def _standard_streams() -> Iterator[None]:
    """loky flushes both streams when it starts a process, but without a console they are None."""
    with _STARTING, ExitStack() as stack:
        if sys.stdout is None:
            stack.enter_context(redirect_stdout(io.StringIO()))
        if sys.stderr is None:
            stack.enter_context(redirect_stderr(io.StringIO()))
        yield


def _load(key: int, function: Function) -> None:
    _FUNCTIONS[key] = function


def _attempt_loaded(key: int, inputs: Array) -> Any:
    if key not in _FUNCTIONS:
        raise _NotLoadedError
    return attempt(_FUNCTIONS[key], inputs)


def _late(time_limit: float | None) -> Failure:
    return Failure(f"it passed the time limit of {time_limit} s")
