"""The block-triangular form of the inner equations: what must be solved together, and when."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.nlp.equations.linear_algebra import positions
from pyomo_mlfp.nlp.equations.system import EquationPoint
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.path.partition import Partition, explicit_partition
from pyomo_mlfp.nlp.path.sweep import Step, order_whole_links, steps_by_level, sweep
from pyomo_mlfp.nlp.problem import Problem

_LONG_CHAIN = 300
# In powers of ten.
_LARGEST_JUMP = 0.7


class BlockTriangularForm:
    """Blocks of equations, numbered so that each needs only those before it.

    A block is explicit if it is one link row or definition that gives its variable outright.
    """

    def __init__(self, space: FullSpace, partition: Partition) -> None:
        self.space = space
        size, n_variables = partition.rows.size, space.problem.start.size
        pattern = space.jacobian_pattern
        users = positions(partition.rows, space.n_rows)[pattern.rows]
        needs = positions(partition.columns, n_variables)[pattern.columns]
        inside = (users | needs) >= 0
        users, needs = users[inside], needs[inside]

        graph = csr_array((np.ones(users.size), (needs, users)), (size, size))
        self.n_blocks, labels = connected_components(graph, connection="strong")
        levels = _levels(self.n_blocks, labels[needs], labels[users])[labels]

        explicit = explicit_partition(space)
        gives = np.full(space.n_rows, -1)
        gives[explicit.rows] = explicit.columns
        is_explicit = gives[partition.rows] == partition.columns
        is_explicit &= np.bincount(labels)[labels] == 1
        # An output that is also an input of its own instance stands twice in its row.
        is_explicit &= graph.diagonal() == 1

        order = np.lexsort((labels, ~is_explicit, levels))
        self._pairs = Partition(partition.rows[order], partition.columns[order])
        self._levels, self._is_explicit = levels[order], is_explicit[order]
        self._starts = np.flatnonzero(np.diff(labels[order], prepend=-1, append=-1))
        # These follow the order of `partition`.
        self._partition, self._labels, self._pair_levels = partition, labels, levels
        self._gives_outright = is_explicit
        self.depth = int(levels.max(initial=-1)) + 1

    def _span(self, blocks: range) -> slice:
        return slice(self._starts[blocks.start], self._starts[blocks.stop])

    @property
    def all_blocks(self) -> range:
        return range(self.n_blocks)

    def pairs(self, blocks: range) -> Partition:
        span = self._span(blocks)
        return Partition(self._pairs.rows[span], self._pairs.columns[span])

    def is_explicit(self, blocks: range) -> bool:
        return bool(self._is_explicit[self._span(blocks)].all())

    def growth_along_chain(self, state: EquationPoint) -> float:
        """How many times errors grow over the levels; a single jump is only a change of unit."""
        peaks = np.ones(self.depth)
        np.maximum.at(peaks, self._pair_levels, state.amplification())
        jumps = np.diff(np.log10(np.maximum.accumulate(peaks)))
        # Integrators let errors grow as a power of a long chain's length, which does no harm.
        harmless = 1.5 * np.log10(max(1.0, self.depth / _LONG_CHAIN))
        return float(10 ** (np.minimum(jumps, _LARGEST_JUMP).sum() - harmless))

    def linear_unknowns(self, first: EquationPoint, second: EquationPoint) -> Mask:
        """The variables of the full space whose block has the same Jacobian in both states."""
        rows, columns = (first.jacobian - second.jacobian).nonzero()
        is_linear = np.full(self.n_blocks, self.space.problem.algebra.is_smooth)
        is_linear[self._labels[rows[self._labels[rows] == self._labels[columns]]]] = False
        is_linear[self._labels[self._partition.rows >= self.space.n_algebra_rows]] = False
        linear = np.zeros(first.x.size, bool)
        linear[self._partition.columns] = is_linear[self._labels] | self._gives_outright
        return linear

    def steps(self, blocks: range) -> list[Step]:
        """The forward passes for explicit blocks."""
        if blocks == self.all_blocks:
            return self._all_steps
        return steps_by_level(self.space, self.pairs(blocks), self._levels[self._span(blocks)])

    @cached_property
    def _all_steps(self) -> list[Step]:
        return steps_by_level(self.space, self._pairs, self._levels)


def _levels(n_blocks: int, needed: Indices, users: Indices) -> Indices:
    """The length of the longest chain of blocks that leads to each block."""
    between = needed != users
    edges = (np.ones(between.sum()), (needed[between], users[between]))
    graph = csr_array(edges, (n_blocks, n_blocks))
    starts, targets = graph.indptr.tolist(), graph.indices.tolist()
    n_waiting = np.bincount(graph.indices, minlength=n_blocks).tolist()
    levels = [0] * n_blocks
    queue = [block for block in range(n_blocks) if not n_waiting[block]]
    for block in queue:
        for user in targets[starts[block] : starts[block + 1]]:
            n_waiting[user] -= 1
            if not n_waiting[user]:
                levels[user] = levels[block] + 1
                queue.append(user)
    return np.array(levels, np.intp)


def forward_pass(problem: Problem, x: Array, *, keep: Mask | None = None) -> Array:
    """`x` with definitions and link outputs computed in order; a loop is passed through once.

    Variables marked in `keep` stay as they are, and so do those that get no finite value. A link
    may raise `EvaluationError`.
    """
    steps = order_whole_links(problem) if keep is None or not keep.any() else None
    if steps is None:
        space = FullSpace(problem)
        rows, columns = explicit_partition(space)
        chosen = np.ones(rows.size, bool) if keep is None else ~keep[columns]
        if not chosen.any():
            return x.copy()
        structure = BlockTriangularForm(space, Partition(rows[chosen], columns[chosen]))
        steps = structure.steps(structure.all_blocks)
    result = x.copy()
    with np.errstate(all="ignore"):
        sweep(problem, steps, result)
    return np.where(np.isfinite(result), result, x)
