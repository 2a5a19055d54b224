"""Detects, over several iterations, that the SQP iteration has stalled."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.kkt_error import KktError
from pyomo_mlfp.nlp.sqp.messages import CREEPING, TARGET_REACHED, Termination


@dataclass
class StallDetector:
    _short_steps: int = 0
    _infeasible_steps: int = 0
    _creeping_steps: int = 0
    _idle_steps: int = 0
    _has_forgotten: bool = False
    _has_doubled: Mask | bool = False
    _least_error: float = float("inf")

    def note_iterate(self, kkt_error: KktError, tolerance: float) -> None:
        if (error := max(kkt_error)) < 0.9 * self._least_error:
            self._least_error, self._idle_steps = error, 0
        is_feasible = kkt_error.feasibility <= tolerance
        self._infeasible_steps = 0 if is_feasible else self._infeasible_steps + 1

    def note_growth(self, before: Array, after: Array) -> bool:
        """Whether a variable has doubled in this step and the last, as a trace quantity does."""
        earlier, self._has_doubled = (
            self._has_doubled,
            (np.abs(after) > 2 * np.abs(before)) & (before != 0),
        )
        return bool((earlier & self._has_doubled).any())

    def note_step(self, length: float, reduction: float, negligible: float, noise: float) -> None:
        self._short_steps = self._short_steps + 1 if length < parameters.SHORT_STEP else 0
        if abs(reduction) > negligible:
            self._idle_steps = 0
        else:
            self._idle_steps += 1 if reduction > noise else parameters.NOISE_STEP_WEIGHT

    @property
    def is_idle(self) -> bool:
        return max(self._idle_steps, self._short_steps) >= parameters.MAX_IDLE_STEPS

    def forget_idle_steps(self) -> bool:
        """Forget the idle steps, unless that has been done before."""
        is_first, self._has_forgotten = not self._has_forgotten, True
        self._idle_steps *= not is_first
        return is_first

    @property
    def needs_restoration(self) -> bool:
        stays_infeasible = self._infeasible_steps > parameters.MAX_INFEASIBLE_STEPS
        return stays_infeasible or self._short_steps >= parameters.MAX_SHORT_STEPS

    def suspects_saddle(self, shift: float, step_size: float, kkt_error: KktError) -> bool:
        """Whether to test for a saddle now, since a shifted Hessian converges to one slowly."""
        if (
            shift < 1e-3
            or step_size > parameters.SHORT_STEP
            or kkt_error.feasibility > parameters.SHORT_STEP**2
        ):
            return False
        self._creeping_steps += 1
        return self._creeping_steps % (3 * parameters.MAX_SHORT_STEPS) == parameters.MAX_SHORT_STEPS


class RestorationGoal:
    """Ends a restoration phase once its objective is down to `target`, or hardly falls any more."""

    def __init__(self, target: float) -> None:
        self._target, self._recent = target, deque[float](maxlen=parameters.CREEP_STEPS)

    def check(self, objective: float) -> Termination | None:
        if objective <= self._target:
            return TARGET_REACHED
        self._recent.append(objective)
        is_slow = objective > (1 - parameters.CREEP_GAIN) * self._recent[0]
        return CREEPING if is_slow and len(self._recent) == self._recent.maxlen else None
