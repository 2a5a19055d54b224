"""How far below the best objective a bound may lie, and still prove it."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem
from pyomo_mlfp.nlp.branching.spatial.settings import GlobalSettings
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.tape import BackwardPass

_DEFAULT_SHARE = 1e-4
# A gap that is given may be lost in rounding if it is no more than this share of the objective.
_TINY_SHARE = 1e-11
# A point is taken to be known to this share of each variable's size.
_RESOLUTION = 1e-6
# The places in each variable's range to which it is moved. They are uneven, for periodic functions.
_PROBES = (0.0, 0.31, 0.73, 1.0)


def allowed_gap(
    reduced: ReducedProblem, settings: GlobalSettings, x: Array, objective: float
) -> float:
    """The gap at the feasible point `x`, in the objective's units.

    A default gap never exceeds a small share of what single variables do to the objective.
    Otherwise a large constant, or one steep penalty, would make every point optimal.
    """
    point, relative = x[reduced.independent, None], (settings.rel_gap or 0.0) * abs(objective)
    if settings.abs_gap is not None:
        gap = max(settings.abs_gap, relative)
        if gap > _TINY_SHARE * abs(objective) or reduced.is_integer.all():
            return gap
        return max(gap, _rounding(_around(reduced, point, _sizes(reduced, point))[0]))
    sizes = _sizes(reduced, point)
    nearby = _around(reduced, point, sizes)[0]
    # Only the polynomial counts: the error may hold a jump or a pole.
    change = np.nan_to_num(np.abs(nearby.terms[1:, 0, 1]).sum(), posinf=0.0)
    swings, rounding = _swings(reduced, point, sizes), _rounding(nearby)
    swings = swings[swings > rounding]
    least, most = (swings.min(), swings.max()) if len(swings) else (np.inf, np.inf)
    if settings.rel_gap is None:
        relative = _DEFAULT_SHARE * min(abs(objective), most)
    return float(max(relative, min(change, _DEFAULT_SHARE * least) + rounding))


def _around(reduced: ReducedProblem, point: Array, sizes: Array) -> Enclosure:
    """The rows on two boxes: the point alone, and the point within its resolution."""
    radius = sizes * [0.0, _RESOLUTION]
    return reduced.enclose(Enclosure.of_variables(Boxes(point - radius, point + radius)))


def _sizes(reduced: ReducedProblem, point: Array) -> Array:
    """Each continuous variable's size: at least one, unless its range or its rows say otherwise."""
    ranges = (reduced.problem.upper - reduced.problem.lower)[reduced.independent]
    sizes = np.where(reduced.is_integer, 0.0, ranges)[:, None].clip(max=np.abs(point).clip(min=1.0))
    if not reduced.has_constraints:
        return sizes
    # The `t` of `min t, t >= f` is as large as `f`, however wide its bounds are.
    rows = _around(reduced, point, sizes)[1:]
    shares = rows.size[:, 0] * _RESOLUTION / rows.slopes[:, :, 1]
    is_limited = np.isfinite(reduced.row_lower[:, 0]) | np.isfinite(reduced.row_upper[:, 0])
    counts = np.isfinite(shares) & (shares > 0) & is_limited
    shares = np.where(counts, shares, np.nan)
    smaller = np.fmin(np.fmax.reduce(shares, axis=1), 1.0)
    # Nor is a variable known any better than the rounding of its rows allows.
    factors = np.fmax(smaller, _RESOLUTION * np.fmin.reduce(shares, axis=1))
    return np.minimum(sizes * factors[:, None], ranges[:, None])


def _rounding(objective: Enclosure) -> float:
    """An allowance for the rounding of the bounds next to the point."""
    error = BackwardPass(objective.node, np.ones((1, 1, 2))).error[0, 0]
    return 100 * float(error) if error <= 1e-9 * objective.size[0, 0] < np.inf else 0.0


def _swings(reduced: ReducedProblem, point: Array, sizes: Array) -> Array:
    """About how far each variable alone, over its whole range, takes the objective."""
    # A range that follows from the best objective can be next to nothing.
    widths = np.maximum(reduced.upper - reduced.lower, sizes[:, 0])
    here, swings = reduced.at(point).objective, np.zeros(len(point))
    for share in _PROBES if len(point) else ():
        places, points = reduced.lower + share * widths, np.repeat(point, len(point), axis=1)
        np.fill_diagonal(points, np.where(reduced.is_integer, np.round(places), places))
        swings = np.fmax(swings, np.abs(reduced.at(points).objective - here))
    return swings
