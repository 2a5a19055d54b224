"""What `pareto` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array


@dataclass(frozen=True, eq=False)
class ParetoPoint:
    """A feasible point that no other beats in every objective.

    Attributes:
        objectives: The value of each objective, by name.
        inputs: With black boxes, the value of each variable that was chosen, by name; otherwise
            of every free variable.
    """

    objectives: dict[str, float]
    inputs: dict[str, float]
    _values: list[tuple[Any, Any]] = field(repr=False)

    def load(self) -> None:
        """Write this point into the model's variables."""
        for variable, value in self._values:
            variable.set_value(value, skip_validation=True)


@dataclass(frozen=True, eq=False, repr=False)
class ParetoFront(Sequence[ParetoPoint]):
    """A sequence of `ParetoPoint`s, the best in the first objective first. Print it for a table.

    Attributes:
        points: The points. There are none if nothing feasible was found.
        names: The objectives' names.
        maximize: For each objective, whether it is maximised.
        message: How the points were found, and why there are no more.
        n_evaluations: The calls of the black box, or of the one called most; 0 without a budget.
        data: All runs as a `Dataset`; with several black boxes, a dict of them by name; else None.
    """

    points: tuple[ParetoPoint, ...]
    names: tuple[str, ...]
    maximize: tuple[bool, ...]
    message: str
    n_evaluations: int = 0
    data: Any = None

    @property
    def objectives(self) -> Array:
        """A row for each point, and a column for each objective."""
        return np.reshape([list(p.objectives.values()) for p in self], (-1, len(self.names)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: Any) -> Any:
        return self.points[index]

    def __repr__(self) -> str:
        width = max(14, *map(len, self.names)) + 2
        lines = [f"{'':3}" + "".join(f"{name:>{width}}" for name in self.names)]
        for number, row in enumerate(self.objectives):
            lines.append(f"{number:3}" + "".join(f"{entry:{width}.7g}" for entry in row))
        return "\n".join([*lines, self.message])
