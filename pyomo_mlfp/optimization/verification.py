"""What `verify` returns."""

import math
from dataclasses import dataclass

_MOST_LINES = 20


@dataclass(frozen=True, repr=False)
class Verification:
    """The model at its present point, as the true functions have it. Print it for a table.

    Attributes:
        objective: The true objective; NaN if a run failed or the model has none.
        predicted_objective: The objective by the surrogates; NaN where there are none.
        outputs: The true value of each output variable, by its full name.
        predicted_outputs: The surrogates' values, likewise.
        violations: By how much each constraint or bound is violated, if beyond the tolerance.
        feasible: Whether all runs succeeded and nothing is violated.
        failures: Why a run failed, by the name of its black box.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=3)
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: x[0] ** 2, inputs=[m.x], outputs=["y"])
        >>> verification = mlfp.verify(m)
        >>> verification.feasible, verification.outputs
        (True, {'plant.outputs[y]': 9.0})
    """

    objective: float
    predicted_objective: float
    outputs: dict[str, float]
    predicted_outputs: dict[str, float]
    violations: dict[str, float]
    feasible: bool
    failures: dict[str, str]

    def __repr__(self) -> str:
        rows = [(name, self.predicted_outputs[name], true) for name, true in self.outputs.items()]
        rows = [("objective", self.predicted_objective, self.objective), *rows]
        width = max(len(name) for name, *_ in rows[:_MOST_LINES])
        table = [
            f"{name:{width}}{_cell(predicted, 7)}{_cell(true, 7)}{_cell(predicted - true, 2)}"
            for name, predicted, true in rows
        ]
        findings = [f"The run of '{name}' failed: {why}" for name, why in self.failures.items()]
        findings += [f"Violated by {by:.3g}: {name}" for name, by in self.violations.items()]
        verdict = "Feasible" if self.feasible else "NOT feasible"
        header = f"{'':{width}}{'predicted':>15}{'true':>15}{'error':>15}"
        return "\n".join(
            [header, *_cut(table), *_cut(findings), f"{verdict} by the true functions."]
        )


def _cell(value: float, digits: int) -> str:
    return f"{'-' if math.isnan(value) else format(value, f'.{digits}g'):>15}"


def _cut(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return lines if more <= 0 else [*lines[:_MOST_LINES], f"... and {more} more"]
