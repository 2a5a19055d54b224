"""From the user's units to columns of mean 0 and variance 1, and back."""

from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Scaling
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise

_ROUNDING = 16 * np.finfo(np.float64).eps
# A power transform resolves a column down to this share of its largest size.
_SMALLEST_SHARE = 1e-30


@dataclass(frozen=True, eq=False)
class ColumnScales:
    """`(x - centre) / spread` for each column. A constant column has spread 0."""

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
        return np.divide(1, self.spread, out=np.zeros_like(self.spread), where=self.spread != 0)

    @property
    def forward(self) -> Scaling:
        return Scaling(self.centre, self.factor, np.zeros_like(self.centre))

    @property
    def backward(self) -> Scaling:
        return Scaling.restoring(self.centre, self.spread)


@dataclass(frozen=True, eq=False)
class ColumnTransform:
    """A power of each column, then standardisation. Power 1 changes nothing; 0 is the logarithm.

    With `a` half of the column's smallest value, it is the Yeo-Johnson transform of `x / a - 1`.
    That equals the Box-Cox transform `((x / a)**power - 1) / power` on the data, and continues as
    a low power below `a`. So a solver can step to zero or past it, where a logarithm has no value.

    Attributes:
        before: The stages up to and including the power; none if every power is 1.
        after: Their inverses, in the order that undoes them.
        scales: The standardisation of the transformed columns.
    """

    before: tuple[Predictor, ...]
    after: tuple[Predictor, ...]
    scales: ColumnScales

    @classmethod
    def of(cls, table: Array, powers: Array) -> "ColumnTransform":
        """The transform for `table`. Only columns that are `transformable` may have a power."""
        plain, is_plain = ColumnScales.of(table), powers == 1
        if is_plain.all():
            return cls((), (), plain)
        sizes = np.abs(table)
        smallest = np.min(sizes, axis=0, where=sizes > 0, initial=np.inf)
        smallest = np.maximum(smallest, _SMALLEST_SHARE * sizes.max(axis=0))
        origin = np.copysign(smallest / 2, plain.centre)
        shift = ColumnScales(*np.where(is_plain, [plain.centre, plain.spread], origin))
        before = shift.forward, Elementwise("yeo_johnson", powers)
        after = Elementwise("inverse_yeo_johnson", powers), shift.backward
        return cls(before, after, ColumnScales.of(compose(*before).predict(table)))

    def apply(self, table: Array) -> Array:
        return compose(*self.before, self.scales.forward).predict(table)


def transformable(table: Array) -> Mask:
    """The columns that vary and never change their sign."""
    one_sign = (table.min(axis=0) >= 0) | (table.max(axis=0) <= 0)
    return one_sign & (ColumnScales.of(table).spread > 0)


def in_user_units(model: Predictor, inputs: ColumnTransform, outputs: ColumnTransform) -> Predictor:
    """The function in the user's units of a `model` that was fitted to transformed columns."""
    x, y = inputs.scales, outputs.scales
    if isinstance(model, Network):
        model = model.rescaled(x.factor, -x.centre * x.factor, y.spread, y.centre)
    else:
        model = compose(x.forward, model, y.backward)
    return compose(*inputs.before, model, *outputs.after)
