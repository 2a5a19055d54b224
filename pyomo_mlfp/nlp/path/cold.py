"""Solving one block of the inner equations from initial values that may be poor."""

from collections.abc import Iterator

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.path.equations import Equations, State
from pyomo_mlfp.nlp.path.newton import Outcome, newton
from pyomo_mlfp.nlp.path.transient import continue_in_time, pair_up


def solve_block(equations: Equations, x: Array, deadline: float) -> State | None:
    outside = None
    for outcome in _attempts(equations, x):
        if outcome.converged:
            return outcome.state
    return outside


def _attempts(equations: Equations, x: Array) -> Iterator[Outcome]:
    state = equations.at(x)
    if state is not None:
        yield newton(state, box=equations.box, may_leave_box=True)
        yield continue_in_time(state, pair_up(state), equations.box, 300)
