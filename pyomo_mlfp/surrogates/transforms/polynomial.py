"""Products of powers of the inputs."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, combinations_with_replacement

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate
from pyomo_mlfp.surrogates.bounds.smooth import power, product
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as


@stored_as("monomials")
@dataclass(frozen=True, eq=False)
class Monomials(Predictor):
    """`y[i] = prod(x ** powers[i])`, for whole powers that are not negative."""

    powers: Indices

    def __post_init__(self) -> None:
        if self.powers.ndim != 2 or not self.powers.size or self.powers.min() < 0:
            raise ValueError("Monomials need a table of powers that are not negative.")

    @classmethod
    def up_to(cls, degree: int, width: int) -> "Monomials":
        """All the monomials of at most that degree, the constant first."""
        rows = [
            np.bincount(np.array(factors, dtype=np.intp), minlength=width)
            for order in range(degree + 1)
            for factors in combinations_with_replacement(range(width), order)
        ]
        return cls(np.array(rows, dtype=np.intp))

    @property
    def description(self) -> str:
        return "polynomial features"

    @property
    def n_inputs(self) -> int:
        return self.powers.shape[1]

    @property
    def n_outputs(self) -> int:
        return self.powers.shape[0]

    @cached_property
    def factors(self) -> Indices:
        """Row `j` holds each monomial's `j`-th factor; column `n_inputs` stands for 1.

        Products of factors need no division, so zeros are no special case, and their cost grows
        with the degree and not with the number of inputs.
        """
        reached = np.cumsum(self.powers, axis=1)
        degree = max(1, int(reached.max()))
        return np.array([np.sum(reached <= slot, axis=1) for slot in range(degree)])

    def at(self, points: Array) -> Pass:
        return in_chunks(lambda chunk: _MonomialPass(self, chunk), points, self.factors.size)

    def enclose(self, x: Enclosure) -> Enclosure:
        exponents = range(1, self.powers.max() + 1)
        table = concatenate([power(x[0], 0), *(power(x, p) for p in exponents)])
        # Each monomial's entries of the table, those other than 1 first.
        entries = np.where(self.powers, (self.powers - 1) * len(x) + np.arange(len(x)) + 1, 0)
        entries = -np.sort(-entries)[:, : max(1, np.count_nonzero(entries, axis=1).max())]
        return reduce(product, (table[column] for column in entries.T))


class _MonomialPass:
    def __init__(self, monomials: Monomials, points: Array) -> None:
        self._columns = monomials.factors
        self._width = points.shape[1]
        self._factors = np.hstack([points, np.ones((len(points), 1))])[:, self._columns]
        self.outputs = self._factors.prod(axis=1)

    def _without(self, *slots: int) -> Array:
        return np.delete(self._factors, slots, axis=1).prod(axis=1)

    @cached_property
    def jacobian(self) -> Array:
        jacobian = np.zeros((*self.outputs.shape, self._width + 1))
        rows = np.arange(self.outputs.shape[1])
        for slot, columns in enumerate(self._columns):
            jacobian[:, rows, columns] += self._without(slot)
        return jacobian[:, :, :-1]

    def hessian(self, weights: Array) -> Array:
        size = self._width + 1
        half = np.zeros((size * size, len(weights)))
        for first, second in combinations(range(len(self._columns)), 2):
            entries = self._columns[first] * size + self._columns[second]
            np.add.at(half, entries, (weights * self._without(first, second)).T)
        upper = half.T.reshape(len(weights), size, size)[:, :-1, :-1]
        return upper + upper.mT
