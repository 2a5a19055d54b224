"""A local search that ends only when no neighbouring choice of the integers is better.

A model fitted at one choice says little about the next, so each neighbour gets a true run, and a
search of the continuous inputs for as long as that promises to beat the optimum.
"""

from collections.abc import Sequence

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import Search
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.refine.local_result import LocalResult, StopReason
from pyomo_mlfp.optimization.refine.local_search import LocalSearch
from pyomo_mlfp.optimization.refine.merit import has_value, is_better
from pyomo_mlfp.optimization.refine.subproblem import Subproblem
from pyomo_mlfp.optimization.refine.tools import SearchTools

_NEIGHBOUR_RADIUS = 0.15


def search_with_integers(
    tools: SearchTools, start: Trial, radius: float, earlier: Sequence[LocalResult]
) -> Search[LocalResult]:
    """Search from `start`, and again from each neighbour that improves on where that ends."""
    tried: set[bytes] = set()
    while True:
        result = yield from LocalSearch(tools, start, radius, earlier).run()
        best = tools.history.best or result.optimum
        is_best = not is_better(best, result.optimum, result.resolution)
        if not is_best or result.reason in (StopReason.KNOWN, StopReason.BUDGET):
            return result
        tried.add(_choice(tools, result.optimum.design))
        for expected in _neighbours(tools, result.optimum, tried):
            if not tools.history.remaining:
                return result._replace(reason=StopReason.BUDGET)
            tried.add(_choice(tools, expected.design))
            found = yield from _search_neighbour(tools, expected, result)
            if found is not None and is_better(found, result.optimum, result.resolution):
                start, radius = found, _NEIGHBOUR_RADIUS
                break
        else:
            return result


def _neighbours(tools: SearchTools, optimum: Trial, tried: set[bytes]) -> list[Trial]:
    """The best trial that the models expect at each neighbouring choice, the best first."""
    geometry, problem = tools.geometry, tools.history.problem
    designs = geometry.integer_neighbours(optimum.design)
    if not (designs := [design for design in designs if _choice(tools, design) not in tried]):
        return []
    models, expected = tools.fitters.fit(optimum), []
    for design in designs:
        box = geometry.around(design, _NEIGHBOUR_RADIUS, integer_steps=0)
        centre = problem.predict(design, [model.predictor for model in models])
        subproblem = Subproblem(problem, geometry, models, centre, box, None)
        expected.append(subproblem.solve(subproblem.means, centre.x).expected)
    return sorted(expected, key=lambda trial: trial.rank)


def _search_neighbour(
    tools: SearchTools, expected: Trial, result: LocalResult
) -> Search[Trial | None]:
    first = yield from tools.scheduler.trial_at(expected.design, [expected.objective])
    if not has_value(first):
        return None
    if tools.geometry.region.integer.all():
        return first
    search = LocalSearch(tools, first, _NEIGHBOUR_RADIUS, [result], holds_integers=True)
    return (yield from search.run()).optimum


def _choice(tools: SearchTools, design: Array) -> bytes:
    return (design[tools.geometry.region.integer] + 0.0).tobytes()
