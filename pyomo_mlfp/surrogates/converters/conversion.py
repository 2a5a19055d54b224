"""A converter's argument and result, and the comparison of that result with the original."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.comparison import disagreement
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.surrogate import Surrogate

# The size of each probe point. They differ, since the model's inputs may be scaled or not.
_PROBE_SIZES = np.array([1.0, 1.0, 0.1, 0.5, 2.0, 10.0, 300.0])
# Further sizes, at which a constant such as the epsilon of a normalisation can show.
_EXTREME_SIZES = np.array([1e-6, 1e-4, 1e-3, 1e-2, 1e4])


@dataclass(frozen=True)
class Request:
    """What the user said of a model.

    Attributes:
        input_shapes: The shape of one sample of each of the model's arguments, if given.
        std: Standard deviations will be asked for. See `uncertainty.OwnStd`.
        training_inputs: The table that was given as `domain`, if any.
    """

    n_inputs: int | None = None
    input_shapes: tuple[tuple[int, ...], ...] | None = None
    std: bool = False
    training_inputs: Any = None


@dataclass(frozen=True)
class Conversion:
    """A surrogate, and how to check it.

    Attributes:
        surrogate: The converted model.
        reference: The original's own prediction at points `(k, n_inputs)`.
        probes: Where to compare the two. By default, `probe_points`.
        tolerance: The difference allowed, relative to the size of each output.
        rounding: The machine epsilon of the original's arithmetic. If it is given, a difference
            is also allowed where it is no larger than the rounding noise measured there.
    """

    surrogate: Surrogate
    reference: Callable[[Array], Any] | None = None
    probes: Array | None = None
    tolerance: float = 1e-8
    rounding: float = 0.0


def probe_points(n_inputs: int, domain: Domain | None = None) -> Array:
    """A few fixed points: inside `domain`, or else at several distances from the origin."""
    draws = _draws(n_inputs)
    if domain is not None:
        return domain.lower + draws * (domain.upper - domain.lower)
    points = 4.0 * draws - 2.0
    # Some are positive, for models that take a logarithm or a root.
    points[[1, 2, 4]] = np.abs(points[[1, 2, 4]])
    return points * _PROBE_SIZES[:, None]


def wide_probe_points(n_inputs: int) -> Array:
    """`probe_points`, and more at very small and very large sizes."""
    points = probe_points(n_inputs)
    extreme = points[: len(_EXTREME_SIZES)] * _EXTREME_SIZES[:, None]
    return np.vstack([points, extreme])


@lru_cache(maxsize=8)
def _draws(n_inputs: int) -> Array:
    return np.random.default_rng(0).random((len(_PROBE_SIZES), n_inputs))


def verified(conversion: Conversion, name: str) -> Surrogate:
    """The surrogate, once it is seen to predict what the original, called `name`, does."""
    surrogate, probes = conversion.surrogate, conversion.probes
    if conversion.reference is None:
        return surrogate
    if probes is None:
        probes = probe_points(surrogate.n_inputs, surrogate.domain)
    try:
        fault = disagreement(
            surrogate.predictor.predict,
            conversion.reference,
            probes,
            conversion.tolerance,
            conversion.rounding,
        )
    except Exception as error:
        error.add_note(f"This arose as {name} predicted at probe points {probes.shape}.")
        raise
    if fault:
        raise ValueError(
            f"The conversion of {name} does not predict what the original does: {fault}. "
            "The model may override its prediction, or use a setting that the converter does not "
            "know. Convert it yourself with register_converter, or fit a surrogate to its "
            "predictions."
        )
    return surrogate


def check_input_count(name: str, taken: int, given: int | None) -> None:
    """Raise unless the model called `name` takes as many inputs as the user gave."""
    if given is not None and given != taken:
        raise ValueError(
            f"{name} takes {taken} inputs, but {given} were given. "
            f"Give it {taken}, in the order of the columns it was trained on."
        )
