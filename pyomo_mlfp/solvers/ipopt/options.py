"""Setting IPOPT's options."""

import math
import re
import sys
from collections.abc import Mapping
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyomo.common.tee import capture_output

from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.solvers.ipopt.library import IpoptLibrary
from pyomo_mlfp.solvers.ipopt.log import forwarded_output
from pyomo_mlfp.solvers.ipopt.scaling import IpoptScaling
from pyomo_mlfp.solvers.options import SHARED_OPTIONS, unknown_option

# For a solve that is rescaled at an earlier answer: nothing may be measured in the user's units.
RESCALED_OPTIONS = {
    "nlp_scaling_method": "user-scaling",
    "bound_relax_factor": 0.0,
    **dict.fromkeys(("constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), sys.float_info.max),
}


def configure(
    library: IpoptLibrary,
    solver: Any,
    space: FullSpace,
    scaling: IpoptScaling | None,
    options: Mapping[str, Any],
) -> None:
    """Apply our defaults, the scaling factors, and then the user's options."""
    chosen = {
        "sb": "yes",
        "print_level": 0,
        "file_print_level": 5,
        "honor_original_bounds": "yes",
        "max_iter": options["max_iter"],
        "tol": options["tol"],
        # IPOPT's own default would call a violation of 1e-4 optimal.
        "constr_viol_tol": max(1e-6, options["tol"]),
        # By default IPOPT drops a bound beyond 1e19, and gives up on a value beyond 1e20.
        "nlp_lower_bound_inf": -sys.float_info.max,
        "nlp_upper_bound_inf": sys.float_info.max,
        "diverging_iterates_tol": 1e20 * _largest_number(space),
    }
    if options["hessian"] == "bfgs" or not space.has_curvature:
        chosen["hessian_approximation"] = "limited-memory"
    if scaling is not None:
        solver.set_problem_scaling(*scaling)
        chosen["nlp_scaling_method"] = "user-scaling"
    own = {name: value for name, value in options.items() if name not in SHARED_OPTIONS}
    if "print_level" in own:
        # The log is read from a file, so that it shows under tee and only then.
        own.setdefault("file_print_level", own.pop("print_level"))
    for name, value in chosen.items():
        if name not in own:
            solver.add_option(name, value)
    if own:
        # IPOPT prints each refusal. Without a console there is nothing to silence.
        has_console = sys.stdout is not None and sys.stderr is not None
        with capture_output(capture_fd=True) if has_console else nullcontext():
            refused = [name for name, value in own.items() if not _accepts(solver, name, value)]
        if refused:
            raise _refusal(library, refused[0], own[refused[0]])


def _largest_number(space: FullSpace) -> float:
    problem = space.problem
    parts = problem.start, problem.lower, problem.upper, space.constraint_lower
    sizes = np.abs(np.concatenate([*parts, space.constraint_upper]))
    return float(sizes[sizes < 1e200].max(initial=1.0))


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


def _refusal(library: IpoptLibrary, name: str, value: Any) -> ValueError:
    names = _option_names(library)
    if name in names:
        return ValueError(
            f"IPOPT refuses {value!r} for its option '{name}'. See its manual for the values."
        )
    return unknown_option(name, [*names, *SHARED_OPTIONS], SHARED_OPTIONS, ", and IPOPT's own")


def _option_names(library: IpoptLibrary) -> list[str]:
    """The names of IPOPT's options, read from the list that it can print before a solve."""
    none, zero = np.zeros(0), np.zeros(1)
    empty = SimpleNamespace(
        objective=lambda x: 0.0,
        gradient=lambda x: zero,
        jacobianstructure=lambda: Pattern(*np.zeros((2, 0), np.intp)),
        hessianstructure=lambda: Pattern(*np.zeros((2, 0), np.intp)),
        intermediate=lambda *progress: False,
    )
    solver = library.create(n=1, m=0, problem_obj=empty, lb=zero - 1, ub=zero + 1, cl=none, cu=none)
    solver.add_option("print_options_documentation", "yes")
    solver.add_option("sb", "yes")
    solver.add_option("print_level", 0)
    solver.add_option("file_print_level", 5)
    lines: list[str] = []
    with forwarded_output(solver, lines.append):
        solver.solve(np.zeros(1))
    return re.findall(r"^([a-z][a-z0-9_]+) +(?:\(|-?[\d.]|-inf)", "\n".join(lines), re.MULTILINE)
