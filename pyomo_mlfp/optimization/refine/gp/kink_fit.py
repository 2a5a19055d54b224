"""Fitting kinks to runs.

Given the active piece at each run, the fit is linear, so it alternates between that choice and the
pieces. The number of pieces is chosen by the Laplace approximation of the evidence.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.gp.kinks import Kinks, heights, homogeneous
from pyomo_mlfp.optimization.refine.gp.posterior import factorise

# The prior log-odds against one more piece.
PENALTY_PER_PIECE = 4.0
# The prior variance of a piece's curvatures, beside 1 for its slopes.
_CURVATURE = 4.0
_HINGES_SCREENED, _HINGES_FITTED, _ITERATIONS = 100, 2, 6


class KinkFit:
    """Fits kinks to `changes`. `factor` is the Cholesky factor of the rest of the model."""

    def __init__(self, offsets: Array, changes: Array, factor: Array) -> None:
        self._offsets, self._changes = offsets, changes
        self._rest, self._whitening = factor @ factor.T, lapack.dtrtri(factor, lower=1)[0]
        # The centre is the last row.
        self._rows = homogeneous(np.vstack([offsets, 0 * offsets[0]]))
        intercept = 0.1 * np.mean(np.vecdot(offsets, offsets)) + 1e-300
        self._variances = np.full((self._rows.shape[1],) * 2, _CURVATURE)
        self._variances[0], self._variances[:, 0], self._variances[0, 0] = 0.5, 0.5, intercept
        products = self._rows[:, 1:] @ self._rows[:, 1:].T
        self._kernel = intercept + products + _CURVATURE * products**2

    def best(self, start: Kinks, rng: np.random.Generator) -> Kinks:
        """The most probable of `start`, that with a piece less, and that with one more."""
        cost, fitted = self._polished(start)
        count, n = self._offsets.shape
        starts = list(self._with_one_less(fitted, rng))
        if (fitted.count + 3) * (n + 1) <= count:
            starts += self._with_one_more(fitted, rng)
        return min([(cost, fitted), *map(self._polished, starts)], key=lambda pair: pair[0])[1]

    def whole_factor(self, kinks: Kinks) -> Array:
        """The Cholesky factor of the rest and the pieces together, with the active ones held."""
        shared = np.zeros(self._kernel.shape)
        for pieces in kinks.terms:
            active = heights(pieces, self._rows).argmax(axis=1)
            shared += active[:, None] == active
        own = shared * self._kernel
        return factorise(
            self._rest + own[:-1, :-1] - own[-1:, :-1] - own[:-1, -1:] + own[-1, -1], 0.0
        )

    def prior_squares(self, kinks: Kinks) -> float:
        """The squared size of the pieces, in units of their prior standard deviations."""
        return sum(float(np.sum(pieces**2 / self._variances)) for pieces in kinks.terms)

    def _residual(self, kinks: Kinks) -> Array:
        return self._whitening @ (self._changes - kinks.changes(self._offsets))

    def _squares(self, kinks: Kinks) -> float:
        return float(np.sum(self._residual(kinks) ** 2)) + self.prior_squares(kinks) + 1e-300

    def _active(self, pieces: Array) -> Array:
        """For each run and then the centre, a one at the piece that is highest there."""
        return np.eye(len(pieces))[heights(pieces, self._rows).argmax(axis=1)]

    def _refitted(self, kinks: Kinks) -> list[Array]:
        """The posterior mean of the pieces, if each stays active where it is."""
        weights = lapack.dpotrs(self.whole_factor(kinks), self._changes, lower=1)[0]
        weights, terms = np.append(weights, -weights.sum()), []
        for sign, pieces in zip(kinks.signs, kinks.terms, strict=True):
            weighted = (sign * weights * self._active(pieces).T)[:, None] * self._rows.T
            terms.append(weighted @ self._rows * self._variances)
        return terms

    def _polished(self, kinks: Kinks) -> tuple[float, Kinks]:
        """Damped Gauss-Newton steps. Returns the cost, and the kinks without unused pieces."""
        squares = self._squares(kinks)
        for _ in range(_ITERATIONS if kinks.count else 0):
            before, pairs = squares, list(zip(kinks.terms, self._refitted(kinks), strict=True))
            for length in (1.0, 0.3):
                trial = Kinks(kinks.signs, tuple(old + length * (new - old) for old, new in pairs))
                if (found := self._squares(trial)) < squares:
                    kinks, squares = trial, found
                    break
            if squares > 0.99 * before:
                break
        kinks = kinks.with_terms([p[self._active(p).any(axis=0)] for p in kinks.terms])
        cost = len(self._changes) / 2 * np.log(self._squares(kinks))
        cost += np.log(self.whole_factor(kinks).diagonal()).sum()
        return float(cost + PENALTY_PER_PIECE * kinks.count), kinks

    def _with_one_less(self, kinks: Kinks, rng: np.random.Generator) -> Iterator[Kinks]:
        if kinks.count:
            terms, index = list(kinks.terms), rng.integers(len(kinks.terms))
            terms[index] = np.delete(terms[index], rng.integers(len(terms[index])), axis=0)
            yield kinks.with_terms(terms)

    def _with_one_more(self, kinks: Kinks, rng: np.random.Generator) -> Iterator[Kinks]:
        """The best of many random hinges: as a new term, and as a fold in one of the pieces."""
        offsets, residual = self._offsets, self._residual(kinks)
        # The runs are in order of distance, and the near ones matter most.
        first, second = (rng.random((2, _HINGES_SCREENED)) ** 2 * len(offsets)).astype(int)
        normals = rng.normal(size=(_HINGES_SCREENED, offsets.shape[1]))
        planes = np.c_[-np.vecdot(normals, offsets[first] + offsets[second]) / 2, normals]
        hinges = np.maximum(self._rows @ planes.T, 0.0)
        for index, size in self._screened(hinges, residual, 0.0):
            half = _as_piece(abs(size) / 2 * planes[index])
            yield Kinks((*kinks.signs, np.sign(size)), (*kinks.terms, np.array([-half, half])))
        if kinks.count:
            terms, term = list(kinks.terms), rng.integers(len(kinks.terms))
            old, sign = terms[term], kinks.signs[term]
            folded = rng.integers(len(old), size=_HINGES_SCREENED)
            for index, size in self._screened(
                hinges * self._active(old)[:, folded], residual, sign
            ):
                terms[term] = np.array(
                    [*old, old[folded[index]] + _as_piece(abs(size) * planes[index])]
                )
                yield kinks.with_terms(terms)

    def _screened(self, hinges: Array, residual: Array, sign: float) -> list[tuple[int, float]]:
        """The columns that explain most of the residual, with factors of this `sign`, if any."""
        columns = self._whitening @ (hinges[:-1] - hinges[-1])
        products = residual @ columns
        sizes = products / (np.sum(columns**2, axis=0) + 1.0)
        gains = np.where(sign * sizes >= 0, products * sizes, 0.0)
        return [(i, sizes[i]) for i in np.argsort(-gains)[:_HINGES_FITTED].tolist() if gains[i] > 0]


def _as_piece(plane: Array) -> Array:
    piece = np.zeros((len(plane), len(plane)))
    piece[0] = plane / 2
    return piece + piece.T
