"""Putting another solver behind IPOPT's names, and taking it away again."""

from collections.abc import Callable
from functools import partial, wraps
from inspect import isclass
from types import SimpleNamespace
from typing import Any

from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import SolverFactory as ClassicFactory

from pyomo_mlfp.solvers.interface import Solver
from pyomo_mlfp.solvers.replacement.functions import INSTALL_IDAES_LIBRARIES, supply_functions
from pyomo_mlfp.solvers.replacement.jacobian import CompiledJacobian
from pyomo_mlfp.solvers.replacement.options import OptionTranslator
from pyomo_mlfp.solvers.replacement.patches import Patches
from pyomo_mlfp.solvers.replacement.stand_ins import ClassicStandIn, NewerStandIn

_NAMES = ("ipopt", "ipopt_v2", "appsi_ipopt")
# What WaterTAP's wrapper sets, for a replacement that is IPOPT itself.
_WATERTAP_DEFAULTS = {"constr_viol_tol": 1e-8, "bound_relax_factor": 0.0}


class Replacement:
    """The replacement that `replace_ipopt` has made. It ends with its `with` block, if any."""

    def __init__(self, patches: Patches) -> None:
        self._patches = patches

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        self._patches.undo()


def replace_ipopt(solver: str = "mlfp") -> Replacement:
    """Give `solver` to whatever asks Pyomo, IDAES or WaterTAP for IPOPT.

    This holds from the call on or, in a `with` statement, until the end of the block. Solver
    objects that were made earlier stay what they are. IPOPT's options are translated where
    `solver` has an equivalent; the others are ignored, and named once in the log.

    Args:
        solver: `"mlfp"`, another of this package's solvers, or Pyomo's `"cyipopt"`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=1)
        >>> m.square = pyo.Constraint(expr=m.x**2 == 4)
        >>> with replace_ipopt():
        ...     results = pyo.SolverFactory("ipopt").solve(m, options={"max_cpu_time": 60})
        >>> results.solver.name, round(m.x.value, 6)
        ('mlfp', 2.0)
    """
    # Pyomo registers its own IPOPT on this import, which must not come after ours.
    import pyomo.environ  # noqa: F401

    translator = _translator(solver)
    patches = Patches()
    doc = f"{solver}, in IPOPT's place"

    def register(name: str, defaults: dict[str, Any]) -> None:
        patches.register(ClassicFactory, name, partial(ClassicStandIn, translator, defaults), doc)

    for name in _NAMES:
        register(name, {})
    patches.when_imported("idaes.core.solvers.ipopt_l1", lambda _: register("ipopt_l1", {}))
    patches.when_imported("pyomo.network.decomposition", partial(_choose_tears, patches))
    patches.when_imported(
        "idaes.models.properties.general_helmholtz.helmholtz_functions",
        partial(_explain_helmholtz, patches),
    )
    supply_functions(patches)
    # cyipopt runs under WaterTAP's own scaling wrapper, and calls no function written in Python.
    if solver != "cyipopt":
        patches.register(SolverFactory, "ipopt", partial(NewerStandIn, translator), doc)
        defaults = _WATERTAP_DEFAULTS if translator.is_ipopt else {}
        patches.when_imported(
            "watertap_solvers._base", lambda _: register("ipopt-watertap", defaults)
        )
        patches.when_imported(
            "idaes.models.properties.modular_properties.eos.ceos_common",
            partial(_allow_cubic_roots, patches),
        )
        for name in ("idaes.core.util.scaling", "idaes.core.scaling.util"):
            patches.when_imported(name, partial(_supply_jacobian, patches))
    return Replacement(patches)


def _translator(solver: str) -> OptionTranslator:
    if solver == "cyipopt":
        return OptionTranslator(solver, (), is_ipopt=True)
    classes = {name: SolverFactory.get_class(name) for name in SolverFactory}
    ours = {n: c.backend for n, c in classes.items() if isclass(c) and issubclass(c, Solver)}
    if solver not in ours:
        choices = ", ".join(map(repr, [*ours, "cyipopt"]))
        raise ValueError(f"{solver!r} cannot take IPOPT's place. Give one of: {choices}.")
    return OptionTranslator(solver, ours[solver].options, is_ipopt=ours[solver].passes_others_on)


def _choose_tears(patches: Patches, module: Any) -> None:
    """Without the MILP solver that is to choose the tear streams, use Pyomo's heuristic."""
    by_milp = module.SequentialDecomposition.select_tear_mip

    @wraps(by_milp)
    def select(self: Any, graph: Any, solver: str, *arguments: Any, **keywords: Any) -> list[int]:
        if ClassicFactory(solver).available(exception_flag=False):
            return by_milp(self, graph, solver, *arguments, **keywords)
        return self.select_tear_heuristic(graph)[0][0]

    patches.set_attribute(module.SequentialDecomposition, "select_tear_mip", select)


def _allow_cubic_roots(patches: Patches, module: Any) -> None:
    if module.cubic_so_path is None:
        patches.set_attribute(module, "cubic_so_path", "supplied by pyomo_mlfp")


def _supply_jacobian(patches: Patches, module: Any) -> None:
    """Even where PyNumero's library is installed, since it lacks the functions that we supply."""
    patches.set_attribute(module, "PyomoNLP", CompiledJacobian)
    patches.set_attribute(module, "AmplInterface", SimpleNamespace(available=lambda: True))


def _explain_helmholtz(patches: Patches, module: Any) -> None:
    def checked(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def check_first(*arguments: Any, **keywords: Any) -> Any:
            if not module.helmholtz_available():
                raise RuntimeError(
                    "Helmholtz properties, such as IAPWS-95 steam, need the compiled library "
                    "'general_helmholtz_external', which pyomo_mlfp cannot supply. "
                    + INSTALL_IDAES_LIBRARIES
                )
            return method(*arguments, **keywords)

        return check_first

    for owner, name in (
        (module.HelmholtzParameterBlockData, "build"),
        (module.HelmholtzThermoExpressions, "__init__"),
    ):
        patches.set_attribute(owner, name, checked(getattr(owner, name)))
