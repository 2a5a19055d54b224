"""Inputs of the kind that a predictor was fitted to, read from the predictor itself.

A kernel model is constant far from its centres, and a tree beyond its thresholds, so arbitrary
points would show nothing of either. The points are found at the model and carried back through
the stages before it, into the user's units.
"""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.composites.pipeline import Pipeline
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials
from pyomo_mlfp.surrogates.trees.forest import Forest


def typical_inputs(predictor: Predictor, count: int, rng: np.random.Generator) -> Array:
    """`count` points, with NaN for the inputs of which the predictor tells nothing."""
    with np.errstate(all="ignore"):
        points = _inputs_for(predictor, np.full((count, predictor.n_outputs), np.nan), rng)
    return np.where(np.isfinite(points), points, np.nan)


def _inputs_for(predictor: Predictor, wanted: Array, rng: np.random.Generator) -> Array:
    """Inputs that suit the predictor and, if it is a simple map, give about `wanted`."""
    unknown = np.full((len(wanted), predictor.n_inputs), np.nan)
    match predictor:
        case Pipeline():
            for stage in reversed(predictor.stages):
                wanted = _inputs_for(stage, wanted, rng)
            return wanted
        case Stack():
            pairs = zip(predictor.members, predictor.output_ranges, strict=True)
            return _merged([_inputs_for(part, wanted[:, own], rng) for part, own in pairs], rng)
        case Composite():
            unwanted = np.full((len(wanted), predictor.parts[0].n_outputs), np.nan)
            return _merged([_inputs_for(part, unwanted, rng) for part in predictor.parts], rng)
        case GaussianProcess():
            return near_centers(predictor.mean.centers, len(wanted), rng)
        case KernelExpansion():
            return near_centers(predictor.centers, len(wanted), rng)
        case Forest():
            for feature in np.unique(predictor.features):
                if len(thresholds := predictor.thresholds_of(feature)):
                    unknown[:, feature] = rng.uniform(thresholds[0], thresholds[-1], len(wanted))
        case Scaling():
            scaled = _filled(wanted, rng) - predictor.offset
            return predictor.center + scaled / predictor.factor
        case Elementwise():
            inverse = predictor.inverse()
            return inverse.predict(_filled(wanted, rng)) if inverse else wanted
        case Affine() if not np.isnan(wanted).all():
            return (_filled(wanted, rng) - predictor.bias) @ np.linalg.pinv(predictor.weights).T
        case Selection():
            unknown[:, predictor.columns] = wanted
        case Monomials():
            linear = predictor.powers.sum(axis=1) == 1
            unknown[:, predictor.powers[linear].argmax(axis=1)] = wanted[:, linear]
    return unknown


def near_centers(centers: Array, count: int, rng: np.random.Generator) -> Array:
    """Points from very near one centre to halfway to another, to suit any length scale."""
    first, second = centers[rng.integers(len(centers), size=(2, count))]
    return first + np.geomspace(1e-3, 0.5, count)[:, None] * (second - first)


def _filled(points: Array, rng: np.random.Generator) -> Array:
    """Replace unknown values by numbers of order 1, as a scaler's outputs are."""
    return np.where(np.isfinite(points), points, rng.uniform(0.0, 1.0, points.shape))


def _merged(proposals: list[Array], rng: np.random.Generator) -> Array:
    """Take each row from a random proposal, and fill its unknown values from the others."""
    stacked = np.array(proposals)
    priority = rng.uniform(1.0, 2.0, (*stacked.shape[:2], 1)) * np.isfinite(stacked)
    return np.take_along_axis(stacked, priority.argmax(axis=0, keepdims=True), axis=0)[0]
