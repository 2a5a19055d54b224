"""The optimum of a model with black boxes, within a budget of calls."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from pyomo_mlfp.blackbox.execution.runner import Runner
from pyomo_mlfp.blackbox.settings import SearchSettings
from pyomo_mlfp.optimization.result import OptimizationResult
from pyomo_mlfp.optimization.search import Callback, Optimization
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
    asynchronous: bool = False,
    tolerance: float | None = None,
    callback: Callback | None = None,
    target: float | None = None,
    **options: Any,
) -> OptimizationResult:
    """Optimise a model with `BlackBoxBlock`s, and load the best point that they confirmed.

    If you gave the Vars values, that design is run first, and the answer is no worse than it.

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
        asynchronous: Give a free worker a new point at once, and do not wait for a whole batch.
            The path then depends on the runs' timing.
        tolerance: The largest violation of a constraint that counts as feasible, in its own units.
            By default a millionth of the size of its terms, at most.
        callback: Called after each run with the result so far. A true return stops the search.
        target: Stop at a feasible run whose objective is at least this good.
        **options: The strategy's own. `"refine"` stops once `restarts` searches in a row, in other
            basins, have found nothing better: with 0 when it first converges. By default `3 w^2`,
            for `w` distinct optima seen, so a problem with many optima uses its whole budget.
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
    settings = SearchSettings(strategy, budget, seed, runner.batch_size, asynchronous)
    optimization = Optimization(
        model, settings, options, data, journal, tolerance, target, callback
    )
    with optimization.driver.saving_on_error():
        runner.finish(optimization.driver, optimization)
        return optimization.load_result()
