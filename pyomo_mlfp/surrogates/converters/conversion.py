"""A converter's argument and result, and the comparison of that result with the original."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.surrogate import Surrogate

# The size of each probe point. They differ, since the model's inputs may be scaled or not.
_PROBE_SIZES = np.array([1.0, 1.0, 0.1, 0.5, 2.0, 10.0, 300.0])


@dataclass(frozen=True)
class Request:
    """What the user said of a model's inputs."""

    n_inputs: int | None = None
    input_shape: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Conversion:
    """A surrogate, and how to check it.

    Attributes:
        surrogate: The converted model.
        reference: The original's own prediction at points `(k, n_inputs)`.
        probes: Where to compare the two. By default, `probe_points`.
        tolerance: The difference allowed, relative to the size of each output.
    """

    surrogate: Surrogate
    reference: Callable[[Array], Any] | None = None
    probes: Array | None = None
    tolerance: float = 1e-8


def probe_points(n_inputs: int, domain: Domain | None = None) -> Array:
    """A few fixed points: inside `domain`, or else at several distances from the origin."""
    draws = _draws(n_inputs)
    if domain is not None:
        return domain.lower + draws * (domain.upper - domain.lower)
    points = 4.0 * draws - 2.0
    # Some are positive, for models that take a logarithm or a root.
    points[[1, 2, 4]] = np.abs(points[[1, 2, 4]])
    return points * _PROBE_SIZES[:, None]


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
    with np.errstate(all="ignore"):
        try:
            expected = np.asarray(conversion.reference(probes.copy()), dtype=np.float64)
        except Exception as error:
            error.add_note(f"This arose as {name} predicted at probe points {probes.shape}.")
            raise
        found = surrogate.predictor.predict(probes)
    fault = mismatch(found, expected, conversion.tolerance)
    if fault:
        raise ValueError(
            f"The conversion of {name} does not predict what the original does: {fault}. "
            "The model may override its prediction, or use a setting that the converter does not "
            "know. Convert it yourself with register_converter, or fit a surrogate to its "
            "predictions."
        )
    return surrogate


def mismatch(found: Array, expected: Array, tolerance: float) -> str | None:
    """How two tables of predictions differ, or None if they agree wherever one is expected."""
    if found.size != expected.size:
        return f"it gives {found.size} numbers for {len(found)} points, not {expected.size}"
    expected = expected.reshape(found.shape)
    known = np.isfinite(expected)
    if not known.any():
        return "the original is not finite at any probe point"
    sizes = np.where(known, np.abs(expected), 0.0)
    # The middle size, so that one huge prediction does not excuse errors in the others.
    typical = np.sort(sizes, axis=0)[len(sizes) // 2]
    allowed = tolerance * (sizes + np.where(typical > 0.0, typical, sizes.max(axis=0))) + 1e-300
    with np.errstate(invalid="ignore"):
        wrong = known & ~(np.abs(found - expected) <= allowed)
    if not wrong.any():
        return None
    point, output = np.argwhere(wrong)[0]
    return (
        f"at a probe point, output {output} is {found[point, output]:.10g} "
        f"instead of {expected[point, output]:.10g}"
    )


def check_input_count(name: str, taken: int, given: int | None) -> None:
    """Raise unless the model called `name` takes as many inputs as the user gave."""
    if given is not None and given != taken:
        raise ValueError(
            f"{name} takes {taken} inputs, but {given} were given. "
            f"Give it {taken}, in the order of the columns it was trained on."
        )
