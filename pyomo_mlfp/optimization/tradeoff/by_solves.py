"""The front of a model without black boxes, from one solve for each scalarization."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.opt import SolverFactory, check_optimal_termination

from pyomo_mlfp.optimization.tradeoff.planner import FeasiblePoint, FrontPlanner
from pyomo_mlfp.optimization.tradeoff.scalarized import ScalarizedModel


def solve_front(
    scalarized: ScalarizedModel,
    planner: FrontPlanner,
    solver: Any,
    options: Mapping[str, Any],
) -> str:
    """Fill the planner's `points`, whose states are snapshots. Returns a note on the solves."""
    solver, model = SolverFactory(solver) if isinstance(solver, str) else solver, scalarized.model
    own_start, failures, n_solves = scalarized.snapshot(), [], 0

    def solve(weights: Any, limits: Any, start: FeasiblePoint | None) -> None:
        nonlocal n_solves
        n_solves += 1
        scalarized.set(weights, limits)
        scalarized.restore(own_start if start is None else start.state)
        results = solver.solve(model, load_solutions=False, options=options)
        verdict = str(results.solver.termination_condition)
        if verdict == "userInterrupt":
            raise KeyboardInterrupt
        if check_optimal_termination(results):
            model.solutions.load_from(results)
            planner.points.append(
                FeasiblePoint(scalarized.objective_values(), scalarized.snapshot())
            )
        elif verdict == "unbounded":
            name = scalarized.goals[int(np.argmax(np.isinf(limits) * weights))].name
            raise ValueError(f"The objective '{name}' is unbounded. Add bounds or constraints.")
        # With three objectives, limits that nothing meets are to be expected.
        elif verdict != "infeasible" or not np.isfinite(limits).any():
            failures.append(f"{verdict}. {results.solver.message}")

    # The optimum of each objective alone shows their scales.
    for weights in np.eye(len(scalarized.goals)):
        solve(weights, np.full(len(weights), np.inf), None)
    for problem in planner.scalarizations() if planner.points else ():
        solve(problem.weights, problem.limits, problem.best(planner.points, 0.0))
    note = f"It took {n_solves} solves."
    return note + (
        f" {len(failures)} did not converge, the first as {failures[0]}" if failures else ""
    )
