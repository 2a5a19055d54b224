"""Trees with a polynomial in each leaf, and splits that may be oblique."""

import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials
from pyomo_mlfp.surrogates.trees.tree import Split
from pyomo_mlfp.training.kind_options import require_count
from pyomo_mlfp.training.training_set import TrainingSet

_MOST_TERMS = 300
_ROWS_PER_TERM = 2
_ROWS_TO_CHOOSE_A_SPLIT = 3000
_THRESHOLDS_TRIED = 15
_TILTS = 6
_RIDGE = 1e-11
# A split is kept if it cuts the leave-one-out error to this share: each one adds a jump.
_WORTHWHILE_SHARE = 0.85
_EXACT = 1e-16


def train_tree(
    data: TrainingSet, *, depth: int = 5, degree: int = 2, oblique: bool = True
) -> Predictor:
    """One tree for each output, grown greedily and pruned by leave-one-out error.

    Args:
        data: The rows.
        depth: The most splits between the root and a leaf.
        degree: The leaves' degree; lower where there are too few rows or too many inputs for it.
        oblique: Whether a split may involve several inputs.
    """
    require_count("depth", depth, 0)
    require_count("degree", degree)
    count, width = data.X.shape
    while degree > 1 and math.comb(width + degree, degree) > min(_MOST_TERMS, count / 1.2):
        degree -= 1
    monomials = Monomials.up_to(degree, width)
    order = data.rng.permutation(count)
    roots = [
        _Cell(data.X[order], y, weights, monomials)
        for y, weights in zip(data.Y[order].T, data.weights[order].T, strict=True)
    ]
    return side_by_side([_grown(root, depth, oblique)[0] for root in roots])


@dataclass(frozen=True, eq=False)
class _Cell:
    """The rows that reach a node, and the polynomial that fits them."""

    X: Array
    y: Array
    weights: Array
    monomials: Monomials

    def part(self, rows: Mask | slice) -> "_Cell":
        return _Cell(self.X[rows], self.y[rows], self.weights[rows], self.monomials)

    @property
    def fewest_rows(self) -> int:
        return _ROWS_PER_TERM * self.monomials.n_outputs

    @cached_property
    def scaling(self) -> Scaling:
        spread = self.X.std(axis=0)
        return Scaling.standardizing(self.X.mean(axis=0), np.where(spread > 1e-12, spread, 1.0))

    @cached_property
    def table(self) -> Array:
        """The weighted monomials, and the weighted outputs as a last column."""
        terms = self.monomials.predict(self.scaling.predict(self.X))
        return np.sqrt(self.weights)[:, None] * np.column_stack([terms, self.y])

    @cached_property
    def fit(self) -> tuple[Predictor, float]:
        """The polynomial, and its sum of squared leave-one-out errors."""
        left, singular, right = np.linalg.svd(self.table[:, :-1], full_matrices=False)
        kept = singular > 1e-7 * singular[0]
        left, y = left[:, kept], self.table[:, -1]
        coefficients = (y @ left / singular[kept]) @ right[kept]
        misses = (y - left @ (y @ left)) / np.maximum(1 - np.sum(left**2, axis=1), 1e-3)
        leaf = compose(self.scaling, self.monomials, Affine(coefficients[None], np.zeros(1)))
        return leaf, float(misses @ misses)


class _Cut(NamedTuple):
    error: float
    normal: Array
    threshold: float


def _grown(cell: _Cell, depth: int, oblique: bool) -> tuple[Predictor, float]:
    leaf, error = cell.fit
    if not depth or error <= _EXACT * len(cell.y):
        return leaf, error
    cut = _best_cut(cell.part(slice(_ROWS_TO_CHOOSE_A_SPLIT)), oblique)
    if cut is None:
        return leaf, error
    is_below = cell.X @ cut.normal <= cut.threshold
    below, below_error = _grown(cell.part(is_below), depth - 1, oblique)
    above, above_error = _grown(cell.part(~is_below), depth - 1, oblique)
    if below_error + above_error > _WORTHWHILE_SHARE * error:
        return leaf, error
    return Split(cut.normal, cut.threshold, below, above), below_error + above_error


