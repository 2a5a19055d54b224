"""Asynchronous searches, on a simulated clock."""

import heapq
import itertools

import numpy as np
import pytest

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import BlackBoxProblem, hartmann


def simulated(problem, workers, **options):
    """One run in seven takes ten times as long. Returns the result, and the idle worker time."""
    search = mlfp.AskTell(
        problem.model(), problem.budget, seed=0, batch_size=workers, asynchronous=True, **options
    )
    running, numbers, now, idle, started = [], itertools.count(1), 0.0, 0.0, 0
    while calls := search.ask():
        for call in [call for call in calls if all(call != run[2] for run in running)]:
            started = next(numbers)
            heapq.heappush(running, (now + (10 if started % 7 == 0 else 1), started, call))
        assert len(running) <= workers
        end, _, call = running[0]
        if started < problem.budget:
            idle += (workers - len(running)) * (end - now)
        now = heapq.heappop(running)[0]
        search.tell(call, problem.function(call.inputs))
    return search.result(), idle


@pytest.mark.parametrize(
    ("problem", "workers"),
    [
        (BlackBoxProblem("hartmann", hartmann, [(0, 1)] * 3, -3.86278, 60), 8),
        (BlackBoxProblem("disc", lambda x: [x.sum(), x @ x - 2], [(-2, 2)] * 2, -2.0, 30, 1), 4),
    ],
)
def test_no_worker_waits_for_a_slow_run(problem, workers):
    result, idle = simulated(problem, workers)
    assert idle == 0
    assert result.feasible
    assert result.objective == pytest.approx(problem.optimum, rel=1e-4)
    assert len(np.unique(result.data.X, axis=0)) == result.n_evaluations


def test_a_better_run_that_ends_last_is_searched_from():
    def wells(x):
        return [min((x[0] - 0.2) ** 2, 500 * (x[0] - 0.9) ** 2 - 1)]

    m = BlackBoxProblem("wells", wells, [(0, 1)], -1.0, 60).model()
    m.x[0].value = 0.91
    search = mlfp.AskTell(m, 60, seed=0, batch_size=2, asynchronous=True, restarts=0)
    # The run at the start is told only when no other is wanted.
    while calls := search.ask():
        call = min(calls, key=lambda call: call.inputs[0] == 0.91)
        search.tell(call, wells(call.inputs))
    result = search.result()
    assert result.message.startswith("Converged")
    assert result.objective == pytest.approx(-1, abs=1e-6)
