"""The feasible-path method, from a whole problem to its solution."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.full import FullSpace
from pyomo_mlfp.nlp.multistart import multistart
from pyomo_mlfp.nlp.path.layout import Layout
from pyomo_mlfp.nlp.path.run import WarmStart, follow_path
from pyomo_mlfp.nlp.path.simulation import plan_simulation
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution
from pyomo_mlfp.nlp.settings import Settings


def solve(
    problem: Problem,
    settings: Settings,
    *,
    multipliers: Array | None = None,
    bound_multipliers: Array | None = None,
) -> Solution:
    """Solve `problem`; the solution has an entry for each variable and each row of the algebra.

    The multipliers of an earlier solution make the first start a warm one.

    Raises:
        ValueError: The independent variables are too many, too few or a singular choice.
    """
    warm = None if multipliers is None else WarmStart(multipliers, bound_multipliers)
    simulation = plan_simulation(FullSpace(problem))

    def solve_from(start: Array, limits: Settings) -> Solution:
        nonlocal warm
        given, warm = warm, None
        start = np.minimum(np.maximum(start, problem.lower), problem.upper)
        # Trial points may overflow or leave a function's domain, which only shortens the step.
        with np.errstate(all="ignore"):
            return follow_path(simulation, start, limits, given)

    if settings.multistart <= 1:
        return solve_from(problem.start, settings)
    independent = Layout(simulation.space, simulation.partition).independent
    return multistart(solve_from, problem, independent, settings)