def _best_cut(cell: _Cell, oblique: bool) -> _Cut | None:
    width = cell.X.shape[1]
    oblique = oblique and width > 1
    normals = [*np.eye(width), *(_principal_directions(cell) if oblique else ())]
    cuts = [cut for normal in normals if (cut := _cut_across(cell, normal))]
    best = min(cuts, key=lambda cut: cut.error, default=None)
    for _ in range(_TILTS * oblique):
        tilted = best and _tilted(cell, best)
        if not (best and tilted and tilted.error < 0.98 * best.error):
            break
        best = tilted
    return best


def _principal_directions(cell: _Cell) -> list[Array]:
    """The gradient, and the direction of greatest curvature: likely normals of a ridge or kink."""
    work = cell.fit[0].at(cell.scaling.center[None])
    factor = cell.scaling.factor
    values, vectors = np.linalg.eigh(work.hessian(np.ones((1, 1)))[0] / np.outer(factor, factor))
    directions = [work.jacobian[0, 0] / factor, vectors[:, np.argmax(np.abs(values))]]
    return [_unit(direction * factor) for direction in directions if direction.any()]


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _cut_across(cell: _Cell, normal: Array) -> _Cut | None:
    """The best threshold along `normal`, from a coarse search that closes in on it."""
    values = cell.X @ normal
    order = np.argsort(values)
    values, table = values[order], cell.table[order]
    sizes = np.arange(cell.fewest_rows, len(values) - cell.fewest_rows + 1)
    sizes = sizes[values[sizes] - values[sizes - 1] > 1e-9]
    if not len(sizes):
        return None
    while True:
        stride = -(-len(sizes) // _THRESHOLDS_TRIED)
        tried = sizes[::stride]
        errors = _errors_of_halves(table, tried)
        best = int(np.argmin(errors))
        if stride == 1:
            middle = np.mean(values[tried[best] - 1 : tried[best] + 1])
            return _Cut(float(errors[best]), normal, float(middle))
        sizes = sizes[max(0, (best - 1) * stride + 1) : (best + 1) * stride]


def _errors_of_halves(table: Array, sizes: Indices) -> Array:
    """For each size, the squared error of one fit to that many rows and another to the rest."""
    moments = np.cumsum([rows.T @ rows for rows in np.split(table, sizes)], axis=0)
    halves = np.array([moments[:-1], moments[-1] - moments[:-1]])
    ridge = _RIDGE * np.trace(moments[-1]) * np.eye(table.shape[1])
    # With the outputs as the last column, the factor's last entry is the residual's norm.
    return np.sum(np.linalg.cholesky(halves + ridge)[..., -1, -1] ** 2, axis=0)


def _tilted(cell: _Cell, cut: _Cut) -> _Cut | None:
    """Label each row by the side whose polynomial fits it better, and cut between the labels."""
    from sklearn.linear_model import LogisticRegression

    is_below = cell.X @ cut.normal <= cut.threshold
    below, above = (
        np.abs(cell.part(rows).fit[0].predict(cell.X)[:, 0] - cell.y)
        for rows in (is_below, ~is_below)
    )
    prefers_above = above < below
    if prefers_above.all() or not prefers_above.any():
        return None
    confidence = np.abs(above - below) / (above + below + 1e-300)
    model = LogisticRegression(C=1e3, solver="newton-cholesky", max_iter=20)
    with warnings.catch_warnings():
        # A rough plane will do: it is kept only if it fits better.
        warnings.simplefilter("ignore")
        model.fit(cell.scaling.predict(cell.X), prefers_above, sample_weight=confidence)
    normal = model.coef_[0] * cell.scaling.factor
    return _cut_across(cell, _unit(normal)) if normal.any() else None
