"""What `optimize` returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pyomo_mlfp.blackbox.history import History
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.optimization.strategy import StrategyResult
from pyomo_mlfp.sampling.samples import samples_of


@dataclass(frozen=True)
class Record:
    """One point that was run.

    Attributes:
        inputs: The value of each variable that was chosen, by name.
        objective: The true objective, or NaN where it has none.
        predicted: What the surrogate expected it to be, or NaN for a point that was only sampled.
        violation: The largest true violation of a constraint or a bound.
        feasible: Whether all constraints and bounds held, within the tolerance.
        failed: Whether a black box failed there.
    """

    inputs: dict[str, float]
    objective: float
    predicted: float
    violation: float
    feasible: bool
    failed: bool


class _MadeOnFirstUse:
    """A field that may be given a `partial`, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return None
        if isinstance(value := vars(instance)[self._name], partial):
            value = vars(instance)[self._name] = value()
        return value


@dataclass(frozen=True, eq=False, repr=False)
class OptimizationResult:
    """The best point that the true functions confirmed, and how it was found.

    Attributes:
        objective: The true objective there.
        feasible: Whether it satisfies the constraints. If not, no point that was run does, and
            this is the one that violates them least.
        violation: Its largest true violation of a constraint or a bound.
        inputs: The value of each variable that was chosen, by name.
        message: Why the search stopped.
        n_evaluations: The calls of the black box, or of the one called most. Failed runs and those
            in the journal count; those in `data=` do not.
        history: A `Record` of each point, in order, with the predicted beside the true objective.
        maximize: Whether the objective is maximised.
        data: All runs as a `Dataset`; with several black boxes, a dict of them by name.
        surrogate: The network of `"one_shot"`, or a dict of them by name; else None.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: (x[0] - 0.3) ** 2, inputs=[m.x], outputs=["y"])
        >>> m.cost = pyo.Objective(expr=m.plant.outputs["y"])
        >>> result = mlfp.optimize(m, budget=5, seed=0)
        >>> result.feasible, result.n_evaluations, len(result.history)
        (True, 5, 5)
    """

    objective: float
    feasible: bool
    violation: float
    inputs: dict[str, float]
    message: str
    n_evaluations: int
    history: tuple[Record, ...]
    maximize: bool
    data: Any
    surrogate: Any = _MadeOnFirstUse()

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else f"INFEASIBLE by {self.violation:.3g}"
        n_failed = sum(record.failed for record in self.history)
        failures = f", {n_failed} failed" if n_failed else ""
        shown = [f"{name} = {value:.6g}" for name, value in list(self.inputs.items())[:10]]
        return (
            f"Objective {self.objective:.8g} ({state}) after {self.n_evaluations} calls{failures}\n"
            f"  at {', '.join(shown)}{', ...' if len(self.inputs) > len(shown) else ''}\n"
            f"  {self.message}"
        )


def record_of(trial: Trial, names: list[str], sense: int) -> Record:
    """A trial of a model that minimises `sense` times the user's objective."""
    return Record(
        inputs=dict(zip(names, trial.design.tolist(), strict=True)),
        objective=sense * trial.objective if math.isfinite(trial.objective) else math.nan,
        predicted=sense * trial.predicted,
        violation=trial.violation,
        feasible=trial.feasible,
        failed=trial.failed,
    )


def result_of(history: History, outcome: StrategyResult, sense: int) -> OptimizationResult:
    """The result of a history. While no point has a value, its objective is NaN."""
    problem, best = history.problem, history.best
    names, n_boxes = problem.design_names, len(problem.boxes)
    answer = Record({}, math.nan, math.nan, math.inf, feasible=False, failed=True)
    if best is not None:
        answer = record_of(best, names, sense)
    samples = {box.name: samples_of(history, box, outcome.classifier) for box in problem.boxes}
    return OptimizationResult(
        objective=answer.objective,
        feasible=answer.feasible,
        violation=answer.violation,
        inputs=answer.inputs,
        message=("" if answer.feasible else "No feasible point was found. ") + outcome.message,
        n_evaluations=max(history.calls.values(), default=0),
        history=tuple(record_of(trial, names, sense) for trial in history.trials),
        maximize=sense < 0,
        data=one_or_all(samples, n_boxes),
        surrogate=partial(_surrogates, outcome.surrogates, n_boxes),
    )


def one_or_all(by_name: dict[str, Any], n_boxes: int) -> Any:
    """The value of the only black box, or the dict for several; None in place of nothing."""
    return next(iter(by_name.values()), None) if n_boxes == 1 else by_name or None


def _surrogates(makers: dict[str, Callable[[], Any]], n_boxes: int) -> Any:
    return one_or_all({name: make() for name, make in makers.items()}, n_boxes)
