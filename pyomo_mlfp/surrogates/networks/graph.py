"""Models that are more than a chain: convolutions, skip connections, several heads."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.chunks import in_chunks
from pyomo_mlfp.surrogates.networks.steps import (
    Dense,
    Partials,
    Sparse,
    Step,
    enclosed_values,
    is_curved,
    is_smooth,
    widths_of,
)
from pyomo_mlfp.surrogates.predictor import Pass, Predictor, stored_as


@stored_as("graph")
@dataclass(frozen=True, eq=False)
class Graph(Predictor):
    """The last value of the program `steps`, whose input has length `width`."""

    steps: tuple[Step, ...]
    width: int

    def __post_init__(self) -> None:
        widths_of(self.steps, self.width)

    @cached_property
    def widths(self) -> list[int]:
        """The length of each value."""
        return widths_of(self.steps, self.width)

    @cached_property
    def transposes(self) -> list[list[Any]]:
        """For each linear step, the transposed columns of its matrix that each operand meets."""
        blocks = []
        for step in self.steps:
            spans = pairwise(accumulate((self.widths[i] for i in step.operands), initial=0))
            blocks.append(
                [step.matrix[:, a:b].T for a, b in spans]
                if isinstance(step, Dense | Sparse)
                else []
            )
        return blocks

    @property
    def n_inputs(self) -> int:
        return self.width

    @property
    def n_outputs(self) -> int:
        return self.widths[-1]

    @property
    def is_smooth(self) -> bool:
        return is_smooth(self.steps)

    @property
    def has_curvature(self) -> bool:
        return self.is_smooth or is_curved(self.steps)

    @property
    def description(self) -> str:
        return f"network of {len(self.steps)} steps"

    def at(self, points: Array) -> Pass:
        numbers = self.width * sum(self.widths)
        return in_chunks(lambda chunk: _GraphPass(self, chunk), points, numbers)

    def enclose(self, x: Enclosure) -> Enclosure:
        return enclosed_values(self.steps, x)[-1]


class _GraphPass:
    """Tangents and adjoints have shape `(directions, k, width)`."""

    def __init__(self, graph: Graph, points: Array) -> None:
        self._graph = graph
        self._values = values = [points]
        for step in graph.steps:
            operands = [values[i] for i in step.operands]
            if isinstance(step, Dense | Sparse):
                values.append(_product(step.matrix, _joined(operands)) + step.bias)
            else:
                values.append(step.value(*operands))
        self.outputs = values[-1]

    @cached_property
    def jacobian(self) -> Array:
        graph = self._graph
        if graph.n_inputs <= graph.n_outputs:
            return self._tangents[-1].transpose(1, 2, 0)
        return self._adjoints(self._identity(graph.n_outputs))[0].transpose(1, 0, 2)

    def hessian(self, weights: Array) -> Array:
        graph = self._graph
        half = np.zeros((len(weights), graph.width, graph.width))
        adjoints = self._adjoints(weights[None])[1:]
        for step, (_, second), adjoint in zip(graph.steps, self._partials, adjoints, strict=True):
            if second is not None:
                first, last = (self._tangents[step.operands[end]] for end in (0, -1))
                weighted = first * (adjoint * second * (len(step.operands) / 2))
                half += weighted.transpose(1, 0, 2) @ last.transpose(1, 2, 0)
        return half + half.transpose(0, 2, 1)

    @cached_property
    def _partials(self) -> list[Partials]:
        return [
            ((), None)
            if isinstance(step, Dense | Sparse)
            else step.partials(value, *(self._values[i] for i in step.operands))
            for step, value in zip(self._graph.steps, self._values[1:], strict=True)
        ]

    @cached_property
    def _tangents(self) -> list[Array]:
        tangents = [self._identity(self._graph.width)]
        for step, (slopes, _) in zip(self._graph.steps, self._partials, strict=True):
            operands = [tangents[i] for i in step.operands]
            if isinstance(step, Dense | Sparse):
                tangents.append(_product(step.matrix, _joined(operands)))
            else:
                tangents.append(reduce(np.add, map(np.multiply, slopes, operands)))
        return tangents

    def _adjoints(self, seed: Array) -> list[Array]:
        widths = self._graph.widths
        adjoints = [np.zeros((*seed.shape[:2], width)) for width in widths[:-1]] + [seed]
        for number, step in reversed(list(enumerate(self._graph.steps))):
            adjoint = adjoints[number + 1]
            if isinstance(step, Dense | Sparse):
                shares = [_product(block, adjoint) for block in self._graph.transposes[number]]
            else:
                shares = [adjoint * slope for slope in self._partials[number][0]]
            for operand, share in zip(step.operands, shares, strict=True):
                adjoints[operand] += share
        return adjoints

    def _identity(self, width: int) -> Array:
        return np.broadcast_to(np.eye(width)[:, None], (width, len(self.outputs), width))


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


def _product(matrix: Any, vectors: Array) -> Array:
    """`matrix`, dense or sparse, times each vector along the last axis."""
    rows = vectors.reshape(-1, vectors.shape[-1])
    return (matrix @ rows.T).T.reshape(*vectors.shape[:-1], matrix.shape[0])
