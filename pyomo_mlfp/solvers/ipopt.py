"""IPOPT, through cyipopt, as a backend."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.compiler import CompiledModel
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.messages import worst_violations
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.solvers.backend import Backend, Log
from pyomo_mlfp.solvers.ipopt_callbacks import Callbacks
from pyomo_mlfp.solvers.ipopt_log import forwarded_output
from pyomo_mlfp.solvers.ipopt_options import configure
from pyomo_mlfp.solvers.options import SHARED_OPTIONS

# By IPOPT's return code. "Acceptable" (1) has not passed the KKT test, so it is not optimal.
_STATUSES = {
    0: Status.OPTIMAL,
    1: Status.STALLED,
    2: Status.INFEASIBLE,
    3: Status.STALLED,
    4: Status.UNBOUNDED,
    5: Status.INTERRUPTED,
    6: Status.OPTIMAL,
    -1: Status.ITERATION_LIMIT,
    -2: Status.STALLED,
    -3: Status.STALLED,
    -4: Status.TIME_LIMIT,
    -5: Status.TIME_LIMIT,
}
_ADVICE = {
    -10: " IPOPT takes no more equalities than variables; SolverFactory('mlfp') does.",
    -13: " Start the variables where every function and its derivatives are defined.",
}


def _cyipopt() -> ModuleType:
    try:
        import cyipopt
    except ImportError as error:
        raise ImportError(
            f"The solver 'mlfp_ipopt' needs cyipopt, which cannot be imported ({error}). Install "
            'it with: pip install "pyomo_mlfp[ipopt-wheel]" (an unofficial build), or '
            '"pyomo_mlfp[ipopt]" where Ipopt is installed. SolverFactory("mlfp") needs neither.'
        ) from error
    return cyipopt


def _solve(compiled: CompiledModel, options: Mapping[str, Any], log: Log | None) -> Solution:
    cyipopt, problem = _cyipopt(), compiled.problem
    space = FullSpace(problem)
    start = _start(compiled)
    callbacks = Callbacks(
        space, start, Deadline(options["time_limit"]), cyipopt.CyIpoptEvaluationError
    )
    solver = cyipopt.Problem(
        n=len(start),
        m=space.n_rows,
        problem_obj=callbacks,
        lb=problem.lower,
        ub=problem.upper,
        cl=space.constraint_lower,
        cu=space.constraint_upper,
    )
    configure(cyipopt, solver, space, options)
    multipliers = np.zeros(space.n_rows)
    try:
        with forwarded_output(solver, log, options.get("output_file")) as forward:
            callbacks.after_iteration = forward
            x, report = solver.solve(start)
    except KeyboardInterrupt:
        x, status, message = callbacks.last_iterate, Status.INTERRUPTED, "Interrupted."
    else:
        multipliers, code = report["mult_g"], report["status"]
        status = _STATUSES.get(code, Status.EVALUATION_FAILED)
        message = f"IPOPT: {report['status_msg'].decode()}{_ADVICE.get(code, '')}"
        if status is Status.INTERRUPTED and callbacks.ran_out_of_time:
            status, message = Status.TIME_LIMIT, "The time limit was reached. Raise it to go on."
    tolerance = float(options.get("constr_viol_tol", max(1e-6, options["tol"])))
    return _solution(space, x, multipliers, status, message, callbacks.iterations, tolerance)


def _start(compiled: CompiledModel) -> Array:
    """Outputs at their predictions, but for Vars that feed a block: a long chain may diverge."""
    problem = compiled.problem
    keep = np.zeros(len(problem.start), dtype=bool)
    for link in problem.links:
        keep[link.inputs] = True
    keep[list(compiled.translation.layout.helpers)] = False
    try:
        return forward_pass(problem, problem.start, keep=keep)
    except EvaluationError:
        return problem.start


def _solution(
    space: FullSpace,
    x: Array,
    multipliers: Array,
    status: Status,
    message: str,
    iterations: int,
    tolerance: float,
) -> Solution:
    point, rows = space.at(x), space.n_algebra_rows
    try:
        with np.errstate(all="ignore"):
            body = point.constraints
            excess = np.maximum(space.constraint_lower - body, body - space.constraint_upper)
            # From stationarity, since IPOPT gives none for a variable whose bounds are equal.
            entries = multipliers[space.jacobian_pattern.rows] * point.jacobian
            pull = point.gradient + np.bincount(space.jacobian_pattern.columns, entries, len(x))
    except EvaluationError:
        excess, pull = np.full(space.n_rows, np.nan), np.zeros(len(x))
    violation = float(np.max(excess, initial=0.0))
    if status is Status.INFEASIBLE:
        message += f" {worst_violations(space, x, point.constraints)}"
    return Solution(
        status=status,
        message=message,
        x=x,
        objective=point.objective,
        constraints=point.algebra_values[1],
        multipliers=multipliers[:rows],
        bound_multipliers=-pull,
        violation=violation,
        feasible=status is Status.OPTIMAL or violation <= tolerance,
        iterations=iterations,
    )


IPOPT = Backend(
    name="mlfp_ipopt",
    options=SHARED_OPTIONS,
    passes_others_on=True,
    require=_cyipopt,
    version=lambda: tuple(map(int, _cyipopt().IPOPT_VERSION)),
    solve=_solve,
)
