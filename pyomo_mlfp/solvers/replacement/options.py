"""IPOPT's options, translated for the solver that takes its place."""

import logging
import re
from collections.abc import Collection, Mapping
from typing import Any

logger = logging.getLogger("pyomo_mlfp")

_RENAMED = {"maxit": "max_iter", "max_cpu_time": "time_limit", "max_wall_time": "time_limit"}
_HESSIANS = {"exact": "exact", "limited-memory": "bfgs"}
# Known only to IPOPT's executable, to its builds with HSL, to ipopt_l1, or to WaterTAP's wrapper.
_NOT_IN_THE_LIBRARY = re.compile(
    r"halt_on_ampl_error|wantsol|outlev|linear_solver|linear_system_scaling|hsllib|ma\d\d_.*"
    r"|l1_.*|restoration_method|ignore_(variable|constraint)_scaling"
)


class OptionTranslator:
    """Keeps the options that `solver` has an equivalent for, and logs each other name once.

    `known` are the solver's own options. With `is_ipopt` it takes those of IPOPT's library too.
    """

    def __init__(self, solver: str, known: Collection[str], *, is_ipopt: bool) -> None:
        self.solver, self._known, self.is_ipopt = solver, set(known), is_ipopt
        self._logged: set[str] = set()

    def translate(self, given: Mapping[str, Any]) -> dict[str, Any]:
        options: dict[str, Any] = {}
        if "bound_relax_factor" in self._known:
            # IPOPT's default. Some published flowsheets have no solution without it.
            options["bound_relax_factor"] = 1e-8
        ignored = set()
        for name, value in given.items():
            # Pyomo's prefix for an option that goes into IPOPT's option file.
            name = name.removeprefix("OF_")
            if value is None:
                continue
            if name == "hessian_approximation" and "hessian" in self._known:
                name, value = "hessian", _HESSIANS.get(value, value)
            elif _RENAMED.get(name) in self._known:
                name = _RENAMED[name]
            if name == "time_limit" and name in options:
                value = min(value, options[name], key=float)
            if name in self._known or (self.is_ipopt and not _NOT_IN_THE_LIBRARY.fullmatch(name)):
                options[name] = value
            else:
                ignored.add(name)
        if new := sorted(ignored - self._logged):
            self._logged.update(new)
            logger.warning(
                "%s runs in IPOPT's place, and ignores these options: %s.",
                self.solver,
                ", ".join(new),
            )
        return options
