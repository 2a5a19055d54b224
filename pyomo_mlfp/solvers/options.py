"""The solvers' options, and their checking."""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pyomo.common.config import Bool
from pyomo.opt import OptSolver

from pyomo_mlfp.nlp.settings import Settings


@dataclass(frozen=True)
class Option:
    """`convert` raises ValueError or TypeError for a value that is not `expected`."""

    default: Any
    convert: Callable[[Any], Any]
    expected: str
    description: str


def _whole_number(least: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        number: Any = value if isinstance(value, Real) else float(value)
        if number != int(number) or number < least:
            raise ValueError(f"must be a whole number, at least {least}")
        return int(number)

    return convert


def _tolerance(value: Any) -> float:
    if not 0 < float(value) < math.inf:
        raise ValueError("must be positive")
    return float(value)


def _seconds(value: Any) -> float:
    if not float(value) >= 0:
        raise ValueError("must not be negative")
    return float(value)


def _share(value: Any) -> float:
    if not 0 <= float(value) < 1:
        raise ValueError("must be at least 0 and below 1")
    return float(value)


def _hessian(value: Any) -> str:
    if value not in ("exact", "bfgs"):
        raise ValueError("must be 'exact' or 'bfgs'")
    return value


def _variables(value: Any) -> Any:
    # A generator would be used up by the first solve.
    return list(value) if hasattr(value, "__next__") else value


_DEFAULTS = Settings()
SHARED_OPTIONS = {
    "max_iter": Option(
        _DEFAULTS.max_iter, _whole_number(0), "a whole number", "The most iterations of one run."
    ),
    "tol": Option(_DEFAULTS.tol, _tolerance, "a positive number", "The tolerance of the KKT test."),
    "time_limit": Option(None, _seconds, "a number of seconds", "The most seconds of a solve."),
    "hessian": Option(
        "exact", _hessian, "'exact' or 'bfgs'", "Second derivatives, or an estimate of them."
    ),
}
FEASIBLE_PATH_OPTIONS = {
    **SHARED_OPTIONS,
    "multistart": Option(1, _whole_number(1), "a whole number from 1", "The number of starts."),
    "seed": Option(0, _whole_number(0), "a whole number", "The seed of the further starts."),
    "independent_vars": Option(
        None, _variables, "a list of Vars", "The decisions; equalities then fix all the rest."
    ),
    "bound_relax_factor": Option(
        0.0, _share, "a small number from 0", "How far equations may put a Var out of its bounds."
    ),
    "max_nodes": Option(
        10_000, _whole_number(0), "a whole number", "The most nodes of a branch and bound."
    ),
    "warm_start": Option(
        True, Bool, "True or False", "Reuse the multipliers when starting at the last optimum."
    ),
}


def checked_options(
    given: Mapping[str, Any], known: Mapping[str, Option], *, passes_others_on: bool
) -> dict[str, Any]:
    """Every known option, converted or at its default, and the others if they may be passed on."""
    options = {name: option.default for name, option in known.items()}
    for name, value in given.items():
        if name not in known:
            if not passes_others_on:
                raise unknown_option(name, known, known)
            options[name] = value
        elif value is not None:
            try:
                options[name] = known[name].convert(value)
            except (TypeError, ValueError, OverflowError):
                raise ValueError(
                    f"The option '{name}' is {value!r}. Give {known[name].expected}."
                ) from None
    return options


def parsed_options(text: str | None) -> dict[str, Any]:
    """The options in a string such as "max_iter=5 tol=1e-6", read as Pyomo's solvers read it."""
    return OptSolver._options_string_to_dict(text or "")


def unknown_option(
    name: str, candidates: Iterable[str], listed: Iterable[str], also: str = ""
) -> ValueError:
    """The error for a mistyped option."""
    near = difflib.get_close_matches(str(name), list(candidates))
    guess = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    return ValueError(
        f"There is no option '{name}'.{guess} The options are: {', '.join(sorted(listed))}{also}."
    )
