"""Optimise Pyomo models that hold machine-learned surrogates or expensive simulators.

The names below, and `pyomo_mlfp.plots`, are the public interface. Importing the package registers
the solvers `mlfp`, `mlfp_ipopt` and `mlfp_global` and the transformation `mlfp.full_space`.
"""

from pyomo_mlfp import plots
from pyomo_mlfp._version import __version__
from pyomo_mlfp.blackbox.journal.format import read_journal
from pyomo_mlfp.modeling.black_box import BlackBoxBlock
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.derivative_check import DerivativeCheck, check_derivatives
from pyomo_mlfp.modeling.full_space.transformation import (
    register_transformation as _register_transformation,
)
from pyomo_mlfp.modeling.grey_box import SurrogateGreyBox
from pyomo_mlfp.optimization.ask_tell import AskTell
from pyomo_mlfp.optimization.optimize import optimize
from pyomo_mlfp.optimization.result import OptimizationResult
from pyomo_mlfp.optimization.tradeoff.pareto import pareto
from pyomo_mlfp.optimization.verification import Verification
from pyomo_mlfp.optimization.verify import verify
from pyomo_mlfp.sampling.sample import sample
from pyomo_mlfp.solvers.comparison import Comparison, compare
from pyomo_mlfp.solvers.plugins import register_solvers as _register_solvers
from pyomo_mlfp.solvers.replacement.switch import replace_ipopt
from pyomo_mlfp.solvers.simulator.function import as_simulator
from pyomo_mlfp.surrogates.converters.combine import ensemble, tree
from pyomo_mlfp.surrogates.converters.functions import from_functions
from pyomo_mlfp.surrogates.converters.registry import as_surrogate, register_converter
from pyomo_mlfp.surrogates.surrogate import Surrogate, load
from pyomo_mlfp.training.dataset import Dataset
from pyomo_mlfp.training.fitting import fit
from pyomo_mlfp.training.influence import InputRanking, rank_inputs

__all__ = [
    "AskTell",
    "BlackBoxBlock",
    "Comparison",
    "Dataset",
    "DerivativeCheck",
    "InputRanking",
    "OptimizationResult",
    "Surrogate",
    "SurrogateBlock",
    "SurrogateGreyBox",
    "Verification",
    "__version__",
    "as_simulator",
    "as_surrogate",
    "check_derivatives",
    "compare",
    "ensemble",
    "fit",
    "from_functions",
    "load",
    "optimize",
    "pareto",
    "plots",
    "rank_inputs",
    "read_journal",
    "register_converter",
    "replace_ipopt",
    "sample",
    "tree",
    "verify",
]

_register_solvers()
_register_transformation()
