"""Pictures of data, fits and runs. They need the extra `plot`.

Each function draws on the matplotlib axes `ax`, or else on a new figure, and returns the axes.
"""

from pyomo_mlfp.plots._fits import parity, slices
from pyomo_mlfp.plots._fronts import pareto
from pyomo_mlfp.plots._runs import convergence, samples

__all__ = ["convergence", "pareto", "parity", "samples", "slices"]
