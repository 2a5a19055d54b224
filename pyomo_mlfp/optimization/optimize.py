"""The optimum of a model with black boxes, within a budget of calls."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from pyomo_mlfp.blackbox.driver import SearchSettings
from pyomo_mlfp.blackbox.execution.runner import Runner
from pyomo_mlfp.blackbox.problem import TOLERANCE
from pyomo_mlfp.optimization.result import OptimizationResult
from pyomo_mlfp.optimization.search import Optimization
from pyomo_mlfp.training.dataset import Dataset


def optimize(
    model: Any,
    budget: int,
    *,
    seed: int | None = None,
    strategy: str = "refine",
    data: Dataset | Mapping[Any, Dataset] | None = None,
    journal: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    time_limit: float | None = None,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> OptimizationResult:
    """Optimise a model with `BlackBoxBlock`s, and load the best point that they confirmed.

    After an error or Ctrl-C the model is as it was, and a note on the exception names the file
    that holds the finished runs.

    Args:
        model: A Pyomo model with one objective. The black boxes' inputs need finite bounds.
        budget: The most calls of each black box. Failed runs and those in `journal` count.
        seed: The same seed repeats the search. With None, a journal's own seed or a new one.
        strategy: `"refine"` solves, runs and refits in a trust region until it converges.
            `"one_shot"` is the paper's: sample, fit a network, solve, verify.
        data: Earlier runs to start from, free of charge: a `Dataset`, or with several black boxes
            a dict of them by block or name.
        journal: A file that keeps each run as it ends. The same call resumes from it.
        executor: A `concurrent.futures.Executor` for parallel runs.
        batch_size: How many runs to make at once. By default the executor's number of workers.
        time_limit: The seconds after which one run counts as failed.
        tolerance: The largest violation of a constraint that counts as feasible.
        **options: The strategy's own. `"refine"` stops once `restarts` searches in a row, in other
            basins, have found nothing better: by default 3, and with 0 when it first converges.
            `"one_shot"` takes `sampling` and `margin`, the `method` and `margin` of `sample`.

    Returns:
        The true `.objective`, `.feasible`, `.n_evaluations`, `.history` and more.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: (x[0] - 0.3) ** 2, inputs=[m.x], outputs=["y"])
        >>> m.cost = pyo.Objective(expr=m.plant.outputs["y"])
        >>> result = mlfp.optimize(m, budget=10, seed=0)
        >>> round(m.x.value, 3)
        0.3
    """
    runner = Runner(executor, batch_size, time_limit)
    settings = SearchSettings(strategy, budget, seed, runner.batch_size)
    optimization = Optimization(model, settings, options, data, journal, tolerance)
    with optimization.driver.saving_on_error():
        runner.finish(optimization.driver)
        return optimization.load_result()
