"""Planes below polynomials on the cube [-1, 1]^d, and the part of the cube that planes leave."""

from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.surrogates.bounds.boxes import EPSILON, Boxes

_SWEEPS = 2


class Planes(NamedTuple):
    """`heights + slopes @ t`, of shapes `(n_planes, k)` and `(d, n_planes, k)`."""

    heights: Array
    slopes: Array

    @property
    def least(self) -> Array:
        return self.heights - np.abs(self.slopes).sum(axis=0)

    def lowered(self, amounts: Array | float) -> "Planes":
        return Planes(self.heights - amounts, self.slopes)


def central_planes(boxes: Boxes, terms: Array) -> Planes:
    """The linear terms, below whatever the quadratic ones can add."""
    heights = terms[0] - np.abs(terms[boxes.linear.stop :]).sum(axis=0)
    return Planes(heights, terms[boxes.linear])


def tangent_planes(boxes: Boxes, terms: Array) -> tuple[Planes, Array]:
    """Planes below quadratic polynomials that touch them near their minima; and those points.

    Subtracting `shift_i (1 - t_i**2) / 2` makes a polynomial convex, by Gershgorin's theorem, and
    changes nothing at the cube's vertices. Any tangent of the result lies below it.
    """
    hessian, slopes = boxes.hessian(terms), terms[boxes.linear]
    diagonal = np.einsum("ii...->i...", hessian)
    row_sums = np.abs(hessian).sum(axis=1)
    is_convex, newton = _newton_points(hessian, slopes)
    shifts = np.where(is_convex, 0.0, np.maximum(row_sums - np.abs(diagonal) - diagonal, 0.0))
    shifts += 1e-12 * row_sums + 1e-300
    constant = terms[0] - terms[boxes.squares].sum(axis=0) - 0.5 * shifts.sum(axis=0)
    diagonal += shifts
    t = np.where(is_convex, newton.clip(-1.0, 1.0), -np.sign(slopes))
    gradient = slopes + np.einsum("ij...,j...->i...", hessian, t)
    for _ in range(_SWEEPS):
        for i in range(len(t)):
            moved = np.minimum(np.maximum(t[i] - gradient[i] / diagonal[i], -1.0), 1.0)
            gradient += hessian[i] * (moved - t[i])
            t[i] = moved
    return Planes(constant - 0.5 * ((gradient - slopes) * t).sum(axis=0), gradient), t


def _newton_points(hessian: Array, slopes: Array) -> tuple[Mask, Array]:
    """Where the Hessian is positive definite, and the minimiser there, by Gaussian elimination."""
    system = np.concatenate([hessian, -slopes[:, None]], axis=1)
    is_convex = np.ones(slopes.shape[1:], dtype=bool)
    for i in range(len(slopes)):
        is_convex &= system[i, i] > 0
        if not is_convex.any():
            break
        pivot_row = system[i, i:] / system[i, i]
        system[:, i:] -= system[:, i, None] * pivot_row
        system[i, i:] = pivot_row
    return is_convex & np.isfinite(system[:, -1]).all(axis=0), system[:, -1]


def cut_down(boxes: Boxes, planes: Planes) -> tuple[Array, Array]:
    """Smaller boxes that hold every point at which no plane is positive."""
    magnitudes = np.abs(planes.slopes)
    spread = magnitudes.sum(axis=0)
    slack = spread - planes.heights + 64 * EPSILON * (spread + np.abs(planes.heights))
    # How far each variable can go from its best end.
    ends = slack / magnitudes - 1.0
    above = np.fmin.reduce(np.where(planes.slopes > 0, ends, np.inf), axis=1, initial=np.inf)
    below = np.fmin.reduce(np.where(planes.slopes < 0, ends, np.inf), axis=1, initial=np.inf)
    margin = 4 * EPSILON * (np.abs(boxes.center) + boxes.radius)
    return (
        np.fmax(boxes.lower, boxes.center - below * boxes.radius - margin),
        np.fmin(boxes.upper, boxes.center + above * boxes.radius + margin),
    )
