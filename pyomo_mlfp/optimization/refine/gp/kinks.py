"""Piecewise quadratic terms `sum_g s_g max_k q_gk(d)`, where each sign `s_g` is 1 or -1.

One term is an absolute value, a tariff or the worst of several cases. A piece is the quadratic form
`q(d) = z'Qz` of `z = (1, d)`.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array


def homogeneous(offsets: Array) -> Array:
    """The rows `z = (1, d)`."""
    return np.concatenate([np.ones((len(offsets), 1)), offsets], axis=1)


def heights(pieces: Array, rows: Array) -> Array:
    """The value of each piece at each of the rows `z`, of shape (row, piece)."""
    return np.vecdot(rows @ pieces, rows).T


@dataclass(frozen=True, eq=False)
class Kinks:
    """For each term its sign, and its symmetric matrices `Q`."""

    signs: tuple[float, ...] = ()
    terms: tuple[Array, ...] = ()

    @property
    def count(self) -> int:
        """How many pieces there are beyond one for each term."""
        return sum(len(pieces) - 1 for pieces in self.terms)

    def active_form(self, offsets: Array) -> Array:
        """At each offset, the `Q` of the change from the centre: the sum of the active pieces."""
        rows = homogeneous(offsets)
        form = np.zeros((*rows.shape, rows.shape[1]))
        for sign, pieces in zip(self.signs, self.terms, strict=True):
            active = pieces[heights(pieces, rows).argmax(axis=1)]
            active[:, 0, 0] -= pieces[:, 0, 0].max()
            form += sign * active
        return form

    def changes(self, offsets: Array) -> Array:
        """From the centre."""
        rows, total = homogeneous(offsets), np.zeros(len(offsets))
        for sign, pieces in zip(self.signs, self.terms, strict=True):
            total += sign * (heights(pieces, rows).max(axis=1) - pieces[:, 0, 0].max())
        return total

    def about(self, centre: Array) -> "Kinks":
        """The same function of the offsets from another centre."""
        shift = np.eye(len(centre) + 1)
        shift[1:, 0] = centre
        return Kinks(self.signs, tuple(shift.T @ pieces @ shift for pieces in self.terms))

    def with_terms(self, terms: list[Array]) -> "Kinks":
        """With other pieces. A term that is left with one is smooth, and is dropped."""
        kept = [index for index, pieces in enumerate(terms) if len(pieces) > 1]
        return Kinks(tuple(self.signs[i] for i in kept), tuple(terms[i] for i in kept))
