"""Activations that are made of several element-wise steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.networks.activations import Derivatives
from pyomo_mlfp.surrogates.networks.steps import (
    ElementwiseStep,
    enclosed_values,
    is_curved,
    is_smooth,
)
from pyomo_mlfp.surrogates.predictor import stored_as


@stored_as("formula")
@dataclass(frozen=True, eq=False)
class Formula:
    """An activation such as `z + sin(a * z) ** 2`: the last value of an element-wise program."""

    steps: tuple[ElementwiseStep, ...]

    @property
    def smooth(self) -> bool:
        return is_smooth(self.steps)

    @property
    def curved(self) -> bool:
        return is_curved(self.steps)

    def value(self, z: Array) -> Array:
        return self._values(z)[-1]

    def derivatives(self, z: Array, value: Array) -> Derivatives:
        """The slope and the curvature, by the chain rule through every step."""
        values = self._values(z)
        slopes: list[Any] = [np.ones_like(z)]
        curvatures: list[Any] = [np.zeros_like(z)]
        for step, result in zip(self.steps, values[1:], strict=True):
            first, second = step.partials(result, *(values[i] for i in step.operands))
            terms = list(zip(first, step.operands, strict=True))
            curvature = sum(partial * curvatures[i] for partial, i in terms)
            if second is not None:
                cross = slopes[step.operands[0]] * slopes[step.operands[-1]]
                curvature = curvature + len(terms) * second * cross
            slopes.append(sum(partial * slopes[i] for partial, i in terms))
            curvatures.append(curvature)
        return slopes[-1], curvatures[-1]

    def enclose(self, x: Enclosure) -> Enclosure:
        return enclosed_values(self.steps, x)[-1]

    def _values(self, z: Array) -> list[Array]:
        values = [z]
        for step in self.steps:
            values.append(step.value(*(values[i] for i in step.operands)))
        return values
