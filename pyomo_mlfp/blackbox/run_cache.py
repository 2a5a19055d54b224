"""The runs of a search by their inputs, and what follows from them for a design."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.blackbox.evaluation_order import Stage
from pyomo_mlfp.blackbox.failure_codes import SMALLEST_CODE, screened
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.runs import Call, Key, Run


class RunCache:
    """Holds each run as it was returned, and shows those with a failure code as failed."""

    def __init__(self) -> None:
        self._returned: dict[Key, Run] = {}
        self._coded: dict[Key, Run] = {}
        # The black boxes that have returned a value large enough to be a code.
        self._suspects: set[str] = set()

    def __contains__(self, key: Key) -> bool:
        return key in self._returned

    def __iter__(self) -> Iterator[Run]:
        return (self._coded.get(key, run) for key, run in self._returned.items())

    def of(self, black_box: str) -> list[Run]:
        return [run for run in self if run.call.black_box == black_box]

    def add(self, runs: Sequence[Run]) -> bool:
        """Add runs. Returns whether they change the verdict on one that was here before."""
        before, new = self._coded, {run.call.key for run in runs if run.call.key not in self}
        for run in runs:
            self._returned.setdefault(run.call.key, run)
            if run.outputs is not None and np.abs(run.outputs).max() >= SMALLEST_CODE:
                self._suspects.add(run.call.black_box)
        self._coded = {}
        for name in self._suspects:
            own = [run for run in self._returned.values() if run.call.black_box == name]
            pairs = zip(own, screened(own), strict=True)
            self._coded |= {run.call.key: seen for run, seen in pairs if seen is not run}
        return self._coded.keys() - new != before.keys()

    def follow(self, problem: BlackBoxProblem, x: Array) -> list[Call]:
        """Fill in what follows from the design in `x`. Returns the calls at which that stops."""
        # An earlier pass may have filled in a value that has since proved to be a failure code.
        x[problem.order.uncertain & problem.order.settled] = np.nan
        for stage in problem.order.stages:
            if not stage.is_black_box:
                problem.order.advance(x, stage)
                continue
            calls = _calls(problem, x, stage)
            if missing := [call for call, _ in calls if call.key not in self]:
                return missing
            for call, columns in calls:
                outputs = self._coded.get(call.key, self._returned[call.key]).outputs
                x[columns] = np.nan if outputs is None else outputs
        return []

    def copy(self) -> "RunCache":
        twin = RunCache()
        twin._returned, twin._coded = self._returned.copy(), self._coded
        twin._suspects = self._suspects.copy()
        return twin


def _calls(problem: BlackBoxProblem, x: Array, stage: Stage) -> list[tuple[Call, Indices]]:
    """The calls of a stage whose inputs have values, each with the columns of its outputs."""
    calls, design = [], dict(zip(problem.design_names, x[problem.design].tolist(), strict=True))
    for index, numbers in stage.instances.items():
        box = problem.box_of_link[index]
        for inputs, outputs in zip(
            box.link.inputs[numbers], box.link.outputs[numbers], strict=True
        ):
            if np.isfinite(x[inputs]).all():
                is_design = np.array_equal(inputs, problem.design)
                calls.append((Call(box.name, x[inputs], None if is_design else design), outputs))
    return calls
