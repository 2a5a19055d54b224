"""The phases of one run from one start, which share its limits on iterations and time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.messages import announce_hessian
from pyomo_mlfp.nlp.path.programs import AnyPoint, PathProgram
from pyomo_mlfp.nlp.path.result import WarmStart, expand, outer_multipliers
from pyomo_mlfp.nlp.program import Solution, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import messages, minimize

DEAD_ENDS = (Status.STALLED, Status.INFEASIBLE, Status.EVALUATION_FAILED)
_AT_FOLD = "The path ends at a fold of the inner equations. Try another start."


class NoPath(NamedTuple):
    """Why a path was given up, where to go on from, and the result that it ended with, if any."""

    # A function, where it names variables, since names are slow to make.
    reason: str | Callable[[], str]
    start: Array
    dead_end: Solution | None = None

    def announce(self) -> str:
        reason = self.reason if isinstance(self.reason, str) else self.reason()
        return f"Falling back on the SQP method in the full space: {reason}."

    @classmethod
    def because(cls, error: Exception, start: Array) -> "NoPath":
        sentence = str(error).rstrip(".")
        return cls(sentence[:1].lower() + sentence[1:], start)


def better_of(dead_end: Solution, full: Solution) -> Solution:
    """The result of a path that ended, or that of the run in the full space which followed."""
    if full.status in (Status.OPTIMAL, Status.UNBOUNDED):
        return full
    if full.status is Status.INTERRUPTED:
        return replace(dead_end, status=full.status, message=full.message)
    return full if full.feasible and not dead_end.feasible else dead_end


class _RejectedIterateError(Exception):
    """Ends the outer iteration at an iterate from which the path should not go on."""


class Phases:
    """Runs the SQP method on one program after another. Only the first step is a warm one."""

    def __init__(self, settings: Settings, warm: WarmStart | None) -> None:
        self.settings, self.warm = settings, warm
        self.deadline = Deadline(settings.time_limit)
        self.iterations, self.has_logged, self._has_begun = 0, False, False

    def log(self, line: Callable[[], str] | str) -> None:
        """A line that names variables is given as a function, since names are slow to make."""
        if self.settings.log is not None:
            self.has_logged = True
            self.settings.log(line if isinstance(line, str) else line())

    @contextmanager
    def limited_to(self, n_iterations: int) -> Iterator[None]:
        """Allow at most this many further iterations."""
        whole = self.settings
        self.settings = replace(whole, max_iter=min(whole.max_iter, self.iterations + n_iterations))
        try:
            yield
        finally:
            self.settings = whole

    def minimize(self, program: PathProgram) -> Solution:
        if not self._has_begun and program.start.size:
            self._has_begun = True
            self.log(lambda: announce_hessian(program.layout.space, self.settings.hessian))
        remaining = replace(
            self.settings,
            max_iter=max(0, self.settings.max_iter - self.iterations),
            time_limit=self.deadline.remaining,
        )
        is_warm = self.warm is not None and not self.iterations
        multipliers = outer_multipliers(program, self.warm) if is_warm and self.warm else None
        outer = minimize(program, remaining, multipliers=multipliers)
        self.iterations += outer.iterations
        # The limits to name are those of the whole run.
        if outer.status is Status.ITERATION_LIMIT:
            outer = replace(outer, message=messages.iteration_limit(self.settings.max_iter).message)
        elif outer.status is Status.TIME_LIMIT:
            outer = replace(outer, message=messages.time_limit(self.settings.time_limit).message)
        elif outer.status is Status.OPTIMAL and outer.iterations and program.is_at_fold(outer.x):
            # The reduced Hessian is so large there that rounding errors could excuse any gradient.
            outer = replace(outer, status=Status.STALLED, message=_AT_FOLD)
        return expand(program, outer)

    def minimize_until(
        self, program: PathProgram, rejects: Callable[[AnyPoint], bool]
    ) -> Solution | AnyPoint:
        """The solution, or else the first iterate that `rejects`."""

        def watch(iterate: AnyPoint) -> None:
            if rejects(iterate):
                raise _RejectedIterateError

        program.watch = watch
        try:
            return self.minimize(program)
        except _RejectedIterateError:
            assert program.iterate is not None
            self.iterations += program.n_iterates - 1
            return program.iterate
        finally:
            program.watch = None
