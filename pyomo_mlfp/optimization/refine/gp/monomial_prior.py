"""The monomials of a trend, and the prior distribution of its hyperparameters."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.optimization.refine.gp.posterior import Prior

DEGREE = 4
# Terms in pairs of inputs cost n^6 to fit, so larger models leave them to the rotated model.
_MOST_INPUTS_WITH_PAIRS = 12
_MOST_INPUTS_WITH_SHEARS = 8
_MOST_INPUTS_WITH_CUBIC_PAIRS = 6

# Standard deviations of a log variance: its own, and what it shares with the terms of the same
# input, of the same shape, and of all shapes above the first or second degree.
_OWN, _OF_INPUT, _OF_SHAPE, _OF_DEGREE = 2.0, 1.5, 4.0, 3.0


@dataclass(frozen=True, eq=False)
class MonomialPrior(Prior):
    """A prior under which the trend is likely to be sparse.

    The trend is a sum of terms `basis[left] * basis[right]`, where the basis is 1 and then each
    input's powers up to `DEGREE`. Every term has a log variance of its own. Terms of one shape, and
    terms of one input, are correlated, so that a few runs can show an output to be linear,
    separable or blind to an input.
    """

    left: Indices
    right: Indices
    # Other starts for learning: the output is nearly a quadratic, or nearly a polynomial.
    simple_starts: tuple[Array, Array]


@cache
def monomial_prior(n: int) -> MonomialPrior:
    """The prior for `n` inputs, each scaled to a range of one."""
    shapes = _shapes(n)
    left, right = np.array([pair for shape in shapes for pair in shape.pairs], dtype=np.intp).T
    rows, columns = np.nonzero(~np.eye(n, dtype=bool) & (n <= _MOST_INPUTS_WITH_SHEARS))
    levels = [shape.level for shape in shapes for _ in shape.pairs]
    means, covariances = zip(
        ([*levels, 0.0, -3.0], _size_covariance(n, shapes, left, right)),
        ([-14.0], 10.0**2),  # Noise.
        ([np.log(2 / np.sqrt(n))] * n, 0.7**2 * np.eye(n) + 0.8**2),  # Rates.
        ([0.0] * len(rows), 0.4**2 * np.eye(len(rows))),  # Shears.
        ([0.5] * n, 0.3**2 * np.eye(n) + 0.7**2),  # Powers.
        ([0.0], 3.0**2),  # Skew.
        strict=True,
    )
    count, mean = len(levels), np.concatenate(means)
    quadratic, polynomial = mean.copy(), mean.copy()
    polynomial[count : count + 2] -= 12.0
    quadratic[: count + 2] -= 12.0 * (_degrees(shapes) > 2)
    rates = slice(count + 3, count + 3 + n)
    shears = slice(rates.stop, rates.stop + len(rows))
    return MonomialPrior(
        n_inputs=n,
        left=left,
        right=right,
        shear_entries=(rows, columns),
        mean=mean,
        simple_starts=(quadratic, polynomial),
        precision=np.linalg.inv(block_diag(*covariances)),
        terms=slice(0, count),
        residual=count,
        misfit=count + 1,
        noise=count + 2,
        rates=rates,
        shears=shears,
        powers=slice(shears.stop, shears.stop + n),
        skew=shears.stop + n,
    )


class _Shape(NamedTuple):
    """Terms that differ only in their inputs, and the log variance expected of them."""

    degree: int
    level: float
    pairs: list[tuple[int, int]]


def _shapes(n: int) -> list[_Shape]:
    def power(index: int, degree: int) -> int:
        return 1 + (degree - 1) * n + index

    shapes = [
        _Shape(degree, level, [(power(i, degree), 0) for i in range(n)])
        for degree, level in zip(range(1, DEGREE + 1), (0.0, 0.0, -2.0, -3.0), strict=True)
    ]
    if n <= _MOST_INPUTS_WITH_PAIRS:
        pairs = [(power(i, 1), power(j, 1)) for i, j in combinations(range(n), 2)]
        shapes.append(_Shape(2, -1.0, pairs))
    if n <= _MOST_INPUTS_WITH_CUBIC_PAIRS:
        pairs = [(power(i, 2), power(j, 1)) for i, j in permutations(range(n), 2)]
        shapes.append(_Shape(3, -3.0, pairs))
    return shapes


def _degrees(shapes: list[_Shape]) -> Indices:
    """Of the terms, the residual and the misfit."""
    return np.array([*(shape.degree for shape in shapes for _ in shape.pairs), DEGREE, DEGREE])


def _size_covariance(n: int, shapes: list[_Shape], left: Indices, right: Indices) -> Array:
    """Of the log variances of the terms, the residual and the misfit."""
    counts = [*(len(shape.pairs) for shape in shapes), 1, 1]
    kind = np.repeat(np.arange(len(counts)), counts)
    degree = _degrees(shapes)
    holds = np.zeros((len(kind), n))
    for factor in (left, right):
        (terms,) = np.nonzero(factor)
        holds[terms, (factor[terms] - 1) % n] = 1.0
    # The linear terms set the level that the others are measured against.
    return (
        _OWN**2 * np.eye(len(kind))
        + _OF_INPUT**2 * holds @ holds.T
        + _OF_SHAPE**2 * ((kind[:, None] == kind) & (degree > 1))
        + _OF_DEGREE**2 * (np.minimum.outer(degree, degree).clip(max=3) - 1)
    )
