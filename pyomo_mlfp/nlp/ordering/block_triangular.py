"""The block-triangular form of the inner equations: what must be solved together, and when."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.full_space import FullSpace, positions
from pyomo_mlfp.nlp.ordering import graph
from pyomo_mlfp.nlp.ordering.matching import Matching, explicit_matching
from pyomo_mlfp.nlp.ordering.steps import ForwardStep, steps_by_level
from pyomo_mlfp.nlp.program import Matrix

_LONG_CHAIN = 300
# The most that one level adds to the growth of errors, in powers of ten.
_LARGEST_JUMP = 0.7


class BlockTriangularForm:
    """Blocks of equations, numbered so that each needs only those before it.

    A block is explicit if it is one link row or definition, which a forward pass computes.
    """

    def __init__(self, space: FullSpace, matching: Matching) -> None:
        self.space = space
        size, n_variables = matching.rows.size, space.problem.start.size
        pattern = space.jacobian_pattern
        users = positions(matching.rows, space.n_rows)[pattern.rows]
        needs = positions(matching.columns, n_variables)[pattern.columns]
        inside = (users | needs) >= 0
        users, needs = users[inside], needs[inside]

        edges = csr_array((np.ones(users.size), (needs, users)), (size, size))
        self.n_blocks, labels = connected_components(edges, connection="strong")
        between = labels[needs] != labels[users]
        levels = graph.levels(self.n_blocks, labels[needs[between]], labels[users[between]])[labels]

        explicit = explicit_matching(space)
        gives = np.full(space.n_rows, -1)
        gives[explicit.rows] = explicit.columns
        is_explicit = gives[matching.rows] == matching.columns
        is_explicit &= np.bincount(labels)[labels] == 1
        # An output that is also an input of its own instance stands twice in its row.
        is_explicit &= edges.diagonal() == 1

        order = np.lexsort((labels, ~is_explicit, levels))
        self._pairs = Matching(matching.rows[order], matching.columns[order])
        self._levels, self._is_explicit = levels[order], is_explicit[order]
        self._starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
        # These follow the order of `matching`.
        self._matching, self._labels, self._pair_levels = matching, labels, levels
        self._is_explicit_pair = is_explicit
        self.depth = int(levels.max(initial=-1)) + 1

    def _span(self, blocks: range) -> slice:
        return slice(self._starts[blocks.start], self._starts[blocks.stop])

    @property
    def all_blocks(self) -> range:
        return range(self.n_blocks)

    def pairs(self, blocks: range) -> Matching:
        span = self._span(blocks)
        return Matching(self._pairs.rows[span], self._pairs.columns[span])

    def is_explicit(self, blocks: range) -> bool:
        return bool(self._is_explicit[self._span(blocks)].all())

    def growth_along_chain(self, amplification: Array) -> float:
        """The factor by which errors grow from the first level to the last.

        Each level's share is capped, since one large jump is a change of unit and no instability.
        """
        peaks = np.ones(self.depth)
        np.maximum.at(peaks, self._pair_levels, amplification)
        jumps = np.diff(np.log10(np.maximum.accumulate(peaks)))
        # Integrators let errors grow as a power of a long chain's length, which does no harm.
        harmless = 1.5 * np.log10(max(1.0, self.depth / _LONG_CHAIN))
        return float(10 ** (np.minimum(jumps, _LARGEST_JUMP).sum() - harmless))

    def linear_unknowns(self, first: Matrix, second: Matrix) -> Mask:
        """The variables of the full space whose block is the same in two Jacobians."""
        rows, columns = (first - second).nonzero()
        is_linear = np.full(self.n_blocks, self.space.problem.algebra.is_smooth)
        is_linear[self._labels[rows[self._labels[rows] == self._labels[columns]]]] = False
        is_linear[self._labels[self._matching.rows >= self.space.n_algebra_rows]] = False
        linear = np.zeros(self.space.problem.start.size, bool)
        linear[self._matching.columns] = is_linear[self._labels] | self._is_explicit_pair
        return linear

    def loop_unknowns(self) -> Mask:
        """The variables of the full space whose block has more than one equation."""
        in_loop = np.zeros(self.space.problem.start.size, bool)
        in_loop[self._matching.columns] = np.bincount(self._labels)[self._labels] > 1
        return in_loop

    def steps(self, blocks: range) -> list[ForwardStep]:
        """The forward passes for explicit blocks."""
        if blocks == self.all_blocks:
            return self._all_steps
        return steps_by_level(self.space, self.pairs(blocks), self._levels[self._span(blocks)])

    @cached_property
    def _all_steps(self) -> list[ForwardStep]:
        return steps_by_level(self.space, self._pairs, self._levels)
