"""Registration in both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_mlfp.solvers.global_search import GlobalSolver, LegacyGlobalSolver
from pyomo_mlfp.solvers.interface import FeasiblePathSolver, IpoptSolver
from pyomo_mlfp.solvers.legacy import LegacyFeasiblePathSolver, LegacyIpoptSolver


def register_solvers() -> None:
    """Make `SolverFactory` know "mlfp", "mlfp_ipopt" and "mlfp_global"."""
    pairs = (
        (FeasiblePathSolver, LegacyFeasiblePathSolver),
        (IpoptSolver, LegacyIpoptSolver),
        (GlobalSolver, LegacyGlobalSolver),
    )
    for solver, legacy in pairs:
        SolverFactory.register(solver.backend.name, doc=solver.__doc__)(solver, legacy)
