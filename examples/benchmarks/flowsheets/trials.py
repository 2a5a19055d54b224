"""Solving a driver's flowsheet again from worse starts: perturbed ones, and no initialisation."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad

N_SEEDS, PERTURBATION = 5, 0.1
FEASIBLE = 1e-6


class Trial(NamedTuple):
    solved: bool
    objective: float | None
    seconds: float


def objective_of(model: Any) -> Any:
    return next(model.component_data_objects(pyo.Objective, active=True), None)


def cost(objective: Any) -> float | None:
    """The objective's value, with the sign that makes less better."""
    return None if objective is None else objective.sense * pyo.value(objective)


class Snapshot:
    """The free variables of a model's active constraints, with their present values."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        found, n_equalities = {}, 0
        for constraint in self.constraints:
            free = {id(v): v for v in identify_variables(constraint.body, include_fixed=False)}
            found |= free
            n_equalities += bool(free) and constraint.equality
        self.variables = list(found.values())
        self.degrees_of_freedom = len(found) - n_equalities
        self.start = self.values()

    def values(self) -> list[float | None]:
        return [variable.value for variable in self.variables]

    def load(self, values: list[float | None]) -> None:
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)

    def perturbed(self, seed: int) -> list[float | None]:
        """Each value times its own random factor from 0.9 to 1.1, within its bounds."""
        factors = 1 + PERTURBATION * np.random.default_rng(seed).uniform(-1, 1, len(self.start))
        return [
            None if value is None else float(np.clip(value * factor, *_bounds(variable)))
            for variable, value, factor in zip(self.variables, self.start, factors, strict=True)
        ]

    def uninitialised(self) -> list[float | None]:
        """The values that the variables were declared with."""
        return [_declared_value(variable) for variable in self.variables]

    def attempt(self, start: list[float | None], solve: Callable[[], Any]) -> Trial:
        """Solve from `start`, check the answer with Pyomo alone, and put the old values back."""
        before, objective = self.values(), objective_of(self.model)
        self.load(start)
        began = time.process_time()
        try:
            is_claimed = pyo.check_optimal_termination(solve())
            seconds = time.process_time() - began
            solved = is_claimed and all(map(_holds, self.constraints))
            return Trial(solved, cost(objective) if solved else None, seconds)
        except (ArithmeticError, RuntimeError, ValueError):
            return Trial(False, None, time.process_time() - began)
        finally:
            self.load(before)


def _bounds(variable: Any) -> tuple[float, float]:
    lower, upper = variable.bounds
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _declared_value(variable: Any) -> float | None:
    rule = variable.parent_component()._rule_init
    try:
        value = None if rule is None else rule(variable.parent_block(), variable.index())
    except KeyError:
        return None
    return None if value is None else pyo.value(value)


def _holds(constraint: Any) -> bool:
    """To 1e-6, or to 1e-6 of the size of the constraint's terms."""
    violation = -constraint.slack()
    if violation <= FEASIBLE:
        return True
    slopes = reverse_ad(constraint.body)
    terms = sum(abs(slopes[v] * v.value) for v in identify_variables(constraint.body))
    return violation <= FEASIBLE * terms
