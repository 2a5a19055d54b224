"""Solving a long chain of links again, from its last solution, in the full space.

Near a solution, a step in all variables at once misses the chain's equations only by its square,
so there is no need to converge them after each step. A run that takes more than a few steps goes
back to the path, so every result meets those equations.
"""

from collections.abc import Callable
from dataclasses import replace

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.ordering.steps import order_whole_links
from pyomo_mlfp.nlp.path.phases import Phases
from pyomo_mlfp.nlp.path.programs import full_space_program
from pyomo_mlfp.nlp.path.result import CUT_SHORT
from pyomo_mlfp.nlp.program import Solution, Status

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
    space: FullSpace, start: Array, phases: Phases, on_path: Callable[[Array, Phases], Solution]
) -> Solution:
    with phases.limited_to(_MOST_STEPS):
        first = phases.minimize(full_space_program(space, start))
    if first.status is Status.OPTIMAL:
        return first
    if first.status is not Status.INTERRUPTED:
        return on_path(first.x if first.status in CUT_SHORT else start, phases)
    with phases.limited_to(0):
        return replace(on_path(first.x, phases), status=first.status, message=first.message)
