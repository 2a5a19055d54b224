"""Solving the control problem again after a change."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import torch

import pyomo_mlfp as mlfp
from examples.benchmarks.speed import jobs, networks

STEPS = 1000
REPEATS = 7


def _changes() -> dict[str, Callable[[Any], Any]]:
    """Each moves the problem by about 5%."""
    stronger = networks.trained(networks.DYNAMICS)
    with torch.no_grad():
        stronger[0].weight[:, 2] *= 1.05
    return {
        "a Param": lambda m: m.amplitude.set_value(1.05),
        "the bounds": lambda m: m.speed.setub(1.05 * jobs.SPEED_LIMIT),
        "the surrogate": lambda m: m.net.set_surrogate(mlfp.as_surrogate(stronger)),
    }


def first_and_second() -> dict[str, list[float]]:
    """By change: the seconds to build, of the first solve and of the second; its iterations."""
    network = networks.trained(networks.DYNAMICS)
    rows = {}
    for name, change in _changes().items():
        runs = []
        for _ in range(REPEATS):
            began = time.perf_counter()
            m = jobs.control_model(network, "mlfp", STEPS)
            built = time.perf_counter()
            jobs.solve(m, "mlfp")
            solved = time.perf_counter()
            change(m)
            changed = time.perf_counter()
            iterations = jobs.solve(m, "mlfp")
            runs.append((built - began, solved - built, time.perf_counter() - changed, iterations))
        fresh = jobs.control_model(network, "mlfp", STEPS)
        change(fresh)
        jobs.solve(fresh, "mlfp_ipopt")
        if abs(fresh.cost() - m.cost()) > 1e-5 * fresh.cost():
            raise RuntimeError(f"After changing {name}: {m.cost()}, but {fresh.cost()} afresh.")
        rows[name] = [statistics.median(column) for column in zip(*runs, strict=True)]
    return rows
