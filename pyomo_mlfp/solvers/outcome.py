"""Compiling and solving a model: the part that both of Pyomo's solver interfaces share."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, TextIO

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core.staleflag import StaleFlagManager
from threadpoolctl import threadpool_limits

from pyomo_mlfp.compiler import CompiledModel, compile_model
from pyomo_mlfp.compiler.cut_check import without_cuts
from pyomo_mlfp.compiler.smoothing_report import smoothing_report
from pyomo_mlfp.nlp.branching.discrete import BoundedSolution
from pyomo_mlfp.nlp.infeasibility import is_provably_infeasible
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.solvers.backend import Backend
from pyomo_mlfp.solvers.loader import Loader
from pyomo_mlfp.solvers.options import checked_options

_CONDITIONS = {
    Status.OPTIMAL: TerminationCondition.convergenceCriteriaSatisfied,
    Status.INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.STALLED: TerminationCondition.minStepLength,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
    Status.INTERRUPTED: TerminationCondition.interrupted,
    Status.EVALUATION_FAILED: TerminationCondition.error,
}


@dataclass(frozen=True)
class LocalOptimum:
    """One of the distinct optima that a multistart found.

    Attributes:
        objective: The objective's value there.

    Examples:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(-1, 2))
        >>> m.cost = pyo.Objective(expr=-m.x**2)
        >>> results = pyo.SolverFactory("mlfp").solve(m, options={"multistart": 8})
        >>> best, second = results.solver.local_optima
        >>> second.load()
        >>> round(best.objective), round(m.x.value)
        (-4, -1)
    """

    objective: float
    _loader: Loader | None = field(default=None, repr=False)

    @property
    def values(self) -> ComponentMap:
        """The value of each free variable."""
        return self._required_loader().get_vars()

    def load(self) -> None:
        """Put this optimum into the model."""
        self._required_loader().load_solution()

    def _required_loader(self) -> Loader:
        if self._loader is None:
            raise ValueError(
                "A pickled optimum keeps only its objective. Read its values before pickling."
            )
        return self._loader

    def __reduce__(self) -> tuple[Any, ...]:
        # Results are pickled to leave a worker process, and the compiled model cannot be.
        return LocalOptimum, (self.objective,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "LocalOptimum":
        return self


@dataclass(frozen=True)
class SolveReport:
    """How a solve ended."""

    compiled: CompiledModel
    termination_condition: TerminationCondition
    solution_status: SolutionStatus
    message: str
    # In the user's sense; None without an objective or a feasible point.
    objective: float | None
    # What no feasible point can improve on; None unless the solver proves it.
    bound: float | None
    iterations: int
    loader: Loader
    local_optima: list[LocalOptimum]
    seconds: float

    @property
    def has_point(self) -> bool:
        return self.solution_status is not SolutionStatus.noSolution


def solve_model(
    model: Any,
    backend: Backend,
    options: Mapping[str, Any],
    streams: Sequence[TextIO],
    threads: int | None = None,
    *,
    prove: bool = True,
) -> SolveReport:
    """Compile and solve, leaving the model's values as they are. The log goes to `streams`.

    With `prove`, a proof is sought where a linear model seems infeasible.
    """
    began = time.perf_counter()
    options = checked_options(options, backend.options, passes_others_on=backend.passes_others_on)
    backend.require()
    compiled = compile_model(
        model,
        independent_vars=options.get("independent_vars"),
        discrete=backend.takes_discrete,
        local=backend.is_local,
    )
    StaleFlagManager.mark_all_as_stale()

    def log(line: str) -> None:
        # Without a console, as under pythonw.exe, sys.stdout is None.
        for stream in filter(lambda stream: stream is not None, streams):
            stream.write(line + "\n")
            stream.flush()

    if compiled.contradictions or not len(compiled.problem.start):
        solution = _without_iterating(compiled)
        log(solution.message)
    else:
        with threadpool_limits(threads) if threads else nullcontext():
            solution = backend.solve(compiled, options, log if streams else None)
    solution = without_cuts(compiled, solution)
    is_proven = _is_proven_infeasible(compiled, solution, prove)
    return _report(model, compiled, solution, is_proven, time.perf_counter() - began)


def _without_iterating(compiled: CompiledModel) -> Solution:
    """The result for a model that has no free variable, or that the compiler found infeasible."""
    problem = compiled.problem
    objective, constraints = problem.algebra.values(problem.start)
    status, message = Status.OPTIMAL, "The model has no free variable, and its constraints hold."
    if compiled.contradictions:
        status = Status.INFEASIBLE
        message = f"The model is infeasible: {'; '.join(compiled.contradictions[:5])}."
    elif not math.isfinite(objective):
        status, message = Status.EVALUATION_FAILED, "The objective has no finite value."
    return Solution(
        status=status,
        message=message,
        x=problem.start,
        objective=objective,
        constraints=constraints,
        multipliers=np.zeros_like(constraints),
        bound_multipliers=np.zeros_like(problem.start),
        violation=math.inf if compiled.contradictions else 0.0,
        feasible=not compiled.contradictions,
        iterations=0,
    )


def _is_proven_infeasible(compiled: CompiledModel, solution: Solution, seek: bool) -> bool:
    """Whether there is a proof of it that does not rest on a local solve."""
    if compiled.contradictions or isinstance(solution, BoundedSolution):
        return solution.status is Status.INFEASIBLE
    # On an infeasible LP, IPOPT may also diverge, stall or run out of iterations.
    is_suspect = solution.status not in (Status.OPTIMAL, Status.TIME_LIMIT, Status.INTERRUPTED)
    is_plain_lp = compiled.is_linear and compiled.discrete is None
    return seek and is_suspect and is_plain_lp and is_provably_infeasible(compiled.problem)


def _report(
    model: Any, compiled: CompiledModel, solution: Solution, is_proven: bool, seconds: float
) -> SolveReport:
    condition = _CONDITIONS[solution.status]
    bound = solution.bound if isinstance(solution, BoundedSolution) else None
    if is_proven:
        condition = TerminationCondition.provenInfeasible
        if solution.status is not Status.INFEASIBLE:
            solution = replace(solution, message="The linear constraints have no solution.")
    is_finite = math.isfinite(solution.objective) and math.isfinite(solution.violation)
    if condition is TerminationCondition.provenInfeasible or not is_finite:
        status = SolutionStatus.noSolution
    elif solution.status is Status.OPTIMAL:
        status = SolutionStatus.optimal
    else:
        status = SolutionStatus.feasible if solution.feasible else SolutionStatus.infeasible
    is_usable = status in (SolutionStatus.optimal, SolutionStatus.feasible)
    has_value = compiled.has_objective and is_usable
    return SolveReport(
        compiled=compiled,
        termination_condition=condition,
        solution_status=status,
        message=solution.message + (smoothing_report(compiled, solution.x) if is_usable else ""),
        objective=compiled.sense * solution.objective if has_value else None,
        bound=compiled.sense * bound if compiled.has_objective and bound is not None else None,
        iterations=solution.iterations,
        loader=Loader(model, compiled, None if status is SolutionStatus.noSolution else solution),
        local_optima=[
            LocalOptimum(compiled.sense * optimum.objective, Loader(model, compiled, optimum))
            for optimum in solution.local_optima
        ],
        seconds=seconds,
    )
