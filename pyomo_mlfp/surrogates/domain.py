"""The region in which a surrogate has seen data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.consistency import require_shapes
from pyomo_mlfp.surrogates.envelope import Envelope, enclose
from pyomo_mlfp.surrogates.predictor import stored_as


@stored_as("domain")
@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """Where a surrogate has seen data.

    Attributes:
        lower: The smallest training value of each input.
        upper: The largest.
    """

    lower: Array
    upper: Array
    # A smooth region that follows the data within that box.
    envelope: Envelope | None = None

    def __post_init__(self) -> None:
        shape = (self.lower.size,)
        require_shapes("domain", (self.lower, shape), (self.upper, shape))
        if self.envelope is not None:
            require_shapes("domain", (self.envelope.scaling.center, shape))
        if not np.all(self.lower <= self.upper):
            raise ValueError("The domain has a lower bound that is not below its upper bound.")

    @classmethod
    def from_points(cls, points: Array) -> "Domain":
        """The domain of the training inputs `points`, of shape `(k, n_inputs)`."""
        return cls(np.min(points, axis=0), np.max(points, axis=0), enclose(points))

    @classmethod
    def around(cls, domains: Sequence["Domain"]) -> "Domain":
        """The smallest box that holds all the domains, with their envelope if they share one."""
        envelope = domains[0].envelope
        is_shared = envelope is not None and all(envelope.equals(d.envelope) for d in domains)
        return cls(
            np.min([domain.lower for domain in domains], axis=0),
            np.max([domain.upper for domain in domains], axis=0),
            envelope if is_shared else None,
        )

    def __repr__(self) -> str:
        lower, upper = (
            np.array2string(bound, precision=4, threshold=8, separator=", ")
            for bound in (self.lower, self.upper)
        )
        return f"Domain(lower={lower}, upper={upper})"
