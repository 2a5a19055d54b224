"""One job in a process of its own, in processor seconds. Results are kept between runs."""

import json
import math
import multiprocessing
import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from examples.benchmarks.global_search import models
from examples.benchmarks.global_search.cases import CASES, Case

OURS = "mlfp_global"
_RECORDS = models.FOLDER / "results.jsonl"
# A job quicker than this is repeated, and the median counts.
_SHORT, _REPEATS = 1.0, 5
_GRACE = 10.0


class Measurement(NamedTuple):
    is_proved: bool
    seconds: float
    # From the original model's own prediction at the returned point.
    objective: float
    bound: float
    peak_megabytes: float

    @property
    def gap(self) -> float:
        return self.objective - self.bound


def measured(case: Case, method: str, cap: float, *, afresh: bool = False) -> Measurement:
    """The latest record of this job, or a new one."""
    lines = _RECORDS.read_text().splitlines() if _RECORDS.exists() and not afresh else []
    for name, kept_method, *fields in map(json.loads, reversed(lines)):
        if (name, kept_method) == (case.name, method):
            return Measurement(*fields)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            measurement = pool.submit(_measure, CASES.index(case), method, cap).result()
        except BrokenProcessPool:
            measurement = Measurement(False, cap, math.inf, -math.inf, math.nan)
    _RECORDS.parent.mkdir(parents=True, exist_ok=True)
    with _RECORDS.open("a") as records:
        print(json.dumps([case.name, method, *measurement]), file=records)
    return measurement


def _measure(number: int, method: str, cap: float) -> Measurement:
    case = CASES[number]
    # The peers' libraries stay out of our process, and so out of its peak memory.
    module = import_module(f"{__package__}.{'ours' if method == OURS else 'peers'}")
    job = getattr(module, method)
    torch.set_num_threads(1)
    with threadpool_limits(1):
        model = models.trained(case)
        # A small job of the same kind pays for the imports.
        if case.hidden:
            small = replace(case, hidden=(2,))
            job(small, models.untrained(small), cap)
        # A solver that overruns its own time limit is killed, and counts as unproved.
        limit = math.ceil(time.process_time() + cap + _GRACE)
        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
        seconds, answer = _timed(lambda: job(case, model, cap))
        if seconds < _SHORT:
            repeats = [_timed(lambda: job(case, model, cap))[0] for _ in range(_REPEATS)]
            seconds = statistics.median(repeats)
    objective = math.inf
    if answer.point is not None:
        objective = case.objective(answer.point, models.predict(model, np.array(answer.point)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Measurement(bool(answer.is_proved), seconds, float(objective), answer.bound, peak)


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result
