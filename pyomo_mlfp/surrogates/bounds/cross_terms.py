"""A sharper bound on the largest part of a smooth network's error.

A curve of `c + L + Q + e` leaves the error `bend * (2 L Q + 2 L e + (Q + e)**2 - shift)`, where `L`
is linear, `Q` quadratic and `e` the operand's own error. Going forward, each element's is bounded
alone. In a weighted sum, the products `L Q` add up to one cubic in which most of them cancel, and
the `L` of different elements cannot all be extreme at one vertex.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.bounds.boxes import pairs


class CrossTerms(NamedTuple):
    """Of one curve. `factors` stacks bend, the forward bound, shift, `max|Q + e|**2` and `e`."""

    linear: Array
    quadratic: Array
    factors: Array


def saving(sources: Sequence[tuple[CrossTerms, Array]], sums: Indices, boxes: Indices) -> Array:
    """By how much less than the backward error each of these sums, on its box, can lie below."""
    n_variables = len(sources[0][0].linear)
    forward, rest, spread = np.zeros((3, len(boxes)))
    cubic = np.zeros((len(boxes), n_variables, len(sources[0][0].quadratic)))
    gram = np.zeros((len(boxes), n_variables, n_variables))
    for (linear, quadratic, factors), all_weights in sources:
        weights = all_weights[sums, :, boxes]
        bend, bound, shift, square, error = factors.take(boxes, axis=2).mT
        linear = np.ascontiguousarray(linear.take(boxes, axis=2).transpose(2, 0, 1))
        forward += np.einsum("kw,kw->k", np.abs(weights), bound)
        weights *= bend
        rest += np.maximum(weights * shift, weights * (shift - square)).sum(axis=1)
        cubic += (linear * weights[:, None]) @ quadratic.transpose(2, 0, 1)[boxes].mT
        # By Cauchy-Schwarz, sum(m |L|) <= sqrt(sum(m r) sum(m L**2 / r)) for any r > 0.
        sizes, lengths = np.abs(weights) * error, np.sqrt((linear * linear).sum(axis=1)) + 1e-300
        spread += np.einsum("kw,kw->k", sizes, lengths)
        gram += (linear * (sizes / lengths)[:, None]) @ linear.mT
    of_cubic = np.abs(_to_chebyshev(n_variables) @ cubic.reshape(len(boxes), -1).T).sum(axis=0)
    sharper = rest + 2 * (of_cubic + np.sqrt(spread * np.abs(gram).sum(axis=(1, 2))))
    saved = (1 - 1e-9) * forward - (1 + 1e-9) * sharper
    return np.where(np.isfinite(saved) & (saved > 0), saved, 0.0)


@cache
def _to_chebyshev(n_variables: int) -> csr_array:
    """From the products of a linear and a quadratic basis function to Chebyshev's basis."""
    quadratics = [{i: 2} for i in range(n_variables)]
    quadratics += [
        {i: 1, j: 1} for i, j in zip(*(p.tolist() for p in pairs(n_variables)), strict=True)
    ]
    rows: dict[frozenset[tuple[int, int]], int] = defaultdict(lambda: len(rows))
    entries = []
    for i in range(n_variables):
        for number, degrees in enumerate(quadratics):
            # t T_n = (T_(n+1) + T_|n-1|) / 2
            for degree in (degrees.get(i, 0) + 1, abs(degrees.get(i, 0) - 1)):
                key = frozenset((j, n) for j, n in (degrees | {i: degree}).items() if n)
                entries.append((rows[key], i * len(quadratics) + number))
    return csr_array((np.full(len(entries), 0.5), tuple(np.transpose(entries))))
