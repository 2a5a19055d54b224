"""How busy `optimize` keeps its workers when one run in seven is ten times slower.

Run with `python -m examples.benchmarks.busy_workers [seconds of a usual run]`. The runs sleep, so
the workers need no processors of their own. The peer is the same search in batches.
"""

import logging
import sys
import time
import zlib
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from pyomo_mlfp._arrays import Array

N_INPUTS, RUNS_PER_WORKER = 4, 20


def simulate(seconds: float, x: Array) -> list[float]:
    """Rosenbrock's function, and when the run began and ended."""
    began = time.time()
    time.sleep(seconds * (10 if zlib.crc32(x.tobytes()) % 7 == 0 else 1))
    return [float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)), began, time.time()]


@contextmanager
def workers(kind: str, count: int) -> Iterator[Executor]:
    if kind == "Dask":
        from distributed import Client

        local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
        quiet = {"processes": False, "silence_logs": logging.ERROR}
        with Client(n_workers=count, threads_per_worker=1, **local, **quiet) as client:
            yield client.get_executor()
    else:
        with (ThreadPoolExecutor if kind == "threads" else ProcessPoolExecutor)(count) as executor:
            yield executor


def report(kind: str, count: int, seconds: float, *, asynchronous: bool) -> str:
    """The workers' share of time spent running: until the last run ends, and until it begins."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(N_INPUTS), bounds=(-2, 2))
    m.box = mlfp.BlackBoxBlock(partial(simulate, seconds), m.x, ["f", "began", "ended"])
    m.cost = pyo.Objective(expr=m.box.outputs["f"])
    with workers(kind, count) as executor:
        budget = RUNS_PER_WORKER * count
        result = mlfp.optimize(m, budget, seed=0, executor=executor, asynchronous=asynchronous)
    _, began, ended = result.data.Y.T
    whole, until_last = (
        (np.minimum(ended, end) - began).sum() / (count * (end - began.min()))
        for end in (ended.max(), began.max())
    )
    return (
        f"{whole:.0%} busy, {until_last:.0%} while runs remain to start; "
        f"{result.objective:.2g} after {result.n_evaluations} runs"
    )


def main(seconds: float) -> None:
    cases = [(kind, True) for kind in ("threads", "processes", "Dask")] + [("threads", False)]
    for count in (4, 8):
        for kind, asynchronous in cases:
            line = report(kind, count, seconds, asynchronous=asynchronous)
            mode = "asynchronous" if asynchronous else "in batches"
            print(f"{count} workers, {kind}, {mode}: {line}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
