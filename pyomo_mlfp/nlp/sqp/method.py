"""What the SQP loop asks of a method. `SmoothSqp` and `NonsmoothSqp` are the two methods."""

from typing import Protocol

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import Point
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.line_search import LineSearch


class SqpMethod(Protocol):
    iterate: Iterate
    line_search: LineSearch

    @property
    def nonsmoothness(self) -> str:
        """What the iterate lies at: "kink", "jump" or ""."""

    def compute_step(self) -> None:
        """Solve the quadratic subproblem at the iterate."""

    def measure_kkt_error(self) -> None:
        """Set `iterate.error`, with the best multipliers that are known."""

    def take_step(self) -> bool:
        """Move the iterate to an acceptable point along the step; False if there is none."""

    def acceptable_error(self) -> float | None:
        """After `take_step` has failed: the KKT error, if rounding or noise explains it."""

    def leave_kkt_point(self) -> bool:
        """Move to a clearly better point near by; False if none is found."""

    def restart(self, point: Point, row_multipliers: Array | None = None) -> None:
        """Go on from `point`, forgetting what earlier steps have taught."""
