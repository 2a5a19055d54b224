"""Solving a long chain of links again, from its last solution, in the full space.

Near a solution, a step in all variables at once misses the chain's equations only by its square,
so there is no need to converge them after each step. A run that takes more than a few steps goes
back to the path, so every result meets those equations.
"""

from collections.abc import Callable
from dataclasses import replace

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.ordering.steps import order_whole_links
from pyomo_mlfp.nlp.path.programs import full_space_program
from pyomo_mlfp.nlp.path.result import CUT_SHORT, WarmStart
from pyomo_mlfp.nlp.path.run import solve_program
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings

_FEWEST_OUTPUTS = 200
_MOST_STEPS = 6


def is_long_chain(space: FullSpace) -> bool:
    """Whether the links need a large iterative simulation that the user did not ask for."""
    return (
        space.problem.independent is None
        and space.outputs.size >= _FEWEST_OUTPUTS
        and space.has_curvature
        and space.is_smooth
        and order_whole_links(space.problem) is None
    )


def solve_warm_chain(
    space: FullSpace,
    start: Array,
    settings: Settings,
    warm: WarmStart,
    on_path: Callable[[Array, Settings, WarmStart], Solution],
) -> Solution:
    deadline = Deadline(settings.time_limit)
    few = replace(settings, max_iter=min(settings.max_iter, _MOST_STEPS))
    first = solve_program(full_space_program(space, start), few, warm)
    if first.status is Status.OPTIMAL:
        return first

    is_interrupted = first.status is Status.INTERRUPTED
    remaining = replace(
        settings,
        max_iter=0 if is_interrupted else settings.max_iter - first.iterations,
        time_limit=deadline.remaining,
    )
    if first.status in CUT_SHORT:
        start, warm = first.x, WarmStart.after(first)
    second = on_path(start, remaining, warm)
    if is_interrupted:
        second = replace(second, status=first.status, message=first.message)
    return replace(second, iterations=first.iterations + second.iterations)
