"""Whole solves of deeply nested expressions, beside Pyomo's `cyipopt`."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import pyomo.environ as pyo

from pyomo_mlfp.compiler.formulas import formula

Step = Callable[[Any, Any], Any]
NESTED: Step = lambda x, u: 0.99 * pyo.sin(x + u)  # noqa: E731
# Pyomo's NL writer takes time exponential in the length of this one, so it has no peer.
SHARED: Step = lambda x, u: x + 0.01 * pyo.sin(x) * u  # noqa: E731


def steering_model(step: Step, length: int) -> Any:
    """Steer the last state to a target, at a small cost for each control."""
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(length), bounds=(-1, 1), initialize=0.1)
    state = 0.5
    for control in m.u.values():
        state = step(state, control)
    m.cost = pyo.Objective(expr=(state - 0.7) ** 2 + 0.01 * sum(u**2 for u in m.u.values()))
    return m


def solve_seconds(step: Step, length: int, solver: str) -> tuple[float, float]:
    """The least processor time of three first solves, and the objective."""
    times = []
    for _ in range(3):
        m = steering_model(step, length)
        formula.cache_clear()
        began = time.process_time()
        results = pyo.SolverFactory(solver).solve(m)
        times.append(time.process_time() - began)
        pyo.assert_optimal_termination(results)
    return min(times), results.problem.upper_bound


def recursion_rows() -> Iterator[list[str]]:
    """For each case: its name, the solver, ms, the ratio to the first row, and the objective."""
    cases = [("nested", NESTED, 500, solver) for solver in ("cyipopt", "mlfp", "mlfp_ipopt")]
    cases += [("shared", SHARED, length, "mlfp") for length in (200, 400, 800)]
    peer = 0.0
    for name, step, length, solver in cases:
        seconds, objective = solve_seconds(step, length, solver)
        peer = peer or seconds
        numbers = f"{seconds * 1e3:.0f}", f"{seconds / peer:.2f}", f"{objective:.8f}"
        yield [f"{name}, {length} steps", solver, *numbers]
