"""A global search, from a whole problem to a point with a proven bound."""

import math
from dataclasses import fields, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.branching.discrete import ALWAYS, BoundedSolution, DiscreteStructure
from pyomo_mlfp.nlp.branching.spatial.implied_bounds import implied_bounds
from pyomo_mlfp.nlp.branching.spatial.incumbent import Incumbent, solve_locally
from pyomo_mlfp.nlp.branching.spatial.progress import ProgressTable
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem
from pyomo_mlfp.nlp.branching.spatial.search import GlobalSearch
from pyomo_mlfp.nlp.branching.spatial.settings import GlobalSettings
from pyomo_mlfp.nlp.expression_graph import ExpressionGraph
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.surrogates.bounds.enclosure import Interval


def solve_globally(
    problem: Problem,
    graph: ExpressionGraph,
    discrete: DiscreteStructure | None,
    settings: GlobalSettings,
) -> BoundedSolution:
    """Solve `problem`, whose algebra is `graph`, to the settings' gap.

    Raises:
        ValueError: A link's function has no bounds, or a variable to branch on is unbounded.
    """
    deadline, table = Deadline(settings.time_limit), ProgressTable(settings)
    # The products are small. A second thread can save little, and on a busy machine costs tenfold.
    with np.errstate(all="ignore"), _thread_pools().limit(limits=1, user_api="blas"):
        reduced, first = _reduced(problem, graph, discrete or _all_continuous(problem))
        incumbent = Incumbent(reduced, settings, deadline)
        search = GlobalSearch(reduced, incumbent, table)
        stop = None
        try:
            if first is not None:
                incumbent.accept(first, is_polished=True)
            incumbent.sample_start()
            table.begin(f"Branching on {len(reduced.lower)} of {len(problem.start)} variables.")
            search.run(deadline)
            if deadline.has_passed:
                stop = Status.TIME_LIMIT
            else:
                incumbent.polish()
        except KeyboardInterrupt:
            stop = Status.INTERRUPTED
    solution = _result(reduced, incumbent, search, stop, settings.sense)
    table.update(search.n_nodes, "", solution.bound, incumbent.objective, always=True)
    table.say(solution.message)
    return solution


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes milliseconds."""
    return ThreadpoolController()


def _all_continuous(problem: Problem) -> DiscreteStructure:
    rows, links = (np.full(len(part), ALWAYS) for part in (problem.constraint_lower, problem.links))
    return DiscreteStructure(rows[:0], rows, links, np.zeros(len(rows), dtype=bool))


def _reduced(
    problem: Problem, graph: ExpressionGraph, discrete: DiscreteStructure
) -> tuple[ReducedProblem, Solution | None]:
    """The problem on a finite box; and a feasible point, if it took one to find that box."""

    def unbounded(reduced: ReducedProblem) -> list[int]:
        return reduced.independent[~np.isfinite(reduced.upper - reduced.lower)].tolist()

    reduced = ReducedProblem(problem, graph, discrete, Interval(problem.lower, problem.upper))
    first = None
    if unbounded(reduced):
        known = implied_bounds(problem, graph, discrete, math.inf)
        reduced = ReducedProblem(problem, graph, discrete, known)
    if unbounded(reduced):
        # The objective of any feasible point bounds a variable such as the t of `min t, t >= f`.
        bounds = np.array([problem.lower, problem.upper])
        first = solve_locally(problem, discrete, problem.start, bounds, Deadline(None))
        if first.feasible and first.status is not Status.UNBOUNDED:
            cutoff = first.objective + 1e-6 * abs(first.objective)
            known = implied_bounds(problem, graph, discrete, cutoff)
            reduced = ReducedProblem(problem, graph, discrete, known)
    if columns := unbounded(reduced):
        names = ", ".join(f"'{problem.variable_names[column]}'" for column in columns[:5])
        raise ValueError(
            f"A global search has to branch on {names}{', ...' * (len(columns) > 5)}, which the "
            "model leaves unbounded. Give each a finite lower and upper bound, or fix it."
        )
    return reduced, first


def _result(
    reduced: ReducedProblem,
    incumbent: Incumbent,
    search: GlobalSearch,
    stop: Status | None,
    sense: int,
) -> BoundedSolution:
    problem, best = reduced.problem, incumbent.best
    bound = search.bound
    figures = "No feasible point was found."
    if best is not None:
        gap = best.objective - bound
        figures = f"The objective is {sense * best.objective:.8g}, with a gap of {gap:.2g}."
    if best is not None and search.is_closed:
        status, message = Status.OPTIMAL, f"The optimum is global. {figures}"
    elif bound == math.inf:
        status, message = (
            Status.INFEASIBLE,
            "The model is infeasible: no point meets all its constraints.",
        )
    elif stop is not None:
        status = stop
        message = f"Stopped ({stop.value}) with the bound {sense * bound:.8g}. {figures}"
    else:
        status = Status.STALLED
        message = f"The bound stays at {sense * bound:.8g}{_place(reduced, search)}. {figures}"
        message += " Exclude any pole or jump there by a bound, or allow a larger gap."
    if best is None:
        rows, columns = np.zeros(len(problem.constraint_lower)), np.zeros(len(problem.start))
        best = Solution(
            status, "", problem.start, math.nan, rows, rows, columns, math.inf, False, 0
        )
    best = replace(best, status=status, message=message, iterations=search.n_nodes)
    return BoundedSolution(**{f.name: getattr(best, f.name) for f in fields(Solution)}, bound=bound)


def _place(reduced: ReducedProblem, search: GlobalSearch) -> str:
    if search.boxes.obstacle is None:
        return ""
    pairs = list(zip(reduced.independent.tolist(), search.boxes.obstacle, strict=True))[:8]
    return " near " + ", ".join(f"{reduced.problem.variable_names[c]} = {v:.6g}" for c, v in pairs)
