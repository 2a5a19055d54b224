"""Optimise Pyomo models that hold machine-learned surrogates or expensive simulators.

The names below, and `pyomo_mlfp.plots`, are the public interface. Importing the package registers
the solvers `mlfp` and `mlfp_ipopt` and the transformation `mlfp.full_space`.
"""

from pyomo_mlfp._version import __version__
from pyomo_mlfp.modeling.black_box import BlackBoxBlock
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.grey_box import SurrogateGreyBox
from pyomo_mlfp.solvers.plugins import register_solvers as _register_solvers
from pyomo_mlfp.surrogates.convert import as_surrogate
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.training.dataset import Dataset
from pyomo_mlfp.training.fitting import fit

__all__ = [
    "BlackBoxBlock",
    "Dataset",
    "Surrogate",
    "SurrogateBlock",
    "SurrogateGreyBox",
    "__version__",
    "as_surrogate",
    "fit",
]

_register_solvers()
