"""Optimisation with the user making the calls."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp.blackbox.runs import Call
from pyomo_mlfp.blackbox.settings import SearchSettings
from pyomo_mlfp.optimization.result import OptimizationResult
from pyomo_mlfp.optimization.search import Optimization
from pyomo_mlfp.training.dataset import Dataset

# Inputs that went through a text file with seven digits still name their call.
_ROUNDING = 1e-6


class AskTell:
    """`optimize` for a simulator that Python cannot call: you make the runs.

    The black boxes' functions are never called, so any placeholder will do. With a journal, a
    new `AskTell` in a new process asks for the same points and takes their results. The arguments
    are those of `optimize`; `batch_size` is how many runs you can make at once.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: (x[0] - 0.3) ** 2, inputs=[m.x], outputs=["y"])
        >>> m.cost = pyo.Objective(expr=m.plant.outputs["y"])
        >>> search = mlfp.AskTell(m, budget=10, seed=0)
        >>> while calls := search.ask():
        ...     search.tell(calls[0], (calls[0].inputs[0] - 0.3) ** 2)
        >>> round(search.result().inputs["x"], 3)
        0.3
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
        asynchronous: bool = False,
        tolerance: float | None = None,
        target: float | None = None,
        **options: Any,
    ) -> None:
        settings = SearchSettings(strategy, budget, seed, batch_size, asynchronous)
        self._optimization = Optimization(
            model, settings, options, data, journal, tolerance, target
        )
        self._driver = self._optimization.driver

    def ask(self) -> list[Call]:
        """The runs that are wanted now, or an empty list once the search has ended.

        Each has `.inputs`, and `.black_box` for its block's name. Asking again gives those that
        have not been told yet. There can be more than `batch_size`, as in the first design.

        With `asynchronous=True` there are at most `batch_size`, and a new one comes as soon as one
        is told. Calls at the same point are equal, so `call not in started` finds the new ones.
        """
        if not self._goes_on():
            return []
        settings = self._driver.settings
        calls = self._driver.pending[: settings.batch_size if settings.asynchronous else None]
        return [Call(call.black_box, call.inputs.copy()) for call in calls]

    def tell(self, call: Call | ArrayLike, outputs: Any) -> None:
        """Report one run, in any order.

        Args:
            call: One of the calls from `ask`, or its inputs.
            outputs: What the black box's function would return. None or NaN is a failed run.
        """
        if not self._driver.wanted:
            self._goes_on()
        self._driver.record(self._pending(call), outputs)

    def result(self) -> OptimizationResult:
        """Load the best point so far into the model, and return the result."""
        self._goes_on()
        return self._optimization.load_result()

    def __repr__(self) -> str:
        driver = self._driver
        told = max(driver.so_far().calls.values(), default=0)
        budget = driver.settings.budget
        return f"AskTell({told} of {budget} runs told, {len(driver.pending)} wanted)"

    def _goes_on(self) -> bool:
        """Let the strategy take in what was told, unless the target is reached."""
        if self._optimization.wants_to_stop(after_run=False):
            return False
        self._driver.advance()
        return True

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
