"""Our solvers under `pyomo.environ.SolverFactory`, the interface that most models use.

Pyomo's own wrapper keeps one call's options for the next, drops the message and the iteration
count, and raises where a solve ends without a point. So this module has its own `solve`.
"""

import logging
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.common.errors import ApplicationError
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import (
    SolutionStatus,
    legacy_solution_status_map,
    legacy_solver_status_map,
    legacy_termination_condition_map,
)
from pyomo.core import Suffix, SymbolMap, maximize, minimize
from pyomo.opt import SolverResults, SolverStatus
from pyomo.opt.results.solution import Solution

from pyomo_mlfp.solvers.interface import FeasiblePathSolver, IpoptSolver, Solver
from pyomo_mlfp.solvers.options import parsed_options, unknown_option
from pyomo_mlfp.solvers.outcome import SolveReport, solve_model

logger = logging.getLogger("pyomo_mlfp")

# Keywords that generic callers pass to every solver. Most concern files, and we write none.
# `warmstart` asks for a start from the model's values, which every solve makes anyway.
_WITHOUT_EFFECT = frozenset(
    {"keepfiles", "symbolic_solver_labels", "solnfile", "solver_io", "suffixes", "report_timing"}
    | {"writer_config", "warmstart"}
)


class LegacySolver(LegacySolverWrapper, Solver):
    """`solver.options` hold for every solve; options given to `solve` hold for that call."""

    def available(self, exception_flag: bool = True) -> bool:
        try:
            self.backend.require()
        except ImportError as error:
            if exception_flag:
                raise ApplicationError(str(error)) from error
            return False
        return True

    def set_options(self, options: Any) -> None:
        """Set options for every solve, from a string of `name=value` pairs or from a mapping."""
        if isinstance(options, ConfigDict):
            super().set_options(options)
        else:
            given = parsed_options(options) if isinstance(options, str) else options
            for name, value in given.items():
                self.options[name] = value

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
        options_string: str | None = None,
        **others: Any,
    ) -> SolverResults:
        config = self.config
        given = {**self._options(config), **(solver_options or {}), **(options or {})}
        given |= parsed_options(options_string) | self._keyword_options(others)
        if timelimit is not None:
            given["time_limit"] = timelimit
        streams = list(config.tee) if tee is None else [sys.stdout] * bool(tee)
        with ExitStack() as files:
            if logfile is not None:
                streams.append(files.enter_context(open(logfile, "w", encoding="utf-8")))
            report = solve_model(
                model, self.backend, given, streams, config.threads, prove=self.proves_infeasibility
            )
        if raise_exception_on_nonoptimal_result:
            self._require_optimal(report)

        results = _legacy_results(model, self.name, report)
        if config.load_solutions if load_solutions is None else load_solutions:
            if report.has_point:
                report.loader.load_solution()
            if report.solution_status is not SolutionStatus.optimal:
                logger.warning(
                    "%s did not find an optimum; the model holds %s. %s",
                    self.name,
                    "the last iterate" if report.has_point else "its old values",
                    report.message,
                )
        elif report.has_point:
            _attach_solution(results, model, report)
        return results

    def _keyword_options(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        known = self.backend.options
        for name in keywords.keys() - _WITHOUT_EFFECT - known.keys():
            arguments = ["tee", "load_solutions", "logfile", "timelimit", "options", *known]
            raise unknown_option(name, arguments, arguments)
        return {name: value for name, value in keywords.items() if name in known}


def _legacy_results(model: Any, name: str, report: SolveReport) -> SolverResults:
    results = SolverResults()
    solver, problem, compiled = results.solver.add(), results.problem.add(), report.compiled
    status = legacy_solver_status_map[report.termination_condition]
    # Pyomo refuses to load a point from results whose status is "error".
    if report.has_point and status is SolverStatus.error:
        status = SolverStatus.warning
    solver.status = status
    solver.termination_condition = legacy_termination_condition_map[report.termination_condition]
    solver.name = name
    solver.message = solver.termination_message = report.message
    solver.iterations = report.iterations
    solver.time = solver.wallclock_time = report.seconds
    # A plain attribute, because Pyomo writes all its own fields to JSON.
    vars(solver)["local_optima"] = report.local_optima
    problem.name = model.name
    problem.number_of_variables = sum(item is not None for item in compiled.variables)
    problem.number_of_constraints = sum(item is not None for item in compiled.constraints)
    problem.number_of_objectives = int(compiled.has_objective)
    problem.sense = minimize if compiled.sense > 0 else maximize
    sides = ("upper_bound", "lower_bound")[:: compiled.sense]
    for side, bound in zip(sides, (report.objective, report.bound), strict=True):
        if bound is not None:
            setattr(problem, side, bound)
    results._smap_id = None
    return results


class _NamedSymbols(SymbolMap):
    """The symbols are the components' names, by which Pyomo loads results that have no map."""

    def __init__(self) -> None:
        super().__init__(labeler=self._label)

    def _label(self, component: Any) -> str:
        name = component.name
        return f"{name} ({len(self.bySymbol)})" if name in self.bySymbol else name

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickled map would take a copy of the model along, and the point would go into that.
        return type(None), ()


def _attach_solution(results: SolverResults, model: Any, report: SolveReport) -> None:
    """Store the point where `model.solutions.load_from(results)` finds it."""
    solution, loader = Solution(), report.loader
    solution.status = legacy_solution_status_map(report)
    symbols = _NamedSymbols()
    imported = _imported_suffixes(model)
    for variable, value in loader.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    for variable, cost in loader.get_reduced_costs().items() if "rc" in imported else ():
        solution.variable[symbols.getSymbol(variable)]["Rc"] = cost
    for constraint, dual in loader.get_duals().items() if "dual" in imported else ():
        solution.constraint[symbols.getSymbol(constraint)] = {"Dual": dual}
    results.solution.insert(solution)
    results._smap, solution._cuid = symbols, False


def _imported_suffixes(model: Any) -> Sequence[str]:
    suffixes = model.component_objects(Suffix, active=True, descend_into=False)
    return [suffix.local_name for suffix in suffixes if suffix.import_enabled()]


class LegacyFeasiblePathSolver(LegacySolver, FeasiblePathSolver):
    """Feasible-path SQP."""


class LegacyIpoptSolver(LegacySolver, IpoptSolver):
    """IPOPT, on the same compiled problem."""
