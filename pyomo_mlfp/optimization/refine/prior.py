"""The terms of a local model, and what is believed of their sizes before any data is seen."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations

import numpy as np
from scipy.linalg import block_diag

from pyomo_mlfp._arrays import Array, Indices

DEGREE = 4
# Terms in pairs of inputs cost n^6 to fit, so larger models leave them to the smooth residual.
_MOST_INPUTS_WITH_PAIRS = 12
_MOST_INPUTS_WITH_ROTATION = 8

import os, json

T = dict(
    own=2.5,
    inp=1.5,
    grp=4.0,
    nonlin=3.0,
    rot=0.4,
    cubic=6,
    skew=3.0,
    ell=2.0,
    ellown=0.7,
    ellall=0.8,
    res=0.0,
    rem=-3.0,
    nu=1e6,
    it=2,
    powown=0.3,
    first=1.0,
    r0=0.3,
    shrink=0.6,
    grow=2.0,
    nb=12,
    hi=-2.0,
    ts=1,
    geo=3,
    warp=1.0,
    back=1.0,
    floor=0.1,
    sq=0.0,
    cr=-1.0,
    mid=1,
    ntr=0.1,
)
T.update(json.loads(os.environ.get("REFINE_T", "{}")))


@dataclass(frozen=True, eq=False)
class Prior:
    """A normal distribution over one vector of hyperparameters, and that vector's layout.

    The trend is a sum of terms `basis[left] * basis[right]`, where the basis is 1 and then each
    input's powers up to `DEGREE`. Every term has a log variance of its own. Terms of one shape, and
    terms of one input, are correlated, so that a few runs can show an output to be linear,
    separable or blind to an input.
    """

    n_inputs: int
    left: Indices
    right: Indices
    # The off-diagonal entries of the residual's metric.
    shear_entries: tuple[Indices, Indices]
    mean: Array
    precision: Array
    terms: slice
    # Log variances: of the smooth residual, of the misfit far from the centre, and of the noise.
    residual: int
    misfit: int
    noise: int
    # The logarithms of the residual's inverse length scales.
    rates: slice
    shears: slice
    powers: slice
    skew: int


@cache
def prior_for(n: int) -> Prior:
    shapes = _shapes(n)
    pairs = [pair for _, members in shapes for pair in members]
    left, right = np.array(pairs, dtype=np.intp).T
    rotates = n <= _MOST_INPUTS_WITH_ROTATION and T["rot"] > 0
    rows, columns = np.nonzero(~np.eye(n, dtype=bool) & rotates)
    count, n_shears = len(pairs), len(rows)
    mean = np.concatenate(
        [
            *(np.full(len(members), level) for level, members in shapes),
            [T["res"], T["rem"], -14.0],
            np.full(n, np.log(T["ell"] / np.sqrt(n))),
            np.zeros(n_shears),
            np.full(n, 0.5),
            [0.0],
        ]
    )
    covariance = block_diag(
        _size_covariance(n, [len(members) for _, members in shapes], left, right),
        10.0**2,
        T["ellown"] ** 2 * np.eye(n) + T["ellall"] ** 2,
        T["rot"] ** 2 * np.eye(n_shears),
        T["powown"] ** 2 * np.eye(n) + 0.7**2,
        T["skew"] ** 2,
    )
    rates = slice(count + 3, count + 3 + n)
    shears = slice(rates.stop, rates.stop + n_shears)
    return Prior(
        n_inputs=n,
        left=left,
        right=right,
        shear_entries=(rows, columns),
        mean=mean,
        precision=np.linalg.inv(covariance),
        terms=slice(0, count),
        residual=count,
        misfit=count + 1,
        noise=count + 2,
        rates=rates,
        shears=shears,
        powers=slice(shears.stop, shears.stop + n),
        skew=shears.stop + n,
    )


def _shapes(n: int) -> list[tuple[float, list[tuple[int, int]]]]:
    """Per shape of term, its expected log variance and its pairs of basis functions."""

    def power(index: int, degree: int) -> int:
        return 1 + (degree - 1) * n + index

    levels = (0.0, T["sq"], T["hi"], T["hi"] - 1)
    shapes = [(levels[d], [(power(i, d + 1), 0) for i in range(n)]) for d in range(DEGREE)]
    if 1 < n <= _MOST_INPUTS_WITH_PAIRS:
        shapes.append((T["cr"], [(power(i, 1), power(j, 1)) for i, j in combinations(range(n), 2)]))
    if 1 < n <= T["cubic"]:
        shapes.append(
            (T["hi"] - 1, [(power(i, 2), power(j, 1)) for i, j in permutations(range(n), 2)])
        )
    return shapes


def _size_covariance(n: int, counts: list[int], left: Indices, right: Indices) -> Array:
    """Of the log variances of the terms, the residual and the misfit."""
    shape = np.repeat(np.arange(len(counts) + 2), [*counts, 1, 1])
    holds = np.zeros((len(shape), n))
    for factor in (left, right):
        (terms,) = np.nonzero(factor)
        holds[terms, (factor[terms] - 1) % n] = 1.0
    curved = shape > 0
    beyond_quadratic = ~np.isin(shape, (0, 1, 4)) | (shape >= len(counts))
    return (
        T["own"] ** 2 * np.eye(len(shape))
        + T["inp"] ** 2 * holds @ holds.T
        + T["grp"] ** 2 * ((shape[:, None] == shape) & curved)
        + T["nonlin"] ** 2
        * (np.outer(curved, curved) + 1.0 * np.outer(beyond_quadratic, beyond_quadratic))
    )
