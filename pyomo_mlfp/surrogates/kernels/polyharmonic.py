"""The radial basis functions of spline interpolation, which grow with the distance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import activated
from pyomo_mlfp.surrogates.bounds.smooth import power
from pyomo_mlfp.surrogates.kernels.kernel import FlatTerms, Terms
from pyomo_mlfp.surrogates.kernels.radial import Radial
from pyomo_mlfp.surrogates.predictor import stored_as


@stored_as("polyharmonic_kernel")
@dataclass(frozen=True, eq=False)
class Polyharmonic(Radial):
    """`K = r` for order 1, the thin plate spline `r**2 log(r)` for 2, and `r**3` for 3."""

    order: int

    def __post_init__(self) -> None:
        if self.order not in (1, 2, 3):
            raise ValueError(f"A polyharmonic spline has the order 1, 2 or 3, not {self.order}.")

    @property
    def is_smooth(self) -> bool:
        return self.order > 1

    def profile(self, r: Array) -> Array:
        return xlogy(r**2, r) if self.order == 2 else r**self.order

    def factors(self, r: Array, values: Array) -> tuple[Array, Array]:
        is_apart = r > 1e-100
        r = np.where(is_apart, r, 1.0)
        if self.order == 2:
            g, h = 2 * np.log(r) + 1, 2 / r**2
        else:
            g, h = (
                self.order * r ** (self.order - 2),
                self.order * (self.order - 2) * r ** (self.order - 4),
            )
        return g * is_apart, h * is_apart

    def enclose_profile(self, squares: Enclosure) -> Enclosure:
        if self.order == 2:
            return activated("z log z", squares) * 0.5
        return power(squares, self.order / 2)

    def diagonal(self, points: Array) -> Terms:
        return FlatTerms(0.0, points)
