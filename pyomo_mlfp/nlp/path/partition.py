"""Which variables are dependent, and which rows of the full space determine them."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import (
    maximum_bipartite_matching,
    min_weight_full_bipartite_matching,
)

from pyomo_mlfp._arrays import Indices, Mask
from pyomo_mlfp.nlp.equations.linear_algebra import SingularError
from pyomo_mlfp.nlp.equations.system import Equations
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.messages import list_rows, list_variables
from pyomo_mlfp.nlp.ordering.graph import downstream
from pyomo_mlfp.nlp.ordering.matching import Matching, explicit_matching


def chosen_matching(space: FullSpace, independent: Indices) -> Matching:
    """Everything but the user's independent variables follows from the equalities.

    A fixed link output is a constraint of the outer problem, unless the equalities need it as a
    specification. Raises `ValueError` if the equalities do not match the unknowns one to one.
    """
    problem = space.problem
    is_fixed = problem.lower == problem.upper
    unknown = ~is_fixed
    unknown[explicit_matching(space).columns] = True
    unknown[independent] = False

    incidence = _incidence(space, unknown)
    row_of = maximum_bipartite_matching(incidence, perm_type="row")
    if (row_of[unknown] < 0).any() and (unknown & is_fixed).any():
        unknown &= ~_specifications(incidence, unknown, is_fixed)
        incidence = _incidence(space, unknown)
        row_of = maximum_bipartite_matching(incidence, perm_type="row")

    columns = np.flatnonzero(unknown & (row_of >= 0))
    matching = Matching(row_of[columns].astype(np.intp), columns)
    spare_rows = np.diff(incidence.indptr) > 0
    spare_rows[matching.rows] = False
    spare_columns = unknown & (row_of < 0)
    if spare_rows.any() or spare_columns.any():
        raise ValueError(_mismatch(space, incidence, matching, spare_rows, spare_columns))
    return matching


def structural_matching(equations: Equations, independent: Indices | None = None) -> Matching:
    """Pair each equation with one of its variables, other than those at the `independent` places.

    Raises `SingularError` if there is no such pairing.
    """
    rows, columns = equations.pattern
    kept = (rows | columns) >= 0
    if independent is not None:
        kept &= ~np.isin(columns, independent)
    shape = equations.rows.size, equations.columns.size
    incidence = csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), shape)
    paired = maximum_bipartite_matching(incidence, perm_type="column")
    if (paired < 0).any():
        raise SingularError("The equations are structurally singular.")
    return Matching(equations.rows, equations.columns[paired])


def _incidence(space: FullSpace, columns: Mask) -> csr_array:
    """The incidence matrix of the equalities and `columns`."""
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
    matching: Matching,
    spare_rows: Mask,
    spare_columns: Mask,
) -> str:
    """Name the under- and over-determined parts of the Dulmage-Mendelsohn decomposition."""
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
        loose = _alternatives(incidence.T.tocsr(), matching.rows, matching.columns, spare_columns)
        # A long list is cut short, so variables with both bounds, the likely decisions, go first.
        loose = loose[np.lexsort((loose, np.isinf(problem.upper - problem.lower)[loose]))]
        parts.append(
            f"The equalities do not determine {list_variables(space, loose)}: add {n_missing} of "
            "these to independent_vars, or fix as many."
        )
    if n_extra:
        tight = np.sort(_alternatives(incidence, matching.columns, matching.rows, spare_rows))
        involved = np.unique(_incidence(space, chosen)[tight].indices)
        mend = "deactivate what is redundant"
        if involved.size:
            mend = f"remove {n_extra} of {list_variables(space, involved)} from independent_vars"
        parts.append(
            f"There are too few unknowns for {list_rows(space, tight)}: {mend}. To keep a "
            "specification in the outer problem, write it as two inequalities."
        )
    return " ".join(parts)


def _alternatives(incidence: csr_array, partners: Indices, paired: Indices, spare: Mask) -> Indices:
    """The rows of `incidence` that an alternating path reaches from the unmatched ones."""
    leads_to = np.full(incidence.shape[1], -1)
    leads_to[partners] = paired
    entries = incidence.tocoo()
    targets = leads_to[entries.col]
    kept = targets >= 0
    return downstream(spare.size, entries.row[kept], targets[kept], np.flatnonzero(spare))
