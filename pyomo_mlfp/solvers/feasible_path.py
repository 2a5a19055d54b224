"""The feasible-path SQP method as a backend."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._version import __version__
from pyomo_mlfp.compiler import CompiledModel
from pyomo_mlfp.nlp.branching.local import branch_and_bound
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from pyomo_mlfp.solvers.backend import Backend, Log
from pyomo_mlfp.solvers.options import FEASIBLE_PATH_OPTIONS


def _solve(compiled: CompiledModel, options: Mapping[str, Any], log: Log | None) -> Solution:
    settings = Settings(
        max_iter=options["max_iter"],
        tol=options["tol"],
        time_limit=math.inf if options["time_limit"] is None else options["time_limit"],
        hessian=options["hessian"],
        multistart=options["multistart"],
        seed=options["seed"],
        log=log,
    )
    problem = replace(compiled.problem, bound_relax_factor=options["bound_relax_factor"])
    if compiled.discrete is not None:
        return branch_and_bound(problem, compiled.discrete, settings, options["max_nodes"])
    last = compiled.translation.last_optimum
    is_warm = options["warm_start"] and last is not None and _starts_from(compiled, last.x)
    solution = solve(problem, settings, previous=last if is_warm else None)
    if solution.status is Status.OPTIMAL:
        compiled.translation.last_optimum = solution
    return solution


def _starts_from(compiled: CompiledModel, x: Array) -> bool:
    """Whether the decisions are still at `x`, as far as their present bounds allow."""
    problem = compiled.problem
    kept = problem.start == np.clip(x, problem.lower, problem.upper)
    kept[list(compiled.translation.layout.helpers)] = True
    for link in problem.links:
        kept[link.outputs] = True
    return bool(kept.all())


FEASIBLE_PATH = Backend(
    name="mlfp",
    options=FEASIBLE_PATH_OPTIONS,
    passes_others_on=False,
    require=lambda: None,
    version=lambda: tuple(map(int, __version__.split(".")[:3])),
    solve=_solve,
    takes_discrete=True,
)
