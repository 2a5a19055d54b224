"""Which variables are dependent, and which rows of the full space determine them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import (
    breadth_first_order,
    maximum_bipartite_matching,
    min_weight_full_bipartite_matching,
)

from pyomo_mlfp._arrays import Indices, Mask
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.path.naming import list_rows, list_variables


class Partition(NamedTuple):
    """Row `rows[i]` is paired with the dependent variable `columns[i]`, which it holds."""

    rows: Indices
    columns: Indices


NOTHING_DEPENDS = Partition(np.zeros(0, np.intp), np.zeros(0, np.intp))


def explicit_partition(space: FullSpace) -> Partition:
    """Definitions and link outputs, each with the row that gives its value."""
    definitions = space.problem.definitions
    link_rows = np.arange(space.n_algebra_rows, space.n_rows)
    rows = np.concatenate([definitions.rows, link_rows], dtype=np.intp)
    return Partition(rows, np.concatenate([definitions.columns, space.outputs], dtype=np.intp))


def chosen_partition(space: FullSpace, independent: Indices) -> Partition:
    """Everything but the user's independent variables follows from the equalities.

    A fixed link output is a constraint of the outer problem, unless the equalities need it as a
    specification. Raises `ValueError` if the equalities do not match the unknowns one to one.
    """
    problem = space.problem
    is_fixed = problem.lower == problem.upper
    unknown = ~is_fixed
    unknown[explicit_partition(space).columns] = True
    unknown[independent] = False

    incidence = _incidence(space, unknown)
    row_of = maximum_bipartite_matching(incidence, perm_type="row")
    if (row_of[unknown] < 0).any() and (unknown & is_fixed).any():
        unknown &= ~_specifications(incidence, unknown, is_fixed)
        incidence = _incidence(space, unknown)
        row_of = maximum_bipartite_matching(incidence, perm_type="row")

    columns = np.flatnonzero(unknown & (row_of >= 0))
    partition = Partition(row_of[columns].astype(np.intp), columns)
    spare_rows = np.diff(incidence.indptr) > 0
    spare_rows[partition.rows] = False
    spare_columns = unknown & (row_of < 0)
    if spare_rows.any() or spare_columns.any():
        raise ValueError(_mismatch(space, incidence, partition, spare_rows, spare_columns))
    return partition


def _incidence(space: FullSpace, columns: Mask) -> csr_array:
    """Which of the equalities hold which of `columns`."""
    pattern = space.jacobian_pattern
    is_equality = space.constraint_lower == space.constraint_upper
    kept = is_equality[pattern.rows] & columns[pattern.columns]
    entries = (pattern.rows[kept], pattern.columns[kept])
    return csr_array((np.ones(entries[0].size), entries), (space.n_rows, columns.size))


def _specifications(incidence: csr_array, unknown: Mask, is_fixed: Mask) -> Mask:
    """The fixed outputs to hold at their values, so that the rows suffice for the rest."""
    costs = incidence[np.flatnonzero(np.diff(incidence.indptr))]
    costs.data = 1.0 + is_fixed[costs.indices]
    try:
        _, paired = min_weight_full_bipartite_matching(costs)
    except ValueError:
        return np.zeros_like(unknown)
    held = unknown & is_fixed
    held[paired] = False
    return held


def _mismatch(
    space: FullSpace,
    incidence: csr_array,
    partition: Partition,
    spare_rows: Mask,
    spare_columns: Mask,
) -> str:
    """Name the under- and the over-determined part (Dulmage and Mendelsohn's), with the mend."""
    problem = space.problem
    assert problem.independent is not None
    chosen = np.zeros(spare_columns.size, bool)
    chosen[problem.independent] = True
    n_missing, n_extra = int(spare_columns.sum()), int(spare_rows.sum())
    n_chosen = int(chosen.sum())
    if n_missing == n_extra:
        parts = ["The choice of independent_vars is structurally singular."]
    else:
        parts = [
            f"Wrong count of degrees of freedom: independent_vars lists {n_chosen}, but the "
            f"equalities leave {n_chosen + n_missing - n_extra}."
        ]
    if n_missing:
        loose = _reach(incidence.T.tocsr(), partition.rows, partition.columns, spare_columns)
        # Decisions tend to have both bounds, and a long list is cut short.
        loose = loose[np.lexsort((loose, np.isinf(problem.upper - problem.lower)[loose]))]
        parts.append(
            f"The equalities do not determine {list_variables(space, loose)}: add {n_missing} of "
            "these to independent_vars, or fix as many."
        )
    if n_extra:
        tight = np.sort(_reach(incidence, partition.columns, partition.rows, spare_rows))
        involved = np.unique(_incidence(space, chosen)[tight].indices)
        mend = "deactivate what is redundant"
        if involved.size:
            mend = f"remove {n_extra} of {list_variables(space, involved)} from independent_vars"
        parts.append(
            f"There are too few unknowns for {list_rows(space, tight)}: {mend}. To keep a "
            "specification in the outer problem, write it as two inequalities."
        )
    return " ".join(parts)


def _reach(incidence: csr_array, partners: Indices, paired: Indices, spare: Mask) -> Indices:
    """The rows of `incidence` that could be the spare ones under another pairing."""
    size = spare.size
    leads_to = np.full(incidence.shape[1], size)
    leads_to[partners] = paired
    entries = incidence.tocoo()
    sources = np.concatenate([entries.row, np.full(spare.sum(), size)])
    targets = np.concatenate([leads_to[entries.col], np.flatnonzero(spare)])
    graph = csr_array((np.ones(sources.size), (sources, targets)), (size + 1, size + 1))
    return breadth_first_order(graph, size, return_predecessors=False)[1:]
