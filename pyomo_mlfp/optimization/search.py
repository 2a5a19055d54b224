"""One optimisation of a Pyomo model, whoever makes its runs."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from pyomo_mlfp.blackbox.driver import Driver
from pyomo_mlfp.blackbox.execution.runner import Watcher
from pyomo_mlfp.blackbox.failure_codes import could_be_code
from pyomo_mlfp.blackbox.feasibility import Tolerance
from pyomo_mlfp.blackbox.prior_runs import runs_in
from pyomo_mlfp.blackbox.pyomo_model import read_model
from pyomo_mlfp.blackbox.settings import SearchSettings
from pyomo_mlfp.blackbox.start import start_design
from pyomo_mlfp.optimization.result import OptimizationResult, result_of
from pyomo_mlfp.optimization.strategies import strategy_named
from pyomo_mlfp.optimization.strategy import StrategyResult
from pyomo_mlfp.training.dataset import Dataset

Callback = Callable[[OptimizationResult], Any]

_UNFINISHED = StrategyResult("The search has not ended.")


class Optimization(Watcher):
    """Reads the model, sets up the `driver` of its strategy, and turns the runs into a result."""

    def __init__(
        self,
        model: Any,
        settings: SearchSettings,
        options: Mapping[str, Any],
        data: Dataset | Mapping[Any, Dataset] | None,
        journal: str | os.PathLike[str] | None,
        tolerance: float | None,
        target: float | None,
        callback: Callback | None = None,
    ) -> None:
        strategy = strategy_named(settings.method, options)
        if target is not None and (not isinstance(target, Real) or math.isnan(target)):
            raise TypeError(f"target must be a value of the objective, not {target!r}.")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result so far, not {callback!r}.")
        self._target, self._callback = target, callback
        self._stop_message = ""
        self._source = source = read_model(model)
        source.refuse_contradictions()
        if not source.compiled.has_objective:
            raise ValueError(
                "The model has no active objective. Add one; to seek any feasible point, "
                "Objective(expr=0) will do."
            )
        self._sense = source.compiled.sense
        repeatable = settings.seed is not None or journal is not None
        self._values = source.starting_values(repeatable=repeatable)
        problem = source.problem(self._values.start, Tolerance(tolerance))
        start = start_design(problem, self._values.given)
        search = strategy.prepare(problem, source.compiled.variables)
        prior_runs = runs_in(data, problem)
        self.driver = Driver(problem, search, settings, source.identity, prior_runs, journal, start)

    def summary(self) -> str:
        best = self.driver.so_far().as_reported().best
        if best is None or not best.feasible:
            return "nothing feasible yet"
        return f"best {self._sense * best.objective:.8g}"

    def wants_to_stop(self, *, after_run: bool) -> bool:
        callback = self._callback if after_run else None
        if callback is not None and callback(
            result_of(self.driver.so_far().as_reported(), _UNFINISHED, self._sense)
        ):
            self._stop_message = "Stopped: the callback asked for it."
        if self._target is not None and self._has_reached(self._target):
            self._stop_message = f"Stopped: a run reached the target, {self._target:g}."
        return bool(self._stop_message)

    def load_result(self) -> OptimizationResult:
        """Load the best point so far into the model, and return the result."""
        driver = self.driver
        driver.require_a_result()
        history = driver.so_far().as_reported()
        best = history.best
        if best is None or not math.isfinite(best.objective):
            raise RuntimeError(
                f"The model has no value at any of the {len(history.trials)} points run so far. "
                "Make more runs, and check that its expressions are defined for the true outputs."
            )
        outcome = driver.outcome if driver.has_ended else _UNFINISHED
        outcome = replace(outcome, message=self._stop_message or outcome.message)
        result = result_of(history, outcome, self._sense)
        self._source.load(best.x, self._values, history.typical)
        return result

    def _has_reached(self, target: float) -> bool:
        history = self.driver.so_far().as_reported()
        best = history.best
        if best is None or not best.feasible or best.objective > self._sense * target:
            return False
        columns = np.concatenate([box.link.outputs.ravel() for box in history.problem.boxes])
        distinct = np.unique([t.x[columns] for t in history.trials if not t.failed], axis=0)
        return not any(map(could_be_code, best.x[columns], distinct.T))
