"""The region in which a surrogate has seen data."""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.predictor import stored_as


@stored_as("domain")
@dataclass(frozen=True, eq=False)
class Domain:
    """The box around the training inputs."""

    lower: Array
    upper: Array

    @classmethod
    def from_points(cls, points: Array) -> "Domain":
        """The domain of the training inputs `points`, of shape `(k, n_inputs)`."""
        return cls(np.min(points, axis=0), np.max(points, axis=0))
