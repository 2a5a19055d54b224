"""Choosing the independent variables by pivoting on the tangent of the equations' solutions.

The rows of the tangent `Z` say how each variable moves along the solutions. QR with column
pivoting on the scaled `Z'` picks the variables that move most and most independently, so that a
step in them changes no other variable by much more, relative to its size. Such a choice is far
from any fold, where the dependent variables would stop being functions of the independent ones.
"""

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_array, hstack
from scipy.sparse.linalg import splu

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.equations.linear_algebra import SingularError
from pyomo_mlfp.nlp.equations.system import EquationPoint

# A variable at a bound counts as this much smaller, and so is chosen sooner: the bounds of
# independent variables hold exactly. One that a link reads must hold its bounds.
_AT_BOUND, _GUARDED_AT_BOUND = 0.1, 1e-3


def best_independent(state: EquationPoint, tangent: Array) -> Indices:
    """The places of the variables to choose, given any basis of the tangent."""
    orthonormal = qr(tangent / _pivot_scales(state)[:, None], mode="economic")[0]
    return np.sort(qr(orthonormal.T, mode="r", pivoting=True)[1][: tangent.shape[1]])


def sensitivity(state: EquationPoint, tangent: Array, independent: Indices) -> float:
    """The largest scaled change of a variable for a unit change of an independent one."""
    scales = _pivot_scales(state)
    return float(np.abs(tangent * scales[independent] / scales[:, None]).max())


def _pivot_scales(state: EquationPoint) -> Array:
    scale, guarded = state.scale, state.equations.space.problem.guarded
    least: Array | float = _AT_BOUND
    if guarded is not None:
        least = np.where(guarded[state.equations.columns], _GUARDED_AT_BOUND, _AT_BOUND)
    # Choosing a variable that is out of bounds would make the outer level start with a jump.
    is_outside = state.room < -1e-6 * scale
    return np.where(is_outside, 100 * scale, np.clip(state.room, least * scale, scale))


def null_space(state: EquationPoint) -> Array:
    """A basis of the tangent. Raises `SingularError` if the equations depend on each other.

    Random columns complete the scaled `J'` to a square matrix, whose LU factors give the basis.
    """
    n_rows, size = state.jacobian.shape
    scaled = csc_array(state.jacobian.T * state.scale[:, None])
    scaled.data /= np.repeat(abs(scaled).sum(axis=0), np.diff(scaled.indptr))
    border = np.random.default_rng(0).standard_normal((size, size - n_rows))
    try:
        factors = splu(hstack([scaled, csc_array(border)], format="csc"))
    except RuntimeError as error:
        raise SingularError("The equations depend on each other.") from error
    basis = factors.solve(np.eye(size, size - n_rows, -n_rows), "T")
    if not np.isfinite(basis).all():
        raise SingularError("The equations depend on each other.")
    return basis * state.scale[:, None]
