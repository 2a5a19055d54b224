"""Timing one job in a process of its own, after a small job has paid for the imports."""

import gc
import multiprocessing
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import psutil
import torch
from threadpoolctl import threadpool_limits

from examples.benchmarks.speed import jobs, networks

ENOUGH_SECONDS = 1.5
MOST_REPEATS = 31
WARM_UP = (2, 4, 2)


@dataclass(frozen=True)
class Job:
    """The design problem, or with `steps` the control problem."""

    widths: networks.Widths
    method: str
    steps: int | None = None
    threads: int = 1
    running_cost: float = 0.0

    def run(self, network: Any, steps: int | None) -> tuple[Any, int | None]:
        if steps is None:
            m = jobs.design_model(network, self.method, self.running_cost)
        else:
            m = jobs.control_model(network, self.method, steps)
        return m, jobs.solve(m, self.method)


@dataclass(frozen=True)
class Measurement:
    seconds: float
    objective: float
    iterations: int | None
    # Above the imports, in the first run; the user's own network counts.
    peak_bytes: int
    limit_is_active: bool


def median_seconds(work: Callable[[], Any]) -> float:
    times: list[float] = []
    while not times or (sum(times) < ENOUGH_SECONDS and len(times) < MOST_REPEATS):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


@contextmanager
def _peak_memory() -> Iterator[list[int]]:
    """Yields a list that ends up holding the rise of the resident memory, sampled every ms."""
    gc.collect()
    process, done = psutil.Process(), threading.Event()
    before, rise = process.memory_info().rss, [0]

    def watch() -> None:
        while not done.wait(0.001):
            rise[0] = max(rise[0], process.memory_info().rss - before)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield rise
    finally:
        done.set()
        watcher.join()


def _measure(job: Job) -> Measurement:
    torch.set_num_threads(job.threads)
    with threadpool_limits(job.threads):
        if job.steps:
            job.run(networks.trained(networks.DYNAMICS), 3)
        else:
            job.run(networks.trained(WARM_UP), None)
        with _peak_memory() as rise:
            network = networks.trained(job.widths)
            began = time.perf_counter()
            m, iterations = job.run(network, job.steps)
            seconds = time.perf_counter() - began
        if job.steps:
            slack = jobs.SPEED_LIMIT - max(speed.value for speed in m.speed.values())
        else:
            slack = -m.limit()
        objective = m.cost()
        del m
        gc.collect()
        if seconds < 5:
            seconds = median_seconds(lambda: job.run(network, job.steps))
    return Measurement(seconds, objective, iterations, rise[0], abs(slack) < 1e-6)


def measure(job: Job, patience: float) -> Measurement | None:
    """None where the job fails or takes longer than `patience` seconds, start-up included."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_measure, (job,)).get(patience)
        except (multiprocessing.TimeoutError, RuntimeError):
            return None
