"""Our solvers under `pyomo.environ.SolverFactory`, the interface that most models use.

Pyomo's own wrapper keeps one call's options for the next, drops the message and the iteration
count, and raises where a solve ends without a point. So `solve` is written anew.
"""

import logging
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import (
    SolutionStatus,
    legacy_solution_status_map,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core import Suffix, SymbolMap, maximize, minimize
from pyomo.core.base.label import NumericLabeler
from pyomo.opt import SolverResults, SolverStatus
from pyomo.opt.results.solution import Solution

from pyomo_mlfp.solvers.interface import FeasiblePathSolver, IpoptSolver, Solver
from pyomo_mlfp.solvers.options import unknown_option
from pyomo_mlfp.solvers.outcome import SolveReport, run

logger = logging.getLogger("pyomo_mlfp")

# About the files that other solvers exchange; generic callers pass them to every solver.
# Every solve starts from the model's values, which is all that `warmstart` asks.
_WITHOUT_EFFECT = frozenset(
    {"keepfiles", "symbolic_solver_labels", "solnfile", "solver_io", "suffixes", "report_timing"}
    | {"warmstart"}
)


class LegacySolver(LegacySolverWrapper, Solver):
    """Options set on `solver.options` last; those given to `solve` hold for that call."""

    def available(self, exception_flag: bool = True) -> bool:
        try:
            self.backend.require()
        except ImportError as error:
            if exception_flag:
                raise ApplicationError(str(error)) from error
            return False
        return True

    def solve(
        self,
        model: Any,
        tee: bool | None = None,
        load_solutions: bool | None = None,
        logfile: str | None = None,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        solver_options: Mapping[str, Any] | None = None,
        raise_exception_on_nonoptimal_result: bool = False,
        **others: Any,
    ) -> SolverResults:
        config = self.config
        given = {**self._options(config), **(solver_options or {}), **(options or {})}
        given |= self._keyword_options(others)
        if timelimit is not None:
            given["time_limit"] = timelimit
        streams = list(config.tee) if tee is None else [sys.stdout] * bool(tee)
        with ExitStack() as files:
            if logfile is not None:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
            outcome = run(model, self.backend, given, streams, config.threads)
        if raise_exception_on_nonoptimal_result:
            self._require_optimal(outcome)

        results = _legacy_results(model, self.name, outcome)
        has_point = outcome.solution_status is not SolutionStatus.noSolution
        if config.load_solutions if load_solutions is None else load_solutions:
            if has_point:
                outcome.loader.load_solution()
            if outcome.solution_status is not SolutionStatus.optimal:
                logger.warning(
                    "%s did not find an optimum; the model holds %s. %s",
                    self.name,
                    "the last iterate" if has_point else "its old values",
                    outcome.message,
                )
        elif has_point:
            _attach_solution(results, model, outcome)
        return results

    def _keyword_options(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        known = self.backend.options
        for name in keywords.keys() - _WITHOUT_EFFECT - known.keys():
            arguments = ["tee", "load_solutions", "logfile", "timelimit", "options", *known]
            raise unknown_option(name, arguments, arguments)
        return {name: value for name, value in keywords.items() if name in known}


def _legacy_results(model: Any, name: str, outcome: SolveReport) -> SolverResults:
    results = SolverResults()
    solver, problem, compiled = results.solver.add(), results.problem.add(), outcome.compiled
    status = legacy_solver_status_map[outcome.termination_condition]
    # Pyomo refuses to load a point from results whose status is "error".
    has_point = outcome.solution_status is not SolutionStatus.noSolution
    solver.status = SolverStatus.warning if has_point and status is SolverStatus.error else status
    solver.termination_condition = legacy_termination_condition_map[outcome.termination_condition]
    solver.name = name
    solver.message = solver.termination_message = outcome.message
    solver.iterations = outcome.iterations
    solver.time = solver.wallclock_time = outcome.seconds
    # Not as one of Pyomo's fields, all of which must be fit for JSON.
    vars(solver)["local_optima"] = outcome.local_optima
    problem.name = model.name
    problem.number_of_variables = sum(item is not None for item in compiled.variables)
    problem.number_of_constraints = sum(item is not None for item in compiled.constraints)
    problem.number_of_objectives = int(compiled.has_objective)
    problem.sense = minimize if compiled.sense > 0 else maximize
    if outcome.objective is not None:
        setattr(problem, "upper_bound" if compiled.sense > 0 else "lower_bound", outcome.objective)
    results._smap_id = None
    return results


def _attach_solution(results: SolverResults, model: Any, outcome: SolveReport) -> None:
    """Store the point where `model.solutions.load_from(results)` finds it."""
    solution, loader = Solution(), outcome.loader
    solution.status = legacy_solution_status_map(outcome)
    symbols = SymbolMap()
    symbols.default_labeler = NumericLabeler("x")
    imported = _imported_suffixes(model)
    for variable, value in loader.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    for variable, cost in loader.get_reduced_costs().items() if "rc" in imported else ():
        solution.variable[symbols.getSymbol(variable)]["Rc"] = cost
    for constraint, dual in loader.get_duals().items() if "dual" in imported else ():
        solution.constraint[symbols.getSymbol(constraint)] = {"Dual": dual}
    results.solution.insert(solution)
    results._smap, results._smap_id = symbols, id(symbols)


def _imported_suffixes(model: Any) -> Sequence[str]:
    suffixes = model.component_objects(Suffix, active=True, descend_into=False)
    return [suffix.local_name for suffix in suffixes if suffix.import_enabled()]


class LegacyFeasiblePathSolver(LegacySolver, FeasiblePathSolver):
    """Feasible-path SQP."""


class LegacyIpoptSolver(LegacySolver, IpoptSolver):
    """IPOPT through cyipopt, on the same compiled problem."""
