"""Optimisation with the user making the calls."""

import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp.blackbox.driver import Driver, SearchSettings, whole_number
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.prior_runs import runs_in
from pyomo_mlfp.blackbox.problem import TOLERANCE, BlackBoxProblem, checked_tolerance
from pyomo_mlfp.blackbox.pyomo_model import read_model
from pyomo_mlfp.blackbox.runs import Call
from pyomo_mlfp.optimization.one_shot import one_shot
from pyomo_mlfp.optimization.outcome import StrategyResult
from pyomo_mlfp.optimization.refine.strategy import refine
from pyomo_mlfp.optimization.result import OptimizationResult, result_of
from pyomo_mlfp.sampling.margin import Margin, widened
from pyomo_mlfp.sampling.methods import DEFAULT_MARGINS, checked_method
from pyomo_mlfp.training.dataset import Dataset

# Inputs that went through a text file with seven digits still name their call.
_ROUNDING = 1e-6


class AskTell:
    """`optimize` for a simulator that Python cannot call: you make the runs.

    The black boxes' functions are never called, so any placeholder will do. With a journal, a
    new `AskTell` in a new process asks for the same points and takes their results. The arguments
    are those of `optimize`; `batch_size` is how many runs you can make at once.
    """

    def __init__(
        self,
        model: Any,
        budget: int,
        *,
        seed: int | None = None,
        strategy: str = "refine",
        data: Dataset | Mapping[Any, Dataset] | None = None,
        journal: str | os.PathLike[str] | None = None,
        batch_size: int = 1,
        tolerance: float = TOLERANCE,
        restarts: int | None = None,
        sampling: str | None = None,
        margin: Margin = None,
    ) -> None:
        budget, batch_size = (
            whole_number(budget, "budget", 1),
            whole_number(batch_size, "batch_size", 1),
        )
        self._source = source = read_model(model)
        source.refuse_contradictions()
        if not source.compiled.has_objective:
            raise ValueError(
                "The model has no active objective. Add one; to seek any feasible point, "
                "Objective(expr=0) will do."
            )
        problem = BlackBoxProblem(source.nlp_to_search, source.boxes, checked_tolerance(tolerance))
        self._driver = Driver(
            problem,
            self._strategy(problem, strategy, restarts, sampling, margin),
            SearchSettings(strategy, budget, seed, batch_size),
            source.identity,
            runs_in(data, problem),
            journal,
        )

    def ask(self) -> list[Call]:
        """The runs that are wanted now, or an empty list once the search has ended.

        Each has `.inputs`, and `.black_box` for its block's name. Asking again gives those that
        have not been told yet. There can be more than `batch_size`, as in the first design.
        """
        self._driver.advance()
        return [Call(call.black_box, call.inputs.copy()) for call in self._driver.pending]

    def tell(self, call: Call | ArrayLike, outputs: Any) -> None:
        """Report one run, in any order.

        Args:
            call: One of the calls from `ask`, or its inputs.
            outputs: What the black box's function would return. None or NaN is a failed run.
        """
        self._driver.advance()
        self._driver.record(self._pending(call), outputs)

    def result(self) -> OptimizationResult:
        """Load the best point so far into the model, and return the result."""
        driver = self._driver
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

    def __repr__(self) -> str:
        driver = self._driver
        told = max(driver.so_far().calls.values(), default=0)
        budget = driver.settings.budget
        return f"AskTell({told} of {budget} runs told, {len(driver.pending)} wanted)"

    def _strategy(
        self,
        problem: BlackBoxProblem,
        name: str,
        restarts: int | None,
        sampling: str | None,
        margin: Margin,
    ) -> Callable[[History], Search[StrategyResult]]:
        problem.region  # noqa: B018 - an unbounded or empty one raises before a journal is made
        if name == "one_shot":
            _refuse_options(name, restarts=restarts)
            method = checked_method("adaptive" if sampling is None else sampling)
            region = widened(
                problem, self._source.compiled.variables, margin, DEFAULT_MARGINS[method]
            )
            return lambda history: one_shot(history, method, region)
        if name != "refine":
            raise ValueError(f"There is no strategy {name!r}. Choose 'refine' or 'one_shot'.")
        _refuse_options(name, sampling=sampling, margin=margin)
        options = {} if restarts is None else {"restarts": whole_number(restarts, "restarts", 0)}

        def refining(history: History) -> Search[StrategyResult]:
            return StrategyResult((yield from refine(history, **options)))

        return refining

    def _pending(self, told: Call | ArrayLike) -> Call:
        try:
            inputs = np.ravel(told.inputs if isinstance(told, Call) else told).astype(np.float64)
        except (TypeError, ValueError):
            raise TypeError(
                f"tell takes one call from ask(), or its inputs as numbers, not {told!r}."
            ) from None
        matches = [
            call
            for call in self._driver.pending
            if call.black_box == getattr(told, "black_box", call.black_box)
            and call.inputs.shape == inputs.shape
            and np.allclose(call.inputs, inputs, rtol=_ROUNDING, atol=0.0)
        ]
        if not matches:
            raise ValueError(
                f"No run is wanted at {inputs.tolist()}: it was told already, or never asked for. "
                "Pass a call from ask(), or its inputs to seven digits. Other runs go in data=."
            )
        if len({call.black_box for call in matches}) > 1:
            raise ValueError(
                f"Several black boxes are wanted at {inputs.tolist()}. Pass the call from ask()."
            )
        return min(matches, key=lambda call: np.abs(call.inputs - inputs).sum())


def _refuse_options(strategy: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"The strategy {strategy!r} does not use {name}. Leave it out.")
