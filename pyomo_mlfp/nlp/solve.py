"""The feasible-path method, from a whole problem to its solution."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.full import FullSpace
from pyomo_mlfp.nlp.path.programs import PathProgram
from pyomo_mlfp.nlp.path.result import expand, outer_multipliers
from pyomo_mlfp.nlp.path.simulation import plan_simulation
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.program import Solution
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import minimize


def solve(
    problem: Problem,
    settings: Settings,
    *,
    multipliers: Array | None = None,
    bound_multipliers: Array | None = None,
) -> Solution:
    """Solve `problem`. The multipliers of an earlier solution make the start a warm one."""
    with np.errstate(all="ignore"):
        simulation = plan_simulation(FullSpace(problem))
        start = np.clip(problem.start, problem.lower, problem.upper)
        program = PathProgram(simulation, start)
        if multipliers is not None:
            multipliers = outer_multipliers(program, multipliers, bound_multipliers)
        return expand(program, minimize(program, settings, multipliers=multipliers))
