"""Second derivatives for models that have only exact first ones."""

from collections.abc import Callable

import numpy as np

from pyomo_mlfp._arrays import Array


def differenced_hessian(gradient: Callable[[Array], Array], points: Array) -> Array:
    """Central differences of `gradient`, a function from `(k, n)` to `(k, n)`."""
    hessian = np.empty((*points.shape, points.shape[1]))
    for column in range(points.shape[1]):
        step = np.zeros_like(points)
        step[:, column] = 1e-5 * np.maximum(np.abs(points[:, column]), 1e-2)
        change = gradient(points + step) - gradient(points - step)
        hessian[:, column] = change / (2.0 * step[:, column, None])
    return 0.5 * (hessian + hessian.transpose(0, 2, 1))
