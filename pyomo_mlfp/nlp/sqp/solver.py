"""A whole run of the SQP method: the loop of `driver.py`, inside the recoveries."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Program, Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import messages
from pyomo_mlfp.nlp.sqp.recovery.new_starts import solve_again_off_bounds, solve_with_new_starts
from pyomo_mlfp.nlp.sqp.run_state import RunState


def minimize(program: Program, settings: Settings, *, multipliers: Array | None = None) -> Solution:
    """Find a local minimum of `program`; `multipliers`, one for each row, give a warm start."""
    run = RunState(program, settings)
    is_crossed = (program.constraint_lower > program.constraint_upper).any()
    if is_crossed or (program.lower > program.upper).any():
        return run.solution(messages.CROSSED_BOUNDS)
    try:
        with np.errstate(all="ignore"):
            solution = solve_with_new_starts(run, multipliers)
            if solution.status is Status.OPTIMAL and run.may_have_shut_down:
                return solve_again_off_bounds(run, solution)
            return solution
    except KeyboardInterrupt:
        return run.solution(messages.INTERRUPTED)
