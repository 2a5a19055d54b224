"""The optimum of a model with black boxes, within a budget of calls."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from pyomo_mlfp.blackbox.execution.runner import Runner
from pyomo_mlfp.blackbox.problem import TOLERANCE
from pyomo_mlfp.optimization.ask_tell import AskTell
from pyomo_mlfp.optimization.result import OptimizationResult
from pyomo_mlfp.sampling.margin import Margin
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
    restarts: int | None = None,
    sampling: str | None = None,
    margin: Margin = None,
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
        restarts: For `"refine"`: stop once this many searches in a row, in other basins, have
            found nothing better. By default 3; with 0 it stops when it first converges.
        sampling: For `"one_shot"`: the method of `sample`, by default `"adaptive"`.
        margin: For `"one_shot"`: the margin of `sample`. The answer is always within the bounds.

    Returns:
        The true `.objective`, `.feasible`, `.n_evaluations`, `.history` and more.
    """
    runner = Runner(executor, batch_size, time_limit)
    search = AskTell(
        model,
        budget,
        seed=seed,
        strategy=strategy,
        data=data,
        journal=journal,
        batch_size=runner.batch_size,
        tolerance=tolerance,
        restarts=restarts,
        sampling=sampling,
        margin=margin,
    )
    with search._driver.rescuing():
        runner.finish(search._driver)
        return search.result()
