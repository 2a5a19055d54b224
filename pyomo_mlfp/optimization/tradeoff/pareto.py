"""The trade-off between two or more objectives."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from pyomo_mlfp.blackbox.driver import Driver
from pyomo_mlfp.blackbox.execution.runner import Runner
from pyomo_mlfp.blackbox.feasibility import Tolerance
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.prior_runs import runs_in
from pyomo_mlfp.blackbox.pyomo_model import read_model
from pyomo_mlfp.blackbox.settings import SearchSettings, whole_number
from pyomo_mlfp.blackbox.start import start_design
from pyomo_mlfp.compiler.components import active_components
from pyomo_mlfp.modeling.black_box import BlackBoxBlock
from pyomo_mlfp.optimization.result import one_or_all
from pyomo_mlfp.optimization.tradeoff.by_runs import FrontSearch
from pyomo_mlfp.optimization.tradeoff.by_solves import solve_front
from pyomo_mlfp.optimization.tradeoff.front import ParetoFront, ParetoPoint
from pyomo_mlfp.optimization.tradeoff.planner import FrontPlanner
from pyomo_mlfp.optimization.tradeoff.scalarized import ScalarizedModel, read_goals
from pyomo_mlfp.sampling.samples import samples_of
from pyomo_mlfp.training.dataset import Dataset

_DEFAULT_POINTS = 10
# A surrogate has local optima, and a front of local optima can be far from the true one.
_DEFAULT_STARTS = 8


def pareto(
    model: Any,
    objectives: Any,
    budget: int | None = None,
    *,
    n_points: int | None = None,
    seed: int | None = None,
    solver: Any = None,
    options: Mapping[str, Any] | None = None,
    data: Dataset | Mapping[Any, Dataset] | None = None,
    journal: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    time_limit: float | None = None,
    asynchronous: bool = False,
    tolerance: float | None = None,
) -> ParetoFront:
    """Find points at which no objective can improve but at the cost of another.

    Without a `budget` the model is solved as it stands, on its surrogates. With one, its black
    boxes are run, and every point of the front is a true run. The model is not changed.

    Args:
        model: A Pyomo model. Its own objectives count only if they are in `objectives`.
        objectives: A list, or a dict by name, of two or more: `Objective`s, active or not;
            expressions to minimise; or pairs such as `(expression, pyo.maximize)`.
        budget: The most calls of each black box, for the whole front.
        n_points: How many points to seek. By default 10, and fewer for a small budget.
        seed: The same seed repeats the search.
        solver: Without a budget: a solver or its name, by default `"mlfp"` with 8 starts.
        options: Without a budget: that solver's options.
        data: With a budget: as for `optimize`.
        journal: Likewise.
        executor: Likewise.
        batch_size: Likewise.
        time_limit: Likewise.
        asynchronous: Likewise.
        tolerance: Likewise.

    Returns:
        A sequence of points. Each has `.objectives`, `.inputs` and `.load()`. The front's own
        `.objectives` is an array, and `plots.pareto` draws it.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 2))
        >>> front = mlfp.pareto(m, {"cost": m.x**2, "yield": (m.x, pyo.maximize)}, n_points=3)
        >>> len(front), round(front[-1].objectives["cost"], 3)
        (3, 4.0)
        >>> front[-1].load()
        >>> round(m.x.value, 3)
        2.0
    """
    goals = read_goals(objectives)
    if n_points is not None:
        n_points = whole_number(n_points, "n_points", len(goals))
    scalarized = ScalarizedModel(model, goals)
    if budget is None:
        unused: dict[str, Any] = {
            "data": data,
            "journal": journal,
            "executor": executor,
            "batch_size": batch_size,
            "time_limit": time_limit,
            "asynchronous": asynchronous or None,
            "tolerance": tolerance,
        }
        _refuse(unused, "only with a budget")
        solver = "mlfp" if solver is None else solver
        return _by_solves(scalarized, n_points, seed, solver, options or {})
    _refuse({"solver": solver, "options": options}, "only without a budget")
    runner = Runner(executor, batch_size, time_limit)
    settings = SearchSettings("pareto", budget, seed, runner.batch_size, asynchronous)
    return _by_runs(scalarized, n_points, settings, runner, Tolerance(tolerance), data, journal)


def _by_solves(
    scalarized: ScalarizedModel,
    n_points: int | None,
    seed: int | None,
    solver: Any,
    options: Mapping[str, Any],
) -> ParetoFront:
    blocks = active_components(scalarized.model, discrete=True).grey_boxes
    black_boxes = [block for block in blocks if isinstance(block, BlackBoxBlock)]
    for block in black_boxes:
        if block.surrogate is None:
            raise ValueError(f"The model has the black box '{block.name}'. Give a budget of calls.")
    if solver == "mlfp":
        options = {"multistart": _DEFAULT_STARTS, **options}
        options = options if seed is None else {"seed": seed, **options}
    count = len(scalarized.goals)
    planner = FrontPlanner(count, n_points or max(_DEFAULT_POINTS, count))
    note = solve_front(scalarized, planner, solver, options)
    if black_boxes:
        note += " The black boxes' surrogates were used; with a budget they would be run."
    points = [
        _point(scalarized, p.values, {v.name: x for v, x in p.state if x is not None}, p.state)
        for p in planner.front()
    ]
    return _front(scalarized, points, note)


def _by_runs(
    scalarized: ScalarizedModel,
    n_points: int | None,
    settings: SearchSettings,
    runner: Runner,
    tolerance: Tolerance,
    data: Dataset | Mapping[Any, Dataset] | None,
    journal: str | os.PathLike[str] | None,
) -> ParetoFront:
    source = read_model(scalarized.model)
    source.refuse_contradictions()
    values = source.starting_values(repeatable=settings.seed is not None or journal is not None)
    problem = source.problem(values.start, tolerance)
    start, runs = start_design(problem, values.given), runs_in(data, problem)
    count = len(scalarized.goals)
    # A point takes about two runs for each input.
    n_trials = (settings.budget + len(runs)) // max(box.n_instances for box in problem.boxes)
    affordable = min(n_trials // (2 * len(problem.design) + 2), _DEFAULT_POINTS)

    def search(history: History) -> Search[tuple[FrontPlanner, str]]:
        planner = FrontPlanner(count, n_points or max(affordable, count + 1))
        return planner, (yield from FrontSearch(history, scalarized, source, planner).run())

    driver = Driver(problem, search, settings, source.identity, runs, journal, start)
    with driver.saving_on_error():
        runner.finish(driver)
    (planner, note), history, points = driver.outcome, driver.history.as_reported(), []
    for point in planner.front():
        source.compiled.load(point.state.x)
        inputs = dict(zip(problem.design_names, point.state.design.tolist(), strict=True))
        points.append(_point(scalarized, point.values, inputs, scalarized.snapshot()))
    samples = {box.name: samples_of(history, box) for box in problem.boxes}
    n_calls = max(history.calls.values(), default=0)
    return _front(scalarized, points, note, n_calls, one_or_all(samples, len(samples)))


def _point(
    scalarized: ScalarizedModel, minimised: Any, inputs: dict[str, float], snapshot: list[Any]
) -> ParetoPoint:
    pairs = zip(scalarized.goals, minimised.tolist(), strict=True)
    return ParetoPoint({goal.name: goal.sense * entry for goal, entry in pairs}, inputs, snapshot)


def _front(
    scalarized: ScalarizedModel, points: list[ParetoPoint], note: str, *runs: Any
) -> ParetoFront:
    goals = scalarized.goals
    lead = {0: "No feasible point was found. ", 1: "One point beats all others that were found. "}
    names, maximize = tuple(g.name for g in goals), tuple(g.sense < 0 for g in goals)
    return ParetoFront(tuple(points), names, maximize, lead.get(len(points), "") + note, *runs)


def _refuse(arguments: Mapping[str, Any], when: str) -> None:
    for name, given in arguments.items():
        if given is not None:
            raise ValueError(f"pareto uses {name} {when}. Leave it out.")
