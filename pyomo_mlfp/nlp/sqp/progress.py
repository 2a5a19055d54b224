"""Signs, over several iterations, that a run gets nowhere."""

from dataclasses import dataclass

from pyomo_mlfp.nlp.sqp.termination import Errors

SHORT_STEP = 1e-2
MOST_SHORT_STEPS = 4
MOST_INFEASIBLE_STEPS = 50
# A step that gains next to nothing counts once, and one that gains only noise counts more.
MOST_IDLENESS, NOISE_IDLENESS = 40, 8


@dataclass
class Progress:
    _short_steps: int = 0
    _infeasible_steps: int = 0
    _creeping_steps: int = 0
    _idleness: int = 0
    _least_error: float = float("inf")

    def note_iterate(self, errors: Errors, tolerance: float) -> None:
        if (error := max(errors)) < 0.9 * self._least_error:
            self._least_error, self._idleness = error, 0
        is_feasible = errors.feasibility <= tolerance
        self._infeasible_steps = 0 if is_feasible else self._infeasible_steps + 1

    def note_step(self, length: float, decrease: float, negligible: float, noise: float) -> None:
        self._short_steps = self._short_steps + 1 if length < SHORT_STEP else 0
        if abs(decrease) > negligible:
            self._idleness = 0
        else:
            self._idleness += 1 if decrease > noise else NOISE_IDLENESS

    @property
    def is_idle(self) -> bool:
        return self._idleness >= MOST_IDLENESS

    @property
    def wants_restoration(self) -> bool:
        is_lost = self._infeasible_steps > MOST_INFEASIBLE_STEPS
        return is_lost or self._short_steps >= MOST_SHORT_STEPS

    def suspects_saddle(self, shift: float, step_size: float, errors: Errors) -> bool:
        """A shifted Hessian converges to a saddle slowly, so that is not waited for."""
        if shift < 1e-3 or step_size > SHORT_STEP or errors.feasibility > SHORT_STEP**2:
            return False
        self._creeping_steps += 1
        return self._creeping_steps % (3 * MOST_SHORT_STEPS) == MOST_SHORT_STEPS
