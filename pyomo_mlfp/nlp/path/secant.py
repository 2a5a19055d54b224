"""Quasi-Newton curvature for one link, learnt from how its Jacobian changes between iterates."""

from typing import Protocol

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.full_space import HessianLayout, link_jacobian_pattern
from pyomo_mlfp.nlp.problem import Link, Pattern

_WIDEST_MATRIX = 300
_MOST_ENTRIES = 1_000_000


class HessianEstimate(Protocol):
    layout: HessianLayout

    def hessians(self, x: Array, jacobian: Array, weights: Array) -> Array:
        """Update from the link's Jacobian at `x`; then weigh, with one weight per link row."""


def estimates_for(link: Link) -> list[HessianEstimate]:
    """Estimates whose sum stands for the link's weighted Hessian."""
    width = link.inputs.shape[1]
    is_large = width > _WIDEST_MATRIX or link.outputs.size * width**2 > _MOST_ENTRIES
    if link.jacobian_pattern is None and is_large:
        return [WeightedBfgs(link)]
    pattern = link_jacobian_pattern(link, 0)
    order = np.argsort(pattern.rows, kind="stable")
    widths = np.bincount(pattern.rows)[pattern.rows[order]]
    return [
        (SymmetricRankOne if width <= _WIDEST_MATRIX else DiagonalSecant)(
            pattern, order[widths == width].reshape(-1, width)
        )
        for width in np.unique(widths).tolist()
    ]


class _PerOutput:
    """One estimate for each row of `entries`, which are places in the flattened Jacobian."""

    def __init__(self, pattern: Pattern, entries: Indices) -> None:
        self._entries = entries
        self._rows, self._columns = pattern.rows[entries[:, 0]], pattern.columns[entries]
        self._last: tuple[Array, Array] | None = None

    def _differences(self, x: Array, jacobian: Array) -> tuple[Array, Array]:
        """The step and the change of slopes since the last call."""
        now = x[self._columns], jacobian.ravel()[self._entries]
        before, self._last = self._last or now, now
        return now[0] - before[0], now[1] - before[1]


class SymmetricRankOne(_PerOutput):
    """A symmetric rank-one estimate per output, in the inputs that it depends on.

    It may be indefinite, like the true Hessian, and it stays valid when the multipliers change.
    """

    def __init__(self, pattern: Pattern, entries: Indices) -> None:
        super().__init__(pattern, entries)
        self.layout = HessianLayout(self._columns)
        self._matrices = np.zeros((*entries.shape, entries.shape[1]))

    def hessians(self, x: Array, jacobian: Array, weights: Array) -> Array:
        step, change = self._differences(x, jacobian)
        miss = change - np.matvec(self._matrices, step)
        along, length, miss_length = np.vecdot(miss, step), _length(step), _length(miss)
        is_informative = (miss_length > 1e-13 * _length(jacobian.ravel()[self._entries])) & (
            length > 0
        )
        is_safe = is_informative & (np.abs(along) > 1e-3 * length * miss_length)
        self._matrices += _outer(miss, _ratio(miss, along, is_safe))
        # Where the SR1 denominator vanishes, the Powell-symmetric-Broyden update is used.
        direction = _ratio(step, length**2, is_informative & ~is_safe)
        if direction.any():
            half = _outer(miss - 0.5 * along[:, None] * direction, direction)
            self._matrices += half + half.mT
        return weights[self._rows, None, None] * self._matrices


class DiagonalSecant(_PerOutput):
    """For outputs of very many inputs: each input's own secant if it is steady, else their mean."""

    def __init__(self, pattern: Pattern, entries: Indices) -> None:
        super().__init__(pattern, entries)
        places = np.arange(entries.shape[1])
        self.layout = HessianLayout(self._columns, Pattern(places, places))
        self._diagonals, self._secants = np.zeros(entries.shape), np.zeros(entries.shape)

    def hessians(self, x: Array, jacobian: Array, weights: Array) -> Array:
        step, change = self._differences(x, jacobian)
        if step.any():
            secants = np.divide(change, step, out=self._secants.copy(), where=step != 0)
            is_steady = np.abs(secants - self._secants) <= 0.5 * np.abs(secants)
            squares = np.vecdot(step, step)
            mean = np.vecdot(change, _ratio(step, squares, squares > 0))
            self._diagonals, self._secants = np.where(is_steady, secants, mean[:, None]), secants
        return weights[self._rows, None] * self._diagonals


class WeightedBfgs:
    """A damped BFGS estimate per instance, for links too large for one estimate per output."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.layout = HessianLayout(link.inputs)
        self._matrices = np.zeros((*link.inputs.shape, link.inputs.shape[1]))
        self._last: tuple[Array, Array] | None = None

    def hessians(self, x: Array, jacobian: Array, weights: Array) -> Array:
        now = x[self._link.inputs], jacobian
        before, self._last = self._last or now, now
        step = now[0] - before[0]
        change = np.vecmat(weights.reshape(self._link.outputs.shape), jacobian - before[1])

        is_first = (self._matrices[:, 0, 0] == 0) & (_length(step) > 0)
        sizes = _ratio(_length(change)[:, None], _length(step), is_first)
        self._matrices += sizes[:, None] * np.eye(step.shape[1])

        expected = np.matvec(self._matrices, step)
        curvature, found = np.vecdot(step, expected), np.vecdot(step, change)
        is_known = curvature > 0
        is_damped = is_known & (found < 0.2 * curvature)
        share = 1 - _ratio((0.2 * curvature - found)[:, None], curvature - found, is_damped)
        change = share * change + (1 - share) * expected
        self._matrices += _outer(change, _ratio(change, np.vecdot(step, change), is_known))
        self._matrices -= _outer(expected, _ratio(expected, curvature, is_known))
        return self._matrices


def _length(vectors: Array) -> Array:
    return np.sqrt(np.vecdot(vectors, vectors))


def _outer(left: Array, right: Array) -> Array:
    return left[:, :, None] * right[:, None, :]


def _ratio(vectors: Array, divisors: Array, where: Mask) -> Array:
    """Each vector over its divisor, and zero where it is not wanted."""
    return np.divide(vectors, divisors[:, None], out=np.zeros(vectors.shape), where=where[:, None])
