"""From the user's units to columns of mean 0 and variance 1, and back."""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Scaling

_ROUNDING = 16 * np.finfo(np.float64).eps


@dataclass(frozen=True, eq=False)
class ColumnScales:
    """The centre and the spread of each column. A constant column has spread 0."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, table: Array) -> "ColumnScales":
        """A column is constant if it varies only by rounding, however small its values are."""
        magnitude = np.max(np.abs(table), axis=0)
        # Squares of very small or large values would underflow or overflow.
        unit = table / np.where(magnitude > 0, magnitude, 1.0)
        varies = (np.ptp(unit, axis=0) > _ROUNDING) & (magnitude > 1e-290)
        return cls(
            np.where(varies, magnitude * unit.mean(axis=0), table[0]),
            np.where(varies, magnitude * unit.std(axis=0), 0.0),
        )

    @property
    def factor(self) -> Array:
        return np.divide(1, self.spread, out=np.zeros_like(self.spread), where=self.spread > 0)

    def apply(self, table: Array) -> Array:
        return (table - self.centre) * self.factor


def in_user_units(predictor: Predictor, inputs: ColumnScales, outputs: ColumnScales) -> Predictor:
    """The function in the user's units of a `predictor` that was fitted to scaled columns."""
    if isinstance(predictor, Network):
        shift = -inputs.centre * inputs.factor
        return predictor.rescaled(inputs.factor, shift, outputs.spread, outputs.centre)
    return compose(
        Scaling(inputs.centre, inputs.factor, np.zeros_like(inputs.centre)),
        predictor,
        Scaling(np.zeros_like(outputs.centre), outputs.spread, outputs.centre),
    )
