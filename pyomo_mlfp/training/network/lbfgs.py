"""L-BFGS training, for networks too large for Levenberg-Marquardt."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.training.network.loss import Loss

_DECAYS = (1.0, 0.1, 1e-2, 1e-3, 1e-4, 1e-5)
_MEMORY = 30
_PATIENCE = 2


def lbfgs(
    loss: Loss,
    parameters: Array,
    iterations: int,
    rng: np.random.Generator,
    advance: Callable[[], object],
) -> Array:
    """Choose the weight decay by the error on a held-out tenth of the rows; then train on all."""
    order = rng.permutation(len(loss.X))
    count = len(order) // 10
    share = iterations // (2 * len(_DECAYS))
    if count == 0 or share == 0:
        return _minimise(loss, parameters, _DECAYS[-1], iterations, advance)

    check, rest = loss.on(order[:count]), loss.on(order[count:])
    errors, fits = [], []
    for decay in _DECAYS:
        parameters = _minimise(rest, parameters, decay, share, advance)
        errors.append(np.sum(check.residuals(parameters) ** 2))
        fits.append(parameters)
        best = int(np.argmin(errors))
        if len(fits) - best > _PATIENCE:
            # Weaker decays do worse, so the rows are noisy and long training would fit the noise.
            return _minimise(loss, fits[best], _DECAYS[best], share, advance)
    return _minimise(loss, fits[best], _DECAYS[best], iterations // 2, advance)


def _minimise(
    loss: Loss, start: Array, decay: float, iterations: int, advance: Callable[[], object]
) -> Array:
    def objective(parameters: Array) -> tuple[float, Array]:
        value, gradient = loss.value_and_gradient(parameters)
        value += decay * float(parameters @ parameters)
        return value / loss.Y.size, (gradient + 2 * decay * parameters) / loss.Y.size

    return minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        callback=lambda _: advance(),
        options={
            "maxiter": iterations,
            "maxfun": 20 + 3 * iterations,
            "maxcor": _MEMORY,
            "ftol": 0.0,
            "gtol": 1e-12,
        },
    ).x
