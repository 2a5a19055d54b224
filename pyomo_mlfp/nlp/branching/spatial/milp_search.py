"""Solving the mixed-integer form with HiGHS."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.branching.spatial.incumbent import Incumbent
from pyomo_mlfp.nlp.branching.spatial.milp_form import MilpForm
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem

# The incumbent decides when the gap is closed.
_OPTIONS = {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
_FINISHED = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kInfeasible,
    highspy.HighsModelStatus.kObjectiveBound,
)


class MilpSearch:
    """HiGHS's points go to the incumbent, which judges them on the problem itself."""

    def __init__(self, reduced: ReducedProblem, incumbent: Incumbent) -> None:
        self._reduced, self._incumbent = reduced, incumbent
        self.bound, self.n_nodes = -math.inf, 0
        self._error: BaseException | None = None
        self._is_guarded = False

    def run(self, deadline: Deadline, meanwhile: Callable[[], bool]) -> None:
        """HiGHS calls `meanwhile` often, and stops once that returns True."""
        form = MilpForm(self._reduced)
        highs, cutoff = form.program.highs, self._incumbent.cutoff
        limits = {"time_limit": deadline.remaining}
        limits["objective_bound"] = (cutoff - form.offset) / form.unit
        for name, value in (_OPTIONS | limits).items():
            highs.setOptionValue(name, value)

        def note_bound(value: float) -> None:
            self.bound = max(self.bound, min(form.offset + form.unit * value, cutoff))

        def look_in(event: Any) -> None:
            self.n_nodes = event.data_out.mip_node_count
            note_bound(event.data_out.mip_dual_bound)
            event.interrupt(self._guarded(meanwhile))

        def take(values: Any) -> bool:
            values = form.program.unscaled(values)
            self._incumbent.sample_cell(values[: len(self._reduced.lower)], *form.cell_of(values))
            return False

        def receive(event: Any) -> None:
            self._guarded(lambda: take(event.data_out.mip_solution))

        highs.cbMipInterrupt.subscribe(look_in)
        highs.cbMipImprovingSolution.subscribe(receive)
        with self._noting_interrupts():
            highs.run()
        if self._error is not None:
            raise self._error
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == highspy.HighsModelStatus.kOptimal:
            take(highs.getSolution().col_value)
            is_mixed = form.program.n_integers > 0
            note_bound(info.mip_dual_bound if is_mixed else info.objective_function_value)
        elif status in _FINISHED:
            note_bound(np.inf)

    def _guarded(self, work: Callable[[], bool]) -> bool:
        """An exception must not pass through HiGHS, so it waits until HiGHS has stopped."""
        try:
            self._is_guarded = True
            must_stop = self._error is not None or work()
            self._is_guarded = False
        except BaseException as error:
            self._is_guarded, self._error, must_stop = False, error, True
        return must_stop

    def _on_interrupt(self, *_: Any) -> None:
        self._error = KeyboardInterrupt()
        if self._is_guarded:
            raise self._error

    @contextmanager
    def _noting_interrupts(self) -> Iterator[None]:
        """Python would raise KeyboardInterrupt in a callback's first line, before any guard."""
        is_ours = threading.current_thread() is threading.main_thread()
        is_ours = is_ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if is_ours:
            signal.signal(signal.SIGINT, self._on_interrupt)
        try:
            yield
        finally:
            if is_ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
