"""The runs that must bear out the models before a search may say that it has converged."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.geometry import Geometry

# The distance of these runs from the optimum, unless the trust region is smaller.
CHECK_RADIUS = 2e-3
# A run agrees with the models if they predicted its change in merit within this share.
_AGREEMENT = 0.3


class Validation:
    """First the runs must span every direction. Then the last ones must have been predicted.

    A smooth model that has settled on a kink fails this, as does one that lacks a piece.
    """

    def __init__(self, geometry: Geometry, rng: np.random.Generator) -> None:
        self._geometry, self._rng = geometry, rng
        self._n = int(np.count_nonzero(~geometry.region.integer))
        self._agreed = self._missed = self._drawn = 0
        self._has_probed = False

    @property
    def has_failed(self) -> bool:
        """Whether the runs go on contradicting the models."""
        return self._missed > self._n + 3 and not self._agreed

    def restart(self) -> None:
        """The optimum has moved."""
        self._agreed = self._missed = self._drawn = 0

    def record(self, actual: float, predicted: float, resolution: float) -> None:
        """Take in a run's change in merit from the optimum. A failed run says nothing."""
        if np.isfinite(actual):
            agrees = abs(actual - predicted) <= _AGREEMENT * abs(actual) + resolution
            self._agreed, self._missed = (self._agreed + 1) * agrees, self._missed + (not agrees)

    def designs(self, centre: Array, radius: float, count: int, has_kinks: bool) -> list[Array]:
        """Up to `count` more runs that are needed."""
        geometry, designs, radius = self._geometry, list[Array](), min(radius, CHECK_RADIUS)
        while len(designs) < count:
            if (design := geometry.geometry_point(centre, radius, designs)) is None:
                break
            designs.append(design)
        if designs or self.has_failed:
            return designs
        missing = (2 * self._n if has_kinks else 1) - self._agreed
        box = geometry.around(centre, radius, integer_steps=0)
        while len(designs) < min(count, missing) and self._drawn < 4 * self._n + 4:
            self._drawn += 1
            direction = self._rng.normal(size=len(centre))
            unit = geometry.to_unit(centre) + radius * direction / np.linalg.norm(direction)
            design = geometry.region.project(geometry.from_unit(unit), *box)
            if design is not None and geometry.is_new(design):
                designs.append(design)
        return designs

    def probes(self, centre: Array) -> list[Array]:
        """The other runs are too coarse for an input at zero, whose optimum may be decades less."""
        has_probed, self._has_probed = self._has_probed, True
        return [] if has_probed else self._geometry.probes_near_zero(centre)
