"""The problems: a trained model on [-1, 1]^d, and the algebra around it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# Of the inputs and the outputs, in any solver's expressions or in numbers.
Formula = Callable[[Sequence[Any], Sequence[Any]], Any]
# An integer input takes the values -STEPS, ..., STEPS, divided by STEPS.
STEPS = 4


@dataclass(frozen=True)
class Case:
    """Minimise `objective`, with each inequality at most zero and each equality zero."""

    # An activation, "gp" or "trees".
    kind: str
    n_inputs: int
    hidden: tuple[int, ...] = ()
    n_outputs: int = 1
    objective: Formula = lambda x, y: y[0]
    inequalities: tuple[Formula, ...] = ()
    equalities: tuple[Formula, ...] = ()
    # The first inputs are the integer ones.
    n_integers: int = 0
    remark: str = ""

    @property
    def model_name(self) -> str:
        return "-".join(map(str, [self.kind, self.n_inputs, *self.hidden, self.n_outputs]))

    @property
    def name(self) -> str:
        return f"{self.model_name} {self.remark}".strip()


_LIMITED = {"n_outputs": 2, "inequalities": (lambda x, y: 0.5 - y[1],)}
CASES = [
    Case("tanh", 2, (32, 32)),
    Case("relu", 2, (32, 32)),
    Case("relu", 2, (64, 64, 64)),
    Case("relu", 5, (40, 40)),
    Case("relu", 10, (16, 16)),
    Case("trees", 6),
    Case("relu", 4, (32, 32), n_integers=2, remark="integers, inequality", **_LIMITED),
    Case(
        "tanh",
        3,
        (24, 24),
        n_outputs=2,
        objective=lambda x, y: y[0] + 0.3 * x[0] * y[1],
        inequalities=(lambda x, y: x[0] ** 2 + x[1] ** 2 + x[2] ** 2 - 1,),
        remark="nonlinear algebra",
    ),
    Case("relu", 10, (50, 50)),
    Case("tanh", 5, (40, 40)),
    Case("gp", 3),
    Case("tanh", 4, (24, 24), n_integers=2, remark="integers, inequality", **_LIMITED),
    Case("swish", 5, (28, 28, 28), 2, equalities=(lambda x, y: y[1] - 0.5,), remark="equality"),
    Case("tanh", 7, (40, 40)),
    Case("swish", 5, (100, 100, 120, 120), remark="inequality", **_LIMITED),
]
