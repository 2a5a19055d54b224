"""What a script gets when it asks for IPOPT: objects with IPOPT's interface, and another solver."""

from collections.abc import Mapping
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common.base import SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core import ConcreteModel, Objective, Reference, Suffix
from pyomo.core.base.block import Block
from pyomo.opt import OptSolver, SolverResults
from pyomo.opt import SolverFactory as ClassicFactory
from pyomo.repn.plugins.nl_writer import NLWriter

from pyomo_mlfp.solvers.interface import PicklableConfig, solver_config
from pyomo_mlfp.solvers.options import parsed_options
from pyomo_mlfp.solvers.replacement.options import OptionTranslator

_CONFIG = solver_config({})
_CONFIG.declare("executable", ConfigValue(description="Has no effect."))
# The settings of `config` that the replacing solver acts on.
_PASSED_ON = ("tee", "load_solutions", "raise_exception_on_nonoptimal_result", "threads")
# Keywords of `solve` that concern IPOPT's executable and the file that is written for it.
_ABOUT_FILES = ("executable", "working_dir", *NLWriter.CONFIG)


class ClassicStandIn(PicklableConfig, OptSolver):
    """For `ipopt`, `ipopt_v2` and their like in `pyomo.environ.SolverFactory`."""

    def __init__(
        self, translator: OptionTranslator, defaults: Mapping[str, Any], /, **keywords: Any
    ) -> None:
        super().__init__(type="ipopt", name=translator.solver)
        self._translator, self._defaults = translator, defaults
        self.options.update(dict(keywords.pop("options", None) or {}))
        self.config = _CONFIG({name: keywords[name] for name in keywords if name in _CONFIG})

    def available(self, exception_flag: bool = True) -> bool:
        return ClassicFactory(self.name).available(exception_flag=exception_flag)

    def version(self) -> tuple[int, ...]:
        return ClassicFactory(self.name).version()

    @property
    def ipopt_options(self) -> Any:
        """The name that `appsi_ipopt` has for `options`."""
        return self.options

    @ipopt_options.setter
    def ipopt_options(self, options: Any) -> None:
        self.options = options

    def executable(self) -> None:
        """There is none."""

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        """Has no effect."""

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Any may be asked for, since the option is ignored."""
        return True

    def solve(self, model: Any, **keywords: Any) -> SolverResults:
        keywords = {name: keywords[name] for name in keywords if name not in _ABOUT_FILES}
        given = {**self._defaults, **self.config.solver_options, **(self.options or {})}
        given |= parsed_options(keywords.pop("options_string", None))
        for name in ("solver_options", "options"):
            given |= dict(keywords.pop(name, None) or {})
        options = self._translator.translate(given)
        keywords.setdefault("load_solutions", self.config.load_solutions)
        keywords.setdefault("timelimit", self.config.time_limit)
        if self.name == "cyipopt":
            return _solve_with_cyipopt(model, options, keywords)
        solver = ClassicFactory(self.name, tee=self.config.tee, threads=self.config.threads)
        solver.proves_infeasibility = False
        return solver.solve(model, options=options, **keywords)


def _solve_with_cyipopt(
    block: Any, options: dict[str, Any], keywords: Mapping[str, Any]
) -> SolverResults:
    """Pyomo's `cyipopt` takes few keywords, needs an objective, and refuses `block[index]`."""
    model = block
    if not isinstance(block, Block):
        model = ConcreteModel()
        model.part = Reference(block)
        model.scaling_factor = Suffix(direction=Suffix.EXPORT)
    if keywords["timelimit"] is not None:
        options["max_cpu_time"] = float(keywords["timelimit"])
    has_objective = any(True for _ in model.component_data_objects(Objective, active=True))
    if not has_objective:
        model.mlfp_no_objective = Objective(expr=0)
    try:
        return ClassicFactory("cyipopt").solve(
            model,
            options={"sb": "yes", **options},
            tee=bool(keywords.get("tee")),
            load_solutions=keywords["load_solutions"],
        )
    finally:
        if not has_objective:
            model.del_component("mlfp_no_objective")


class NewerStandIn(PicklableConfig, SolverBase):
    """For `ipopt` in `pyomo.contrib.solver`."""

    CONFIG = _CONFIG

    def __init__(self, translator: OptionTranslator, /, **keywords: Any) -> None:
        super().__init__(**{"name": translator.solver, **keywords})
        self._translator = translator

    def available(self) -> Any:
        return SolverFactory(self._translator.solver).available()

    def version(self) -> tuple[int, ...]:
        return SolverFactory(self._translator.solver).version()

    has_linear_solver = ClassicStandIn.has_linear_solver

    def solve(self, model: Any, **keywords: Any) -> Any:
        config = self.config(value=keywords, preserve_implicit=True)
        given = {"time_limit": config.time_limit, **config.solver_options}
        solver = SolverFactory(self._translator.solver)
        solver.proves_infeasibility = False
        return solver.solve(
            model,
            options=self._translator.translate(given),
            **{name: config[name] for name in _PASSED_ON},
        )
