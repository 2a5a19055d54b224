"""One model solved as a grey box and in full space, side by side."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from pyomo.contrib.solver.common.results import legacy_termination_condition_map
from pyomo.core import TransformationFactory

from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.solvers.backend import Backend
from pyomo_mlfp.solvers.feasible_path import FEASIBLE_PATH
from pyomo_mlfp.solvers.ipopt.solve import IPOPT
from pyomo_mlfp.solvers.options import SHARED_OPTIONS, checked_options
from pyomo_mlfp.solvers.outcome import solve_model

if TYPE_CHECKING:
    import pandas

# The solver of each method, and whether the surrogates are written out first.
_METHODS = {
    "mlfp": (FEASIBLE_PATH, False),
    "mlfp_ipopt": (IPOPT, False),
    "full_space": (IPOPT, True),
}
_FORMATS = {
    "variables": ",",
    "constraints": ",",
    "build_time": ".4f",
    "solve_time": ".4f",
    "iterations": "",
    "objective": ".9g",
    "status": "",
}


@dataclass(frozen=True)
class _Row:
    status: str
    message: str
    variables: int | None = None
    constraints: int | None = None
    build_time: float | None = None
    solve_time: float | None = None
    iterations: int | None = None
    objective: float | None = None


class Comparison(Mapping[str, dict[str, Any]]):
    """The table that `compare` returns. It prints as text, and maps each method to its row.

    A row is a dict of `variables`, `constraints`, `build_time` and `solve_time` (in seconds),
    `iterations`, `objective`, `status` and `message`. A figure that a method did not reach is
    None. See `compare` for an example.
    """

    def __init__(self, rows: Mapping[str, _Row]) -> None:
        self._rows = dict(rows)

    def __getitem__(self, method: str) -> dict[str, Any]:
        return asdict(self._rows[method])

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def to_frame(self) -> "pandas.DataFrame":
        """The table as a data frame, indexed by method."""
        import pandas

        return pandas.DataFrame.from_dict(dict(self), orient="index")[[*_FORMATS, "message"]]

    def __repr__(self) -> str:
        table = [["method", *(column.replace("_time", " (s)") for column in _FORMATS)]]
        for method, row in self.items():
            cells = ("-" if row[c] is None else format(row[c], f) for c, f in _FORMATS.items())
            table.append([method, *cells])
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        lines = [
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in table
        ]
        notes = [f"{m}: {row.message}" for m, row in self._rows.items() if row.status != "optimal"]
        return "\n".join(lines + notes)


def compare(model: Any, *, options: Mapping[str, Any] | None = None) -> Comparison:
    """Solve a copy of the model each way, from the same start. The model itself is not changed.

    The methods are `"mlfp"` and `"mlfp_ipopt"` on the grey boxes, and `"full_space"`: IPOPT on
    the surrogates written out. One that cannot run, such as for want of an algebraic form,
    is listed as `"skipped"`, with the reason. Building covers the transformation and compiling.

    Args:
        model: A Pyomo model with surrogate blocks.
        options: Options of the solver `mlfp`. Those that `mlfp_ipopt` shares, such as `tol` and
            `time_limit`, hold for all three methods.

    Examples:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=3)
        >>> m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + 2)
        >>> table = compare(m)
        >>> list(table), round(table["mlfp"]["objective"], 6), m.x.value
        (['mlfp', 'mlfp_ipopt', 'full_space'], 2.0, 3)
    """
    options = checked_options(options or {}, FEASIBLE_PATH.options, passes_others_on=False)
    # Reports a faulty model once, and keeps first-use imports out of the first method's time.
    compile_model(model.clone(), discrete=True)
    return Comparison({name: _row(model, *way, options) for name, way in _METHODS.items()})


def _row(model: Any, backend: Backend, written_out: bool, options: dict[str, Any]) -> _Row:
    copies: dict[int, Any] = {}
    copy = model.clone(copies)
    if backend is not FEASIBLE_PATH:
        options = {name: options[name] for name in SHARED_OPTIONS}
    elif options["independent_vars"] is not None:
        options = options | {"independent_vars": _copied(options["independent_vars"], copies)}
    try:
        backend.require()
        began = time.perf_counter()
        if written_out:
            TransformationFactory("mlfp.full_space").apply_to(copy)
        # The solve reuses this translation.
        compiled = compile_model(copy, discrete=True)
    except (ImportError, ValueError) as error:
        return _Row("skipped", str(error))
    if compiled.discrete is not None and not backend.takes_discrete:
        hint = " A ReLU network or a tree is written out with binaries." * written_out
        return _Row("skipped", f"IPOPT makes no discrete choices.{hint}")
    problem = compiled.problem
    build_time = time.perf_counter() - began
    report = solve_model(copy, backend, options, streams=())
    return _Row(
        status=str(legacy_termination_condition_map[report.termination_condition]),
        message=report.message,
        variables=int((problem.lower < problem.upper).sum()),
        constraints=len(report.compiled.constraints)
        + sum(link.outputs.size for link in problem.links),
        build_time=build_time,
        solve_time=report.seconds,
        iterations=report.iterations,
        objective=report.objective,
    )


def _copied(variables: Any, copies: dict[int, Any]) -> Any:
    """The clone's counterparts of a Var or a collection of Vars."""
    if hasattr(variables, "is_indexed") and not variables.is_indexed():
        return copies.get(id(variables), variables)
    members = variables.values() if hasattr(variables, "values") else variables
    copied = [_copied(member, copies) for member in members]
    return [v for part in copied for v in (part if isinstance(part, list) else [part])]
