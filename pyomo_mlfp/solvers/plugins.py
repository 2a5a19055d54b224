"""Registration in both of Pyomo's solver factories."""

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_mlfp.solvers.interface import FeasiblePathSolver, IpoptSolver
from pyomo_mlfp.solvers.legacy import LegacyFeasiblePathSolver, LegacyIpoptSolver


def register_solvers() -> None:
    """Make `SolverFactory("mlfp")` and `SolverFactory("mlfp_ipopt")` work."""
    pairs = ((FeasiblePathSolver, LegacyFeasiblePathSolver), (IpoptSolver, LegacyIpoptSolver))
    for solver, legacy in pairs:
        SolverFactory.register(solver.backend.name, doc=solver.__doc__)(solver, legacy)
