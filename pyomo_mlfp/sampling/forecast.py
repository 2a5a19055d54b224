"""The best point of a region, as predicted by a radial-basis spline through nearby trials."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.feasibility import excess
from pyomo_mlfp.sampling.ranking import RankedTrials


class SplineOptions(NamedTuple):
    """How a spline is fitted.

    It takes `neighbours_per_term` trials for each term of a full quadratic. With `flattens`, it
    fits the logarithm of the objective's distance from the best, which damps very bad values.
    """

    neighbours_per_term: float
    flattens: bool


# The first suits a smooth function, the second one with cliffs beside its valley.
SPLINES = SplineOptions(6.0, flattens=False), SplineOptions(2.5, flattens=True)

_MOST_NEIGHBOURS = 300
_CANDIDATES = 200
# Random search: each draw is centred on the best candidate so far, at this share of the radius.
_ZOOMS = (1.0, 0.5, 0.2, 0.08, 0.03)
# The weight of the violations, with them and the objective in units of their standard deviation.
_PENALTY = 5.0
_LEAST_STEP = 1e-3


def forecast(
    ranked: RankedTrials,
    options: SplineOptions,
    radius: Array,
    box: tuple[Array, Array],
    is_risky: Callable[[Array], Mask],
    snap: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array | None:
    """The point in `box` that a spline through the incumbent's neighbours rates best, if new.

    All points are in the unit cube. `snap` moves them to whole numbers where those are needed.
    """
    incumbent = ranked.units[0]
    offsets = (ranked.units - incumbent) / radius
    count = min(
        round(options.neighbours_per_term * _quadratic_terms(len(incumbent))), _MOST_NEIGHBOURS
    )
    near = np.argsort(np.linalg.norm(offsets, axis=1), kind="stable")[:count]
    # Linear equalities among the inputs leave fewer directions than variables.
    _, sizes, directions = np.linalg.svd(offsets[near], full_matrices=False)
    directions = directions[sizes > 1e-5 * sizes[0]]
    merit = _merit(ranked, options, near, offsets[near] @ directions.T)
    if merit is None:
        return None
    best = np.clip(incumbent, *box)
    for zoom in _ZOOMS:
        steps = rng.uniform(-zoom, zoom, (_CANDIDATES, len(incumbent))) @ directions.T @ directions
        candidates = np.vstack([best, snap(np.clip(best + steps * radius, *box))])
        merits = merit((candidates - incumbent) / radius @ directions.T)
        best = candidates[np.lexsort((merits, is_risky(candidates)))[0]]
    is_new = np.abs(offsets - (best - incumbent) / radius).max(axis=1).min() > _LEAST_STEP
    return best if is_new else None


def _quadratic_terms(dimension: int) -> int:
    return (dimension + 1) * (dimension + 2) // 2


def _merit(
    ranked: RankedTrials, options: SplineOptions, near: Indices, places: Array
) -> Callable[[Array], Array] | None:
    count, dimension = places.shape
    if dimension == 0 or count <= dimension + 1:
        return None
    values = np.column_stack([ranked.objectives, ranked.limited])[near]
    gaps = values[:, 0] - values[:, 0].min()
    if options.flattens and (typical := np.quantile(gaps, 0.25)) > 0:
        values[:, 0] = np.log1p(gaps / typical)
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)
    reach = np.abs(places).max()
    kernel, degree = ("quintic", 2) if count > _quadratic_terms(dimension) else ("cubic", 1)
    try:
        spline = RBFInterpolator(places / reach, values, None, 1e-10, kernel, degree=degree)
    except np.linalg.LinAlgError:
        return None

    def merit(candidates: Array) -> Array:
        guesses = spline(candidates / reach)
        violations = excess(guesses[:, 1:], ranked.lower, ranked.upper) / spread[1:]
        return guesses[:, 0] / spread[0] + _PENALTY * violations.sum(axis=1)

    return merit
