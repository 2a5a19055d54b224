"""IPOPT as a backend. A verdict that depends on the user's units is tried again, rescaled."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.compiler import CompiledModel
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.messages import list_rows, worst_violations
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass
from pyomo_mlfp.nlp.program import EvaluationError, Solution, Status
from pyomo_mlfp.solvers.backend import Backend, Log
from pyomo_mlfp.solvers.ipopt.audit import Audit
from pyomo_mlfp.solvers.ipopt.callbacks import Callbacks
from pyomo_mlfp.solvers.ipopt.library import ipopt_library
from pyomo_mlfp.solvers.ipopt.log import forwarded_output
from pyomo_mlfp.solvers.ipopt.options import RESCALED_OPTIONS, configure
from pyomo_mlfp.solvers.ipopt.scaling import IpoptScaling, users_scaling
from pyomo_mlfp.solvers.options import SHARED_OPTIONS

_TIME_LIMIT = Status.TIME_LIMIT, "The time limit was reached. Raise it to go on."
_SQUARE_SOLVED = 6
# By IPOPT's return code. "Acceptable" (1) has not passed the KKT test, so it is not optimal.
_VERDICTS = {
    0: (Status.OPTIMAL, "Converged to a local optimum."),
    1: (Status.STALLED, 'Converged only to the "acceptable" tolerances.'),
    2: (Status.INFEASIBLE, "Converged to a point of local infeasibility."),
    3: (Status.STALLED, "The steps have become too small."),
    4: (Status.UNBOUNDED, "The iterates diverge."),
    5: (Status.INTERRUPTED, "Interrupted."),
    _SQUARE_SOLVED: (Status.OPTIMAL, "Found a solution of the square system."),
    -1: (Status.ITERATION_LIMIT, "The iteration limit was reached. Raise max_iter to go on."),
    -2: (Status.STALLED, "The restoration phase failed."),
    -3: (Status.STALLED, "No step could be computed."),
    -4: _TIME_LIMIT,
    -5: _TIME_LIMIT,
    -10: (
        Status.EVALUATION_FAILED,
        "Too few degrees of freedom. IPOPT takes no more equalities than variables; "
        "SolverFactory('mlfp') does.",
    ),
    -12: (Status.EVALUATION_FAILED, "An option is invalid, or names a library that is missing."),
    -13: (
        Status.EVALUATION_FAILED,
        "Invalid number. Start the variables where every function and its derivatives are defined.",
    ),
}
# The relative error that a claimed optimum may have, unless the user's tolerances are looser.
_AUDIT_TOLERANCE = 1e-5
_DEPEND_ON_UNITS = (Status.STALLED, Status.INFEASIBLE, Status.UNBOUNDED)
# Each gains up to eight digits on a quantity that is small in the user's units.
_MOST_RESCALED_SOLVES = 5


class _IpoptRun(NamedTuple):
    status: Status
    message: str
    x: Array
    multipliers: Array
    iterations: int
    code: int


def _solve(compiled: CompiledModel, options: Mapping[str, Any], log: Log | None) -> Solution:
    space, start = FullSpace(compiled.problem), _start(compiled)
    deadline = Deadline(options["time_limit"])
    tolerance = max(
        _AUDIT_TOLERANCE, 100 * options["tol"], float(options.get("constr_viol_tol", 0.0))
    )
    with np.errstate(all="ignore"):
        run = _run(space, start, users_scaling(space, start), options, deadline, log)
        solution, scaling = _audited(space, run, start, tolerance, None)
        for _ in range(_MOST_RESCALED_SOLVES):
            if scaling is None or solution.iterations >= options["max_iter"]:
                break
            if log is not None:
                log(f"{solution.message} Solving again, rescaled at this point.")
            rest = {**options, **RESCALED_OPTIONS}
            rest["max_iter"] -= solution.iterations
            previous, run = run, _run(space, run.x, scaling, rest, deadline, log)
            second, scaling = _audited(space, run, start, tolerance, scaling)
            iterations = solution.iterations + run.iterations
            is_repeat = run.status is previous.status and run.status is not Status.OPTIMAL
            # With no absolute tolerance, a square system's least violation is called a solution.
            if previous.status is Status.INFEASIBLE and run.code == _SQUARE_SOLVED:
                is_repeat = not second.feasible
            has_failed = run.status in (Status.STALLED, Status.EVALUATION_FAILED)
            if solution.status is Status.OPTIMAL:
                second, scaling = second if second.status is Status.OPTIMAL else solution, None
            elif is_repeat or has_failed:
                # This says nothing new, and may have lost a good point.
                second, scaling = solution, None
            solution = replace(second, iterations=iterations)
    return solution


def _run(
    space: FullSpace,
    start: Array,
    scaling: IpoptScaling | None,
    options: Mapping[str, Any],
    deadline: Deadline,
    log: Log | None,
) -> _IpoptRun:
    library, problem = ipopt_library(), space.problem
    callbacks = Callbacks(space, start, deadline, library.failure)
    solver = library.create(
        n=len(start),
        m=space.n_rows,
        problem_obj=callbacks,
        lb=problem.lower,
        ub=problem.upper,
        cl=space.constraint_lower,
        cu=space.constraint_upper,
    )
    try:
        with forwarded_output(solver, log, options.get("output_file")) as forward:
            configure(library, solver, space, scaling, options)
            callbacks.after_iteration = forward
            x, report = solver.solve(start)
    except KeyboardInterrupt:
        x, report = callbacks.last_iterate, {"status": 5, "mult_g": np.zeros(space.n_rows)}
    code = report["status"]
    status, message = _VERDICTS.get(code, (Status.EVALUATION_FAILED, f"Failed with code {code}."))
    if status is Status.INTERRUPTED and callbacks.ran_out_of_time:
        status, message = _TIME_LIMIT
    return _IpoptRun(status, f"IPOPT: {message}", x, report["mult_g"], callbacks.iterations, code)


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


def _audited(
    space: FullSpace, run: _IpoptRun, start: Array, tolerance: float, last: IpoptScaling | None
) -> tuple[Solution, IpoptScaling | None]:
    """The solution with a checked verdict, and the scaling for another solve if one may help."""
    objective, constraints = space.problem.algebra.values(run.x)
    solution = Solution(
        status=run.status,
        message=run.message,
        x=run.x,
        objective=objective,
        constraints=constraints,
        multipliers=run.multipliers[: space.n_algebra_rows],
        bound_multipliers=np.zeros(len(run.x)),
        violation=np.nan,
        feasible=False,
        iterations=run.iterations,
    )
    try:
        audit = Audit(space, run.x, run.multipliers, start, tolerance)
        status, message = _checked_verdict(space, run, audit, tolerance)
        scaling = None
        # If the last factors came from a poor point, those of this one give more digits.
        is_rough = status is Status.OPTIMAL and last is not None and audit.gain > tolerance / 1000
        is_lost = run.status is Status.UNBOUNDED and audit.violated_rows.any()
        if is_rough or (status in _DEPEND_ON_UNITS and not is_lost):
            scaling = audit.better_scaling(last, is_infeasible=status is Status.INFEASIBLE)
    except EvaluationError:
        status = Status.EVALUATION_FAILED if run.status is Status.OPTIMAL else run.status
        return replace(solution, status=status), None
    checked = replace(
        solution,
        status=status,
        message=message,
        # From stationarity, since IPOPT gives none for a variable whose bounds are equal.
        bound_multipliers=-audit.lagrangian_gradient,
        violation=float(np.max(audit.violations, initial=0.0)),
        feasible=not audit.violated_rows.any(),
    )
    return checked, scaling


def _checked_verdict(
    space: FullSpace, run: _IpoptRun, audit: Audit, tolerance: float
) -> tuple[Status, str]:
    if run.status is Status.INFEASIBLE:
        return run.status, f"{run.message} {worst_violations(space, run.x, audit.constraints)}"
    if run.status is Status.UNBOUNDED and audit.violated_rows.any():
        return Status.STALLED, f"{run.message} {worst_violations(space, run.x, audit.constraints)}"
    if run.status is not Status.OPTIMAL:
        return run.status, run.message
    if audit.violated_rows.any():
        rows = list_rows(space, np.flatnonzero(audit.violated_rows))
        fault = f"these do not hold to the size of their own terms: {rows}"
    elif audit.gain > tolerance:
        fault = "the objective can still be improved"
    else:
        return run.status, run.message
    return Status.STALLED, (
        f"IPOPT reports an optimum, but {fault}. Scale the model, or use SolverFactory('mlfp')."
    )


IPOPT = Backend(
    name="mlfp_ipopt",
    options=SHARED_OPTIONS,
    passes_others_on=True,
    require=ipopt_library,
    version=lambda: ipopt_library().version,
    solve=_solve,
)
