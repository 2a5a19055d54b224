"""Running a black box at points that the model says are worth it."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.driver import Driver
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.execution.runner import Runner
from pyomo_mlfp.blackbox.feasibility import Tolerance
from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.prior_runs import runs_in
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.pyomo_model import BlackBoxModel, read_model
from pyomo_mlfp.blackbox.settings import SearchSettings, whole_number
from pyomo_mlfp.blackbox.start import start_design
from pyomo_mlfp.modeling.black_box import BlackBoxBlock
from pyomo_mlfp.sampling.margin import Margin, widened
from pyomo_mlfp.sampling.methods import DEFAULT_MARGINS, checked_method, sampled
from pyomo_mlfp.sampling.samples import samples_of
from pyomo_mlfp.training.dataset import Dataset


def sample(
    block: BlackBoxBlock | Sequence[BlackBoxBlock],
    n: int,
    method: str = "adaptive",
    *,
    seed: int | None = None,
    margin: Margin = None,
    data: Dataset | Mapping[Any, Dataset] | None = None,
    journal: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    time_limit: float | None = None,
    asynchronous: bool = False,
) -> Any:
    """Call a black box at most `n` times, and return its runs. The model is not changed.

    Bounds, fixed inputs, constraints and the objective come from the block's model. Every point
    satisfies the constraints that can be checked without a run. Other black boxes that feed this
    one, or that `"adaptive"` needs to judge a point, are predicted if they have a surrogate and
    are run if not. List them in `block` to get their runs too.

    `"adaptive"` first runs the values that you gave the Vars. After it, the block's next
    `set_surrogate` moves the inputs to the best sample.

    Args:
        block: A `BlackBoxBlock` of a model, or a list of them.
        n: The most calls of each black box. Failed runs and those in `journal` count.
        method: `"adaptive"` gathers the points where the model is feasible and its objective
            good. `"lhs"` (a Latin hypercube) and `"sobol"` spread them evenly.
        seed: The same seed gives the same points. With None, a journal's own seed or a new one.
        margin: How far to sample beyond each bound, as a share of the range: a number, a list, or
            a dict by name. By default 0.05 for `"adaptive"`, else 0. It stays within a variable's
            domain and never reaches across zero.
        data: Earlier runs to go on from, as for `optimize`. They are part of the result.
        journal: A file that keeps each run as it ends. The same call resumes from it.
        executor: A `concurrent.futures.Executor` for parallel runs.
        batch_size: How many runs to make at once. By default the executor's number of workers.
        time_limit: The seconds after which one run counts as failed.
        asynchronous: Give a free worker a new point at once. The points then depend on the timing.

    Returns:
        A `Dataset`, or a list of them for a list of blocks. Its `feasible` tells for each row of
        `X` whether the model's constraints held, and `plots.samples` draws it.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(range(2), bounds=(0, 1))
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: x[0] * x[1], inputs=m.x, outputs=["y"])
        >>> mlfp.sample(m.plant, 8, "lhs", seed=0).X.shape
        (8, 2)
    """
    blocks: list[Any] = list(block) if isinstance(block, list | tuple) else [block]
    source = _read(blocks)
    runner = Runner(executor, batch_size, time_limit)
    settings = SearchSettings(
        checked_method(method), whole_number(n, "n", 1), seed, runner.batch_size, asynchronous
    )
    values = source.starting_values(repeatable=seed is not None or journal is not None)
    problem = _problem_of(
        source, values.start, {item.name for item in blocks}, judges=method == "adaptive"
    )
    region = widened(problem, source.compiled.variables, margin, DEFAULT_MARGINS[method])
    driver = Driver(
        problem,
        lambda history: sampled(history, method, region, history.remaining),
        settings,
        source.identity,
        runs_in(data, problem),
        journal,
        start_design(problem, values.given) if method == "adaptive" else None,
    )
    with driver.saving_on_error():
        runner.finish(driver)
    history = driver.history.as_reported()
    if method == "adaptive":
        _remember_best(source, history, blocks)
    boxes = {box.name: box for box in problem.boxes}
    results = [samples_of(history, boxes[item.name], driver.outcome) for item in blocks]
    return results if isinstance(block, list | tuple) else results[0]


def _remember_best(source: BlackBoxModel, history: History, blocks: list[BlackBoxBlock]) -> None:
    """Tell the blocks where `set_surrogate` is to start the next solve."""
    best = history.best
    if best is None or not best.within_bounds or not source.compiled.has_objective:
        return
    variables = [source.compiled.variables[column] for column in history.problem.design]
    for block in blocks:
        block.best_sample = [
            (variable, variable.value, value)
            for variable, value in zip(variables, best.design.tolist(), strict=True)
        ]


def _read(blocks: list[Any]) -> BlackBoxModel:
    if not blocks or not all(isinstance(block, BlackBoxBlock) for block in blocks):
        kinds = ", ".join(type(block).__name__ for block in blocks) or "an empty list"
        raise TypeError(f"sample takes a BlackBoxBlock or a list of them, not {kinds}.")
    if blocks[0].parent_block() is None:
        raise ValueError("The black box is part of no model. Add it to one: m.plant = block.")
    source = read_model(blocks[0].model())
    source.refuse_contradictions()
    for block in blocks:
        if source.blocks.get(block.name) is not block:
            raise ValueError(
                f"The black box '{block.name}' is not an active part of the model. Activate it, "
                "and sample the blocks of one model at a time."
            )
    return source


def _problem_of(
    source: BlackBoxModel, start: Array, wanted: set[str], *, judges: bool
) -> BlackBoxProblem:
    """The problem of the `wanted` black boxes, and of those that they cannot do without."""
    nlp, integer = replace(source.compiled.problem, start=start), source.integer
    boxes = [b for b in source.boxes if b.name in wanted or source.blocks[b.name].surrogate is None]
    if judges:
        return BlackBoxProblem(nlp, boxes, integer, Tolerance())
    order = EvaluationOrder(nlp, [nlp.links.index(box.link) for box in boxes], integer)
    needed = set(
        order.upstream(int(c) for b in boxes if b.name in wanted for c in b.link.outputs.flat)
    )
    idle = [box.link for box in boxes if needed.isdisjoint(box.link.outputs.flat)]
    nlp = replace(nlp, links=tuple(link for link in nlp.links if link not in idle))
    return BlackBoxProblem(
        nlp, [box for box in boxes if box.link not in idle], integer, Tolerance(), solves=False
    )
