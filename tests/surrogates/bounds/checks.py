"""Holding an enclosure against sampled points."""

import numpy as np

from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, is_undefined
from pyomo_mlfp.surrogates.bounds.tape import BackwardPass


def random_boxes(rng, lower, upper, count=24):
    """About points of the given box, from single points to a million times its size."""
    lower, upper = np.reshape(lower, (-1, 1)), np.reshape(upper, (-1, 1))
    shape = (len(lower), count)
    exponents = rng.choice([-np.inf, -15, -9, -4, -2, -1.5, -1, -0.5, 0, 1, 6], count)
    radii = (upper - lower) * 10 ** (exponents + rng.uniform(-1, 0.3, shape))
    centers = rng.uniform(lower, upper, shape)
    return centers - radii, centers + radii


def basis(t):
    first, second = np.triu_indices(len(t), 1)
    return np.concatenate([np.ones((1, *t.shape[1:])), t, 2 * t**2 - 1, t[first] * t[second]])


def assert_encloses(enclose, function, lower, upper, rng, *, degree=2, n_points=24):
    """The range, the forward error and the backward error all hold wherever `function` is finite.

    `function` takes points of shape `(k, n)`.
    """
    boxes = Boxes(lower, upper)
    boxes.is_quadratic = degree == 2
    shares = rng.uniform(-0.3, 1.3, (len(lower), n_points, boxes.count)).clip(0, 1)
    points = lower[:, None] + shares * (upper - lower)[:, None]
    points = points.clip(lower[:, None], upper[:, None])
    with np.errstate(all="ignore"):
        y = enclose(Enclosure.of_variables(boxes))
        values = function(points.reshape(len(lower), -1).T.copy()).T.reshape(-1, *points.shape[1:])
        t = np.nan_to_num((points - boxes.center[:, None]) / boxes.radius[:, None])
        misses = values - np.einsum("twk,tpk->wpk", y.terms, basis(t)[: len(y.terms)])
        is_defined = np.isfinite(values)
        # The test's own rounding, in summing the polynomial.
        slack = 4e-16 * np.abs(y.terms).sum(axis=0)
        is_wrong = ~((y.range.lower[:, None] <= values) & (values <= y.range.upper[:, None]))
        is_wrong |= np.abs(misses) > (y.error + slack)[:, None]
        is_wrong |= is_undefined(y)[:, None]
        for element, point, box in np.argwhere(is_wrong & is_defined):
            raise AssertionError(
                f"{values[element, point, box]} at {points[:, point, box].tolist()} in the box "
                f"{lower[:, box].tolist()}, {upper[:, box].tolist()}: element {element} has the "
                f"range {[end[element, box] for end in y.range]}, and misses its polynomial by "
                f"{misses[element, point, box]} where {y.error[element, box]} is allowed"
            )
        weights = rng.normal(size=(1, *y.error.shape))
        backward, every = BackwardPass(y.node, weights), np.arange(boxes.count)
        above = backward.error + (np.abs(weights) * slack).sum(axis=1)
        below = above - backward.saving(0 * every, every)
        combined = np.einsum("wk,wpk->pk", weights[0], misses)
        assert not (is_defined.all(axis=0) & ((combined > above) | (combined < -below))).any()
    return y


def width_on_small_boxes(enclose, lower, upper, rng, share):
    """The median width of the first element's range, on boxes of this share of the given one."""
    lower, upper = np.reshape(lower, (-1, 1)), np.reshape(upper, (-1, 1))
    centers, radii = rng.uniform(lower, upper, (len(lower), 9)), share * (upper - lower)
    with np.errstate(all="ignore"):
        ends = enclose(Enclosure.of_variables(Boxes(centers - radii, centers + radii))).range
    return np.median(ends.upper - ends.lower, axis=1)
