"""Typical sizes for variables whose values say little about them."""

from copy import copy

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.equations.system import EquationPoint, scattered
from pyomo_mlfp.nlp.full_space import FullSpace


def with_natural_sizes(state: EquationPoint) -> EquationPoint:
    """The same point, of a copy of its equations that has better typical sizes.

    A heat duty or a pressure drop is often zero, and its origin is arbitrary. Such a variable has
    no sign and enters linearly. Its size is the change that matches the largest term of one of its
    equations.
    """
    equations = state.equations
    (rows, columns), slopes = equations.pattern, np.abs(state.evaluation.jacobian)
    kept = ((rows | columns) >= 0) & (slopes > 0) & (slopes < np.inf)
    rows, columns, slopes = rows[kept], columns[kept], slopes[kept]
    (lower, upper), sizes = equations.box, np.abs(state.values)
    is_offset = (lower < 0) & (upper > 0) & ~_is_curved(equations.space, state.x)[equations.columns]
    # The second round reaches variables whose equations have no term but zeros.
    for _ in range(2):
        terms, matches = np.zeros(equations.rows.size), np.zeros(sizes.size)
        np.maximum.at(terms, rows, slopes * sizes[columns])
        np.maximum.at(matches, columns, terms[rows] / slopes)
        sizes = np.where(is_offset, np.minimum(matches, upper - lower), sizes)
    sized = copy(equations)
    sized.typical = np.where(is_offset, np.maximum(sizes, equations.typical), equations.typical)
    return EquationPoint(sized, state.evaluation)


def _is_curved(space: FullSpace, x: Array) -> Mask:
    """The variables in which some row is nonlinear. Their slopes vanish at a fold."""
    algebra, is_curved = space.problem.algebra, np.zeros(x.size, bool)
    rows, columns = algebra.hessian_pattern
    curvatures = algebra.hessian(x, 0.0, scattered(space.n_algebra_rows, 1)[:, 0])
    is_curved[rows[(rows == columns) & (curvatures != 0)]] = True
    for link in space.problem.links:
        is_curved[link.inputs] = True
    return is_curved
