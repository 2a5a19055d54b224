"""SMT's correlation functions.

Each is a product over the inputs of a function of `rate * |dx| ** power`. The rates are the
hyperparameters `theta` or, with partial least squares, weighted sums of them.
"""

from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.processes import combined, length_scales
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.symbol import arguments
from pyomo_mlfp.surrogates.kernels.algebra import Product
from pyomo_mlfp.surrogates.kernels.kernel import Kernel
from pyomo_mlfp.surrogates.kernels.radial import Gaussian, Matern
from pyomo_mlfp.surrogates.predictor import Predictor

_MATERN_ORDERS = {"abs_exp": 0.5, "matern32": 1.5, "matern52": 2.5}
# Under a fractional power of a squared distance, this keeps derivatives finite at distance zero.
_NEAREST_SQUARED = 1e-40


def correlation(model: Any) -> Kernel | Predictor:
    """The kernel where there is one; else the predictor of the correlation with each sample."""
    name, width = model.options["corr"], model.nx
    if name not in ("squar_exp", "pow_exp", *_MATERN_ORDERS):
        raise ValueError(
            f"SMT's correlation {name!r} is not supported. Train the model with squar_exp, "
            "pow_exp, abs_exp, matern32 or matern52."
        )
    # Row `j` is what a unit distance along input `j` adds to each component.
    distances = model._componentwise_distance(np.eye(width))
    rates = np.maximum(distances @ np.ravel(model.optimal_theta), 1e-200)
    power = model._pow_exp_power
    if power == 2:
        return Gaussian(length_scales((2 * rates) ** -0.5, range(width), width))
    if name in _MATERN_ORDERS:
        scales = [length_scales(1 / rates[j], [j], width) for j in range(width)]
        return combined(Product, [Matern(scale, _MATERN_ORDERS[name]) for scale in scales])
    (x,) = arguments([(width,)])
    offsets = x - np.array(model.X_norma, dtype=np.float64)
    sizes = offsets.apply("abs") if power <= 1 else offsets
    powers = (sizes**2 + _NEAREST_SQUARED) ** (power / 2)
    return as_network((-powers.dense(rates[None])).apply("exp"), width)
