"""Predictors side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure, concatenate
from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.consistency import require_equal
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as


@stored_as("stack")
@dataclass(frozen=True, eq=False)
class Stack(Composite):
    """The outputs of all members in a row. Every member takes all the inputs."""

    members: tuple[Predictor, ...]

    def __post_init__(self) -> None:
        require_equal("model", "inputs", [member.n_inputs for member in self.members])

    @property
    def description(self) -> str:
        return " beside ".join(dict.fromkeys(member.description for member in self.members))

    @property
    def parts(self) -> tuple[Predictor, ...]:
        return self.members

    def with_parts(self, parts: tuple[Predictor, ...]) -> Predictor:
        return Stack(parts)

    @property
    def n_inputs(self) -> int:
        return self.members[0].n_inputs

    @property
    def n_outputs(self) -> int:
        return self.output_ranges[-1].stop

    @cached_property
    def output_ranges(self) -> list[slice]:
        """Which of the outputs each member gives."""
        ends = np.cumsum([member.n_outputs for member in self.members]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def predict(self, points: Array) -> Array:
        return np.hstack([member.predict(points) for member in self.members])

    def at(self, points: Array) -> Pass:
        return _StackPass(self, points)

    def enclose(self, x: Enclosure) -> Enclosure:
        return concatenate([member.enclose(x) for member in self.members])


def side_by_side(members: Sequence[Predictor]) -> Predictor:
    """A `Stack`, or the only member."""
    return members[0] if len(members) == 1 else Stack(tuple(members))


class _StackPass:
    def __init__(self, stack: Stack, points: Array) -> None:
        self._passes = [member.at(points) for member in stack.members]
        self._ranges = stack.output_ranges

    @cached_property
    def outputs(self) -> Array:
        return np.hstack([work.outputs for work in self._passes])

    @cached_property
    def jacobian(self) -> Array:
        return np.concatenate([work.jacobian for work in self._passes], axis=1)

    def hessian(self, weights: Array) -> Array:
        total = self._passes[0].hessian(weights[:, self._ranges[0]])
        for work, columns in zip(self._passes[1:], self._ranges[1:], strict=True):
            if weights[:, columns].any():
                total = total + work.hessian(weights[:, columns])
        return total
