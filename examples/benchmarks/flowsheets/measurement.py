"""Running one driver with one solver behind IPOPT's names, and timing every solve."""

import contextlib
import logging
import multiprocessing
import os
import tempfile
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

import pyomo_mlfp
from examples.benchmarks.flowsheets.drivers import DRIVERS
from examples.benchmarks.flowsheets.trials import N_SEEDS, Snapshot, Trial, cost, objective_of

# With "cyipopt", Pyomo's own interface runs IPOPT, under WaterTAP's scaling wrapper on its models.
SOLVERS = {"IPOPT": "cyipopt", "mlfp": "mlfp"}
TRIAL_SECONDS = 5.0
# Imported once for all runs, where processes can be forked.
PRELOADED = ["pyomo_mlfp", "cyipopt", "idaes.core", "idaes.models.unit_models", "watertap_solvers"]
LONGEST_RUN = 1200


@dataclass
class Run:
    """`objective` is that of the last optimisation, with the sign that makes it a cost."""

    flowsheet: str
    solver: str
    error: str | None = None
    objective: float | None = None
    seconds: float = 0.0
    n_solves: int = 0
    n_failed: int = 0
    perturbed: list[Trial] = field(default_factory=list)
    uninitialised: list[Trial] = field(default_factory=list)


class Stopwatch:
    """Wraps the `solve` of every class that IPOPT's names lead to."""

    def __init__(self, run: Run, *, with_trials: bool) -> None:
        self.run, self._with_trials = run, with_trials
        self.last_condition = "optimal"
        self._is_inside = False
        self._tried_objectives: list[Any] = []
        names = ("ipopt", "ipopt_v2", "ipopt-watertap")
        for kind in {type(pyo.SolverFactory(name)) for name in names}:
            kind.solve = self._timed(kind.solve)

    def _timed(self, solve: Callable[..., Any]) -> Callable[..., Any]:
        def timed(solver: Any, model: Any, **keywords: Any) -> Any:
            if self._is_inside:
                return solve(solver, model, **keywords)
            self._is_inside = True
            try:
                return self._solve(model, lambda **more: solve(solver, model, **keywords | more))
            finally:
                self._is_inside = False

        return timed

    def _solve(self, model: Any, solve: Callable[..., Any]) -> Any:
        is_whole = hasattr(model, "fs") or model.local_name == "fs"
        objective = objective_of(model) if is_whole else None
        wants_trials = self._with_trials and is_whole and self._is_untried(objective)
        snapshot = Snapshot(model) if wants_trials else None
        began = time.process_time()
        try:
            results = solve()
        finally:
            self.run.seconds += time.process_time() - began
            self.run.n_solves += 1
        is_optimal = pyo.check_optimal_termination(results)
        self.run.n_failed += not is_optimal
        self.last_condition = str(results.solver.termination_condition)
        if objective is not None:
            self.run.objective = cost(objective) if is_optimal else None
        if snapshot is not None:
            limit = {"max_cpu_time": TRIAL_SECONDS}
            self._make_trials(snapshot, objective, lambda: solve(options=limit, tee=False))
        return results

    def _is_untried(self, objective: Any) -> bool:
        if objective is None:
            return not self.run.uninitialised
        return not any(objective is tried for tried in self._tried_objectives)

    def _make_trials(self, snapshot: Snapshot, objective: Any, solve: Callable[[], Any]) -> None:
        """The first square solve of the whole flowsheet, and the first with each objective."""
        if snapshot.degrees_of_freedom == 0 and not self.run.uninitialised:
            self.run.uninitialised = [snapshot.attempt(snapshot.uninitialised(), solve)]
        elif snapshot.degrees_of_freedom > 0 and objective is not None:
            self._tried_objectives.append(objective)
        else:
            return
        starts = map(snapshot.perturbed, range(N_SEEDS))
        self.run.perturbed += [snapshot.attempt(start, solve) for start in starts]


def measure(flowsheet: str, solver: str, *, with_trials: bool) -> Run:
    """Changes Pyomo's solvers for good, so give it a process of its own.

    A flowsheet finishes if its driver raises no error and its last solve is optimal.
    """
    pyomo_mlfp.replace_ipopt(SOLVERS[solver])
    logging.disable(logging.CRITICAL)
    run = Run(flowsheet, solver)
    stopwatch = Stopwatch(run, with_trials=with_trials)
    with open(os.devnull, "w", encoding="utf-8") as null, contextlib.redirect_stdout(null):
        try:
            DRIVERS[flowsheet]()
        except Exception as error:
            run.error = traceback.format_exception_only(error)[-1].strip()[:300]
    if run.error is None and stopwatch.last_condition != "optimal":
        run.error = f"the last solve ended with {stopwatch.last_condition}"
    return run


def _measure_in_a_folder(flowsheet: str, solver: str, with_trials: bool) -> Run:
    """Some drivers write files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return measure(flowsheet, solver, with_trials=with_trials)


def run_apart(flowsheet: str, solver: str, with_trials: bool) -> Run:
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload(PRELOADED)
    with context.Pool(1) as pool:
        job = pool.apply_async(_measure_in_a_folder, (flowsheet, solver, with_trials))
        try:
            return job.get(LONGEST_RUN)
        except multiprocessing.TimeoutError:
            return Run(flowsheet, solver, error=f"not over after {LONGEST_RUN} s")
