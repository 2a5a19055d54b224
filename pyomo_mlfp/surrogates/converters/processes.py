"""What the converters of Gaussian processes share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.composites.uncertainty import means_only, predictor_with_std
from pyomo_mlfp.surrogates.converters.comparison import DOUBLE, disagreement
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.probe_points import near_centers
from pyomo_mlfp.surrogates.kernels.algebra import Product, Sum
from pyomo_mlfp.surrogates.kernels.kernel import Kernel
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate

# The length scale of an input that a kernel ignores.
_ENDLESS = 1e50
# An ill-conditioned covariance magnifies the last bits of its entries.
_TOLERANCE, _VARIANCE_TOLERANCE = 1e-6, 1e-4


def length_scales(scales: Any, columns: Indices | Sequence[int], width: int) -> Array:
    """A length scale for each of `width` inputs, for a kernel that sees only `columns`."""
    full = np.full(width, _ENDLESS)
    full[list(columns)] = np.minimum(np.ravel(scales), _ENDLESS)
    return full


def combined(pair: type[Sum | Product], kernels: Sequence[Kernel]) -> Kernel:
    """The sum or product of many kernels, as a balanced tree: a file limits the depth."""
    half = len(kernels) // 2
    return (
        pair(combined(pair, kernels[:half]), combined(pair, kernels[half:])) if half else kernels[0]
    )


def summed(*predictors: Predictor) -> Predictor:
    return Ensemble(predictors, np.ones(len(predictors)))


def mean_conversion(
    predictor: Predictor, training_inputs: Array, own_mean: Callable[[Array], Any]
) -> Conversion:
    return Conversion(Surrogate(predictor), own_mean, _probes(training_inputs), _TOLERANCE, DOUBLE)


def process_conversion(
    predictor: Predictor,
    request: Request,
    training_inputs: Array,
    own_mean: Callable[[Array], Any],
    own_variance: Callable[[Array], Any],
    prior_variance: Array | float = 0.0,
) -> Conversion:
    """The conversion, once its standard deviations are seen to be the original's.

    They are checked now, since they can be asked for later, when the original is gone. A variance
    is a difference from `prior_variance`, and so has the rounding error of that.
    """
    probes, both = _probes(training_inputs), predictor_with_std(predictor)
    # Added to both sides, so that a variance near zero is judged by the size of the outputs.
    floor = 1e-5 * np.var(both.predict(training_inputs[:200]), axis=0)[: predictor.n_outputs]
    floor += len(training_inputs) * DOUBLE * prior_variance / _VARIANCE_TOLERANCE
    fault = disagreement(
        lambda points: both.predict(points)[:, predictor.n_outputs :] ** 2 + floor,
        lambda points: np.reshape(own_variance(points), (len(points), -1)) + floor,
        np.vstack([probes, (probes + probes[::-1]) / 2]),
        _VARIANCE_TOLERANCE,
        DOUBLE,
    )
    if fault:
        raise ValueError(
            "The conversion of the Gaussian process does not predict the variance that the "
            f"original does: {fault}. If its kernel, likelihood or prediction is your own, convert "
            "it with register_converter; else fit it again with more noise."
        )
    kept = predictor if request.std else means_only(predictor)
    return mean_conversion(kept, training_inputs, own_mean)


def _probes(training_inputs: Array) -> Array:
    return near_centers(training_inputs, 12, np.random.default_rng(0))
