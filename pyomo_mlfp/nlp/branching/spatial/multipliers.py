"""Lagrange multipliers for each box, from the planes of its objective and constraints.

Any multipliers give a valid bound. Good ones maximise the dual of the linearised problem,

    sum_i (y_i offsets_i - |y_i| widths_i) - sum_j |gradient_j + sum_i y_i jacobian_ji|

where constraint `i` asks that `|offsets_i + jacobian_i @ t| <= widths_i` on the cube.
"""

import numpy as np

from pyomo_mlfp._arrays import Array

_REWEIGHTINGS = 8
# In units of the objective's slope over the constraint's. A box that wants more is infeasible.
_LARGEST = 1e6


def box_multipliers(gradient: Array, jacobian: Array, offsets: Array, widths: Array) -> Array:
    """The shapes are `(d, k)`, `(d, m, k)`, `(m, k)` and `(m, k)`, as is the result's."""
    scales = np.abs(jacobian).sum(axis=0) + 1e-300
    unit = np.abs(gradient).sum(axis=0)
    unit = np.where(unit > 0, unit, 1.0)
    gradient, jacobian = gradient / unit, jacobian / scales
    offsets, widths = offsets / scales, widths / scales
    y = np.zeros(offsets.shape)
    if len(y) > 1:
        y = _reweighted(gradient, jacobian, offsets.clip(-1e3, 1e3), widths.clip(0.0, 1e3))
    residual = gradient + np.einsum("dmk,mk->dk", jacobian, y)
    for i in range(len(y)):
        residual -= jacobian[:, i] * y[i]
        y[i] = _best_alone(residual, jacobian[:, i], offsets[i], widths[i])
        residual += jacobian[:, i] * y[i]
    y *= unit / scales
    return np.where(np.isfinite(y), y, 0.0)


def _best_alone(residual: Array, slopes: Array, offset: Array, width: Array) -> Array:
    """The dual is concave and piecewise linear in one multiplier: find the kink at its top."""
    kinks = np.vstack([np.where(slopes != 0, -residual / slopes, 0.0), np.zeros(len(offset))])
    drops = np.vstack([np.abs(slopes), width])
    order = kinks.argsort(axis=0)
    boxes = np.arange(len(offset))
    passed = drops[order, boxes].cumsum(axis=0)
    is_falling = offset + passed[-1] - 2 * passed <= 0
    best = kinks[order[is_falling.argmax(axis=0), boxes], boxes]
    return np.where(np.abs(offset) > passed[-1], np.sign(offset) * _LARGEST, best).clip(
        -_LARGEST, _LARGEST
    )


def _reweighted(gradient: Array, jacobian: Array, offsets: Array, widths: Array) -> Array:
    """Iteratively reweighted least squares, which moves coupled multipliers together."""
    gradient, jacobian, offsets, widths = gradient.T, jacobian.T, offsets.T, widths.T
    y, residual = np.ones(offsets.shape), np.ones(gradient.shape)
    for floor in np.geomspace(0.1, 1e-5, _REWEIGHTINGS):
        weighted = jacobian / (np.abs(residual) + floor)[:, None]
        matrix = weighted @ jacobian.mT
        diagonal = np.einsum("kii->ki", matrix)
        diagonal += 1e-10 * diagonal + widths / (np.abs(y) + floor) + 1e-12
        target = offsets[:, :, None] - weighted @ gradient[:, :, None]
        y = np.linalg.solve(matrix, target)[:, :, 0].clip(-_LARGEST, _LARGEST)
        residual = gradient + (y[:, None] @ jacobian)[:, 0]
    return y.T.copy()
