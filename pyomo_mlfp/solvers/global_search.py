"""The global search as a backend, in both of Pyomo's interfaces."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_mlfp.compiler import CompiledModel
from pyomo_mlfp.nlp.branching.spatial.settings import GlobalSettings
from pyomo_mlfp.nlp.program import Solution
from pyomo_mlfp.solvers.backend import Log
from pyomo_mlfp.solvers.feasible_path import FEASIBLE_PATH
from pyomo_mlfp.solvers.interface import Solver, solver_config
from pyomo_mlfp.solvers.legacy import LegacySolver
from pyomo_mlfp.solvers.options import SHARED_OPTIONS, Option


def _gap(value: Any) -> float:
    if not 0 <= float(value) < math.inf:
        raise ValueError("must be finite and not negative")
    return float(value)


_OPTIONS = {
    "rel_gap": Option(None, _gap, "a number from 0", "The gap, as a share of the objective."),
    "abs_gap": Option(None, _gap, "a number from 0", "The gap, in the objective's units."),
    "time_limit": SHARED_OPTIONS["time_limit"],
}


def _solve(compiled: CompiledModel, options: Mapping[str, Any], log: Log | None) -> Solution:
    # Imported here, since it loads the bounds of every operator.
    from pyomo_mlfp.nlp.branching.spatial.solve import solve_globally

    rel_gap, abs_gap = options["rel_gap"], options["abs_gap"]
    settings = GlobalSettings(rel_gap, abs_gap, options["time_limit"], log, compiled.sense)
    algebra: Any = compiled.problem.algebra
    return solve_globally(compiled.problem, algebra.graph(), compiled.discrete, settings)


GLOBAL_SEARCH = replace(
    FEASIBLE_PATH, name="mlfp_global", options=_OPTIONS, solve=_solve, is_local=False
)


class GlobalSolver(Solver):
    """A proven global optimum, by branch and bound on the independent variables.

    Examples:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 10), initialize=0)
        >>> m.cost = pyo.Objective(expr=m.x * pyo.cos(m.x))
        >>> results = pyo.SolverFactory("mlfp_global").solve(m)
        >>> round(m.x.value, 3), round(results.problem.lower_bound, 2)
        (9.529, -9.48)
    """

    backend = GLOBAL_SEARCH
    CONFIG = solver_config(_OPTIONS)


class LegacyGlobalSolver(LegacySolver, GlobalSolver):
    """A proven global optimum, by branch and bound on the independent variables."""
