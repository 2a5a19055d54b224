"""The smoothing of the trees in a surrogate, and the measure of what it changes."""

from dataclasses import replace
from numbers import Real

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import categories_of
from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.composites.pipeline import Pipeline, compose
from pyomo_mlfp.surrogates.converters.probe_points import typical_inputs
from pyomo_mlfp.surrogates.converters.tables import at_levels
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import OutputError, Surrogate, with_errors
from pyomo_mlfp.surrogates.trees.forest import Forest
from pyomo_mlfp.surrogates.trees.soft_forest import SoftForest
from pyomo_mlfp.surrogates.trees.soft_tree import SoftSplit
from pyomo_mlfp.surrogates.trees.tree import Split

_CANDIDATES = 4096
_COMPARED = 256
# Far below any distance from a category to a threshold, which in LightGBM can be 1e-35.
_NO_BLUR = 1e-60


def smoothed(surrogate: Surrogate, smoothing: float) -> Surrogate:
    """Blur every split over `smoothing` times the range of the input that it divides."""
    if isinstance(smoothing, bool) or not isinstance(smoothing, Real) or not 0 < smoothing <= 1:
        raise ValueError(
            "smoothing is a part of each input's range, above 0 and at most 1, such as 0.05; "
            f"not {smoothing!r}."
        )
    original = surrogate.predictor
    if not _has_trees(original):
        raise ValueError(
            "smoothing applies to trees, and this model has none that is not smoothed already. "
            "Leave the option out."
        )
    points = _spread_over_domain(surrogate)
    pair = None
    if categories := categories_of(original):
        points = at_levels(points, categories, np.random.default_rng(0))
        pair = points[:2].copy()
        pair[1, list(categories)] = pair[0, list(categories)]
    predictor = _smoothed(original, float(smoothing), points, pair)
    points = points[:_COMPARED]
    errors = _errors(predictor.predict(points), original.predict(points))
    # The held-out errors are dropped, since they describe the original.
    return with_errors(replace(surrogate, predictor=predictor), smoothing=errors)


def _has_trees(predictor: Predictor) -> bool:
    if isinstance(predictor, Forest | Split):
        return True
    return isinstance(predictor, Composite) and any(map(_has_trees, predictor.parts))


def _spread_over_domain(surrogate: Surrogate) -> Array:
    """Points in the training domain or, failing that, between the outermost thresholds."""
    rng = np.random.default_rng(0)
    domain = surrogate.domain
    if domain is None:
        typical = typical_inputs(surrogate.predictor, _COMPARED, rng)
        lower, upper = np.nan_to_num([np.fmin.reduce(typical), np.fmax.reduce(typical)])
    else:
        lower, upper = domain.lower, domain.upper
    points = rng.uniform(lower, upper, (_CANDIDATES, surrogate.n_inputs))
    # Points inside the envelope go first, since the error is measured on the first few.
    if domain is not None and domain.envelope is not None:
        points = points[np.argsort(domain.envelope.level(points) > 1, kind="stable")]
    return np.vstack([points, lower, upper])


def _smoothed(
    predictor: Predictor, smoothing: float, points: Array, pair: Array | None
) -> Predictor:
    """`points` are in this predictor's own units, which may be those after a scaler.

    So is `pair`: two points that differ in all the user's inputs but the categorical ones.
    """
    if not _has_trees(predictor):
        return predictor
    if isinstance(predictor, Forest):
        split = np.unique(predictor.features[predictor.left >= 0])
        widths = np.ones(predictor.width)
        widths[split] = _blurs(smoothing, points, pair, np.eye(predictor.width)[:, split])
        return SoftForest(predictor, widths)
    if isinstance(predictor, Pipeline):
        first, *later = predictor.stages
        head = _smoothed(first, smoothing, points, pair)
        if not any(map(_has_trees, later)):
            return compose(head, *later)
        pair = None if pair is None else first.predict(pair)
        return compose(head, _smoothed(compose(*later), smoothing, first.predict(points), pair))
    assert isinstance(predictor, Composite)
    parts = tuple(_smoothed(part, smoothing, points, pair) for part in predictor.parts)
    if isinstance(predictor, Split):
        blur = _blurs(smoothing, points, pair, predictor.normal[:, None]).item()
        return SoftSplit(predictor.normal, predictor.threshold, parts[0], parts[1], blur)
    return predictor.with_parts(parts)


def _blurs(smoothing: float, points: Array, pair: Array | None, normals: Array) -> Array:
    """The width of the blur along each column of `normals`. Categories are not blurred."""
    used = normals.any(axis=1)
    blurs, varies = np.full(normals.shape[1], _NO_BLUR), np.ones(normals.shape[1], dtype=bool)
    if pair is not None:
        varies = (pair[1] - pair[0])[used] @ normals[used] != 0
    blurs[varies] = smoothing * _ranges(points[:, used] @ normals[used][:, varies])
    return blurs


def _ranges(points: Array) -> Array:
    ranges = np.fmax.reduce(points) - np.fmin.reduce(points)
    if not np.all(ranges > 1e-12 * np.fmax.reduce(np.abs(points))):
        raise ValueError(
            "smoothing needs the range of every input that the trees split, and their thresholds "
            "do not show it. Give the training inputs too: as_surrogate(model, smoothing=..., "
            "domain=X)."
        )
    return ranges


def _errors(found: Array, original: Array) -> tuple[OutputError, ...]:
    defined = np.isfinite(found - original).all(axis=1)
    misses, values = (found - original)[defined], original[defined]
    return tuple(
        OutputError(
            rmse=float(np.sqrt(np.mean(miss**2))),
            max_error=float(np.max(np.abs(miss))),
            r2=float(1 - np.mean(miss**2) / np.var(value)) if np.ptp(value) else 1.0,
        )
        for miss, value in zip(misses.T, values.T, strict=True)
    )
