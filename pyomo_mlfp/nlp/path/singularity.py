"""Telling a singular choice of independent variables from a point that happens to be singular."""

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.equations.system import EquationPoint, Equations
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.messages import list_rows, list_variables
from pyomo_mlfp.nlp.ordering.matching import Matching
from pyomo_mlfp.nlp.program import EvaluationError

# The least singular value of a balanced Jacobian that still counts as other than zero.
_SMALLEST = 1e-12
# Where errors grow less than this, the rank is not examined.
_SUSPECT_GROWTH = 1e10


def is_regular(state: EquationPoint) -> bool:
    """Whether the Jacobian has an inverse, beyond rounding errors."""
    try:
        return state.amplification().max() < _SUSPECT_GROWTH or rank_deficiency(state) is None
    except EvaluationError:
        return False


def rank_deficiency(state: EquationPoint) -> Matching | None:
    """If the Jacobian is singular: the equations that depend on each other, and the loose unknowns.

    Only the diagonal blocks count, since an unstable chain of regular blocks is not singular.
    """
    try:
        matrix = _balanced(_diagonal_blocks(csc_array(state.jacobian)))
    except EvaluationError:
        return None
    size = matrix.shape[0]
    factor = splu(csc_array(matrix + 1e-14 * diags_array(2 + np.cos(np.arange(size)))))
    right = left = np.cos(np.arange(1.0, size + 1) ** 2)
    for _ in range(2):
        left = factor.solve(right / np.linalg.norm(right), "T")
        right = factor.solve(left / np.linalg.norm(left))
    if np.linalg.norm(right) * _SMALLEST < 1:
        return None
    return Matching(state.equations.rows[_largest(left)], state.equations.columns[_largest(right)])


def _diagonal_blocks(matrix: csc_array) -> csc_array:
    _, labels = connected_components(matrix, connection="strong")
    entries = matrix.tocoo()
    entries.data = np.where(labels[entries.row] == labels[entries.col], entries.data, 0.0)
    return csc_array(entries)


def _balanced(matrix: csc_array) -> csc_array:
    """Ruiz's scaling, after which each row and column has a largest entry near 1."""
    for _ in range(8):
        of_rows, of_columns = (abs(matrix).max(axis=axis).toarray() for axis in (1, 0))
        left, right = (np.where(size > 0, size, 1.0) ** -0.5 for size in (of_rows, of_columns))
        matrix = csc_array(diags_array(left) @ matrix @ diags_array(right))
    return matrix


def _largest(vector: Array) -> Indices:
    sizes = np.abs(vector)
    return np.flatnonzero(sizes >= 1e-3 * sizes.max())


def perturbed(space: FullSpace, x: Array, columns: Indices, rng: np.random.Generator) -> Array:
    """`x` with `columns` moved at random by about a tenth, and off their bounds."""
    lower, upper = space.problem.lower[columns], space.problem.upper[columns]
    values = np.clip(x[columns], lower, upper)
    reach = 0.1 * np.where(values == 0, 1.0, np.abs(values))
    result = x.copy()
    result[columns] = rng.uniform(
        np.maximum(lower, values - reach), np.minimum(upper, values + reach)
    )
    return result


def persistent_deficiency(space: FullSpace, pairs: Matching, x: Array) -> Matching | None:
    """The rank deficiency of some equations, if they have one at several points around `x`."""
    equations, rng = Equations(space, pairs), np.random.default_rng(0)
    found = None
    for _ in range(3):
        state = equations.at(perturbed(space, x, np.arange(x.size), rng))
        if state is None or (found := rank_deficiency(state)) is None:
            return None
    return found


def singular_choice(space: FullSpace, found: Matching) -> ValueError:
    independent = space.problem.independent
    assert independent is not None
    return ValueError(
        f"The choice of independent_vars is numerically singular: with "
        f"{list_variables(space, independent) or 'nothing'} given, the equalities do not determine "
        f"{list_variables(space, found.columns)}, because {list_rows(space, found.rows)} are not "
        "independent in those. Exchange one of them for an independent variable; or, if an "
        "equality is redundant, deactivate it and add one of them to independent_vars."
    )
