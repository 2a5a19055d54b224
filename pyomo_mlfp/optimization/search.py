"""One optimisation of a Pyomo model, whoever makes its runs."""

import math
import os
from collections.abc import Mapping
from typing import Any

from pyomo_mlfp.blackbox.driver import Driver, SearchSettings
from pyomo_mlfp.blackbox.prior_runs import runs_in
from pyomo_mlfp.blackbox.problem import BlackBoxProblem, checked_tolerance
from pyomo_mlfp.blackbox.pyomo_model import read_model
from pyomo_mlfp.optimization.result import OptimizationResult, result_of
from pyomo_mlfp.optimization.strategies import strategy_named
from pyomo_mlfp.optimization.strategy import StrategyResult
from pyomo_mlfp.training.dataset import Dataset


class Optimization:
    """Reads the model, sets up the `driver` of its strategy, and turns the runs into a result."""

    def __init__(
        self,
        model: Any,
        settings: SearchSettings,
        options: Mapping[str, Any],
        data: Dataset | Mapping[Any, Dataset] | None,
        journal: str | os.PathLike[str] | None,
        tolerance: float,
    ) -> None:
        strategy = strategy_named(settings.method, options)
        self._source = source = read_model(model)
        source.refuse_contradictions()
        if not source.compiled.has_objective:
            raise ValueError(
                "The model has no active objective. Add one; to seek any feasible point, "
                "Objective(expr=0) will do."
            )
        problem = BlackBoxProblem(source.nlp_to_search, source.boxes, checked_tolerance(tolerance))
        problem.region  # noqa: B018 - an unbounded or empty one raises before a journal is made
        search = strategy.prepare(problem, source.compiled.variables)
        prior_runs = runs_in(data, problem)
        self.driver = Driver(problem, search, settings, source.identity, prior_runs, journal)

    def load_result(self) -> OptimizationResult:
        """Load the best point so far into the model, and return the result."""
        driver = self.driver
        driver.advance()
        driver.require_a_result()
        history = driver.so_far()
        best = history.best
        if best is None or not math.isfinite(best.objective):
            raise RuntimeError(
                f"The model has no value at any of the {len(history.trials)} points run so far. "
                "Make more runs, and check that its expressions are defined for the true outputs."
            )
        outcome = StrategyResult("The search has not ended.") if driver.pending else driver.outcome
        result = result_of(history, best, outcome, self._source.compiled.sense)
        self._source.load(best.x, driver.problem.nlp.start)
        return result
