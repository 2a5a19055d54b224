"""Setting IPOPT's options."""

import math
import re
from collections.abc import Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output

from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.solvers.ipopt_log import forwarded_output
from pyomo_mlfp.solvers.options import SHARED_OPTIONS, unknown_option


def configure(
    cyipopt: ModuleType, solver: Any, space: FullSpace, options: Mapping[str, Any]
) -> None:
    """Apply our defaults, the model's scaling factors, and then the user's options."""
    chosen = {
        "sb": "yes",
        "print_level": 0,
        "file_print_level": 5,
        "honor_original_bounds": "yes",
        "max_iter": options["max_iter"],
        "tol": options["tol"],
        # IPOPT's own default would call a violation of 1e-4 optimal.
        "constr_viol_tol": max(1e-6, options["tol"]),
    }
    if options["hessian"] == "bfgs" or not space.has_curvature:
        chosen["hessian_approximation"] = "limited-memory"
    if _set_scaling(solver, space):
        chosen["nlp_scaling_method"] = "user-scaling"
    own = {name: value for name, value in options.items() if name not in SHARED_OPTIONS}
    if "print_level" in own:
        # The log is read from a file, so that it shows under tee and only then.
        own.setdefault("file_print_level", own.pop("print_level"))
    for name, value in chosen.items():
        if name not in own:
            solver.add_option(name, value)
    if own:
        with capture_output(capture_fd=True):
            refused = [name for name, value in own.items() if not _accepts(solver, name, value)]
        if refused:
            raise _refusal(cyipopt, refused[0], own[refused[0]])


def _set_scaling(solver: Any, space: FullSpace) -> bool:
    problem = space.problem
    if problem.variable_scale is None or problem.constraint_scale is None:
        return False
    rows = np.concatenate([problem.constraint_scale, problem.variable_scale[space.outputs]])
    factors = (problem.objective_scale, problem.variable_scale, rows)
    if all(np.isnan(part).all() for part in factors):
        return False
    solver.set_problem_scaling(*(np.nan_to_num(part, nan=1.0) for part in factors))
    return True


def _accepts(solver: Any, name: str, value: Any) -> bool:
    """Try each type that `value` could mean: IPOPT's library refuses 10 or "10" for 10.0."""
    if isinstance(value, bool | np.bool_):
        value = "yes" if value else "no"
    forms: list[Any] = [value] if isinstance(value, str) else []
    try:
        number = float(value)
        forms += (
            [int(number), number] if math.isfinite(number) and number.is_integer() else [number]
        )
    except (TypeError, ValueError):
        pass
    for form in forms:
        try:
            solver.add_option(name, form)
        except (TypeError, OverflowError):
            continue
        return True
    return False


def _refusal(cyipopt: ModuleType, name: str, value: Any) -> ValueError:
    names = _option_names(cyipopt)
    if name in names:
        return ValueError(
            f"IPOPT refuses {value!r} for its option '{name}'. See its manual for the values."
        )
    return unknown_option(name, [*names, *SHARED_OPTIONS], SHARED_OPTIONS, ", and IPOPT's own")


def _option_names(cyipopt: ModuleType) -> list[str]:
    """The names of IPOPT's options, read from the list that it can print before a solve."""
    empty = SimpleNamespace(objective=lambda x: 0.0, gradient=lambda x: np.zeros(1))
    solver = cyipopt.Problem(n=1, m=0, problem_obj=empty)
    solver.add_option("print_options_documentation", "yes")
    solver.add_option("sb", "yes")
    solver.add_option("print_level", 0)
    solver.add_option("file_print_level", 5)
    lines: list[str] = []
    with forwarded_output(solver, lines.append):
        solver.solve(np.zeros(1))
    return re.findall(r"^([a-z][a-z0-9_]+) +(?:\(|-?[\d.]|-inf)", "\n".join(lines), re.MULTILINE)
