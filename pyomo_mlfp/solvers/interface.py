"""Our solvers under `pyomo.contrib.solver`, the newer of Pyomo's two interfaces."""

import datetime
import io
from collections.abc import Mapping
from typing import Any, ClassVar

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError

from pyomo_mlfp.solvers.backend import Backend
from pyomo_mlfp.solvers.feasible_path import FEASIBLE_PATH
from pyomo_mlfp.solvers.ipopt.solve import IPOPT
from pyomo_mlfp.solvers.options import Option, unknown_option
from pyomo_mlfp.solvers.outcome import SolveReport, solve_model


def solver_config(options: Mapping[str, Option]) -> SolverConfig:
    """Pyomo's settings for any solver, and `options`."""
    config = SolverConfig()
    # IDAES sets this on whichever solver it is given.
    config.declare("writer_config", ConfigDict(implicit=True, description="Has no effect."))
    for name, option in options.items():
        if name not in config:
            config.declare(
                name, ConfigValue(option.default, option.convert, description=option.description)
            )
    return config


class PicklableConfig:
    """Lets a solver be sent to a worker process."""

    config: Any

    def __getstate__(self) -> dict[str, Any]:
        # Pyomo cannot pickle a setting whose default has never been read.
        self.config.value()
        return vars(self)


class Solver(PicklableConfig, SolverBase):
    """Options are keywords of `solve`, entries of `config`, or a dict as `solver_options`."""

    backend: ClassVar[Backend]
    # An LP that is proven infeasible has no point to load. A script for IPOPT expects one.
    proves_infeasibility = True

    def available(self) -> Availability:
        try:
            self.backend.require()
        except ImportError:
            return Availability.NotFound
        return Availability.FullLicense

    def version(self) -> tuple[int, ...] | None:
        return self.backend.version() if Solver.available(self) else None

    def solve(self, model: Any, **keywords: Any) -> Results:
        started = datetime.datetime.now(datetime.UTC)
        given = dict(keywords.pop("options", None) or {})
        for name in keywords:
            if name not in self.config:
                raise unknown_option(name, self.config, self.config)
        config = self.config(value=keywords, preserve_implicit=True)
        log = io.StringIO()
        streams = [log, *config.tee]
        options = self._options(config) | given
        report = solve_model(
            model, self.backend, options, streams, config.threads, prove=self.proves_infeasibility
        )
        if config.raise_exception_on_nonoptimal_result:
            self._require_optimal(report)
        if config.load_solutions:
            if not report.has_point:
                raise NoSolutionError(
                    f"{report.message} There is no point to load: pass load_solutions=False."
                )
            report.loader.load_solution()
        results = self._results(report)
        results.solver_config = config
        results.solver_log = log.getvalue()
        results.timing_info.start_timestamp = started
        return results

    @staticmethod
    def _require_optimal(report: SolveReport) -> None:
        if report.solution_status is not SolutionStatus.optimal:
            raise NoOptimalSolutionError(
                f"{report.message} To get the results all the same, pass "
                "raise_exception_on_nonoptimal_result=False."
            )

    def _options(self, config: SolverConfig) -> dict[str, Any]:
        declared = {name: config[name] for name in self.backend.options}
        return declared | dict(config.solver_options.items())

    def _results(self, report: SolveReport) -> Results:
        results = Results()
        results.termination_condition = report.termination_condition
        results.solution_status = report.solution_status
        results.incumbent_objective = report.objective
        results.objective_bound = report.bound
        results.solution_loader = report.loader
        results.solver_name = self.name
        results.solver_version = self.version()
        results.timing_info.wall_time = report.seconds
        results.extra_info.message = report.message
        results.extra_info.iteration_count = report.iterations
        results.extra_info.local_optima = report.local_optima
        return results


class FeasiblePathSolver(Solver):
    """Feasible-path SQP."""

    backend = FEASIBLE_PATH
    CONFIG = solver_config(FEASIBLE_PATH.options)


class IpoptSolver(Solver):
    """IPOPT, on the same compiled problem."""

    backend = IPOPT
    CONFIG = solver_config(IPOPT.options)
