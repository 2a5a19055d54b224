"""`optimize` on one problem, once for each seed: what Examples 1 to 11 share."""

import functools
import math
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from examples.paper.notebook import Notebook
from pyomo_mlfp import plots

Run = dict[str, Any]

METHODS: dict[str, dict[str, Any]] = {
    "one_shot": {"strategy": "one_shot"},
    "one_shot, Latin hypercube": {"strategy": "one_shot", "sampling": "lhs"},
    "refine": {"strategy": "refine"},
}
_UNSEEN_SEED = 1000


@dataclass(frozen=True)
class SeededRuns:
    number: int
    build_model: Callable[[], pyo.ConcreteModel]
    optimum: float
    # Whether a feasible point, given by its objective and its inputs, is as good as the paper's.
    matches_paper: Callable[[float, list[float]], bool]
    n_seeds: int
    notebook: Notebook

    def runs(self, method: str, budget: int, *, draw: bool = False) -> list[Run]:
        """One result for each seed. With `draw`, the first seed leaves its figures."""
        return [
            self.notebook.once(
                f"{self.number}/{method}/budget {budget}/seed {seed}",
                functools.partial(self._optimize, method, budget, seed, draw and seed == 0),
            )
            for seed in range(self.n_seeds)
        ]

    def n_matches(self, runs: Iterable[Run]) -> int:
        return sum(
            run["feasible"] and self.matches_paper(run["objective"], run["point"]) for run in runs
        )

    def gap(self, run: Run) -> float:
        """From the optimum; an infeasible answer is infinitely far."""
        return abs(run["objective"] - self.optimum) if run["feasible"] else math.inf

    def cells(self, runs: list[Run]) -> dict[str, Any]:
        """A row of a table; but for the worst gap and the count, each cell is a median."""
        cells = {
            "true objective": median(runs, "objective"),
            "gap": f"{statistics.median(map(self.gap, runs)):.2g}",
            "worst gap": f"{max(map(self.gap, runs)):.2g}",
            "as good as the paper": f"{self.n_matches(runs)} of {len(runs)}",
            "calls": median(runs, "calls"),
            "calls to the paper's figure": median(runs, "calls_to_match"),
            "CPU (s)": round(median(runs, "cpu_seconds"), 1),
        }
        if "first_solve" in runs[0]:
            cells["at the first solve"] = median(runs, "first_solve")
        return cells

    def _optimize(self, method: str, budget: int, seed: int, draw: bool) -> Run:
        model, started = self.build_model(), time.process_time()
        result = mlfp.optimize(model, budget, seed=seed, **METHODS[method])
        cpu_seconds = time.process_time() - started  # without the figures
        if draw:
            self._draw(f"example_{self.number}_{METHODS[method]['strategy']}", model, result)
        matches = (
            calls
            for calls, record in enumerate(result.history, start=1)
            if record.feasible and self.matches_paper(record.objective, [*record.inputs.values()])
        )
        run = {
            "objective": result.objective,
            "feasible": result.feasible,
            "point": list(result.inputs.values()),
            "calls": result.n_evaluations,
            "calls_to_match": next(matches, math.inf),
            "cpu_seconds": cpu_seconds,
        }
        if result.surrogate is not None:
            run["first_solve"] = _first_solve(result)
        return run

    def _draw(self, name: str, model: pyo.ConcreteModel, result: mlfp.OptimizationResult) -> None:
        with self.notebook.figure(f"{name}_runs", columns=2) as (left, right):
            plots.convergence(result, optimum=self.optimum, ax=left)
            plots.samples(result.data, ax=right)
        if result.surrogate is not None:
            draw_network(self.notebook, name, model, result.surrogate, [*result.inputs.values()])


def median(runs: Iterable[Run], key: str) -> float:
    return statistics.median(run[key] for run in runs)


def draw_network(
    notebook: Notebook,
    name: str,
    model: pyo.ConcreteModel,
    network: mlfp.Surrogate,
    answer: list[float],
) -> None:
    """Parity on 200 new points of the whole box, and slices through the answer."""
    (block,) = (part for part in model.component_objects() if isinstance(part, mlfp.BlackBoxBlock))
    unseen = mlfp.sample(block, 200, method="lhs", seed=_UNSEEN_SEED)
    shown = range(min(network.n_inputs, 3))
    with notebook.figure(f"{name}_network", columns=network.n_outputs + len(shown)) as axes:
        plots.parity(network, unseen, ax=axes[: network.n_outputs])
        plots.slices(network, answer, inputs=list(shown), ax=axes[network.n_outputs :])


def draw_boxes(panel: Any, gaps: dict[str, list[float]], paper_gap: float) -> None:
    """A box for each label, with the seeds as dots, on a logarithmic scale."""
    # Smaller gaps are beyond the digits to which the optima are known.
    floor = 1e-6
    columns = [np.maximum(values, floor) for values in gaps.values()]
    panel.boxplot(columns, whis=(0, 100), widths=0.6, medianprops={"color": "black"})
    for position, values in enumerate(columns, start=1):
        panel.plot(position + np.linspace(-0.2, 0.2, len(values)), values, ".", color="C0", ms=4)
    panel.axhline(paper_gap, color="C3", linestyle="dashed", label="the paper")
    panel.set_xticks(range(1, len(gaps) + 1), list(gaps))
    panel.set(yscale="log", ylabel="distance from the optimal value")
    panel.legend()


def _first_solve(result: mlfp.OptimizationResult) -> float:
    """The true objective at the network's first optimum, feasible or not: the paper's answer."""
    solved = (record for record in result.history if not math.isnan(record.predicted))
    record = next(solved, None)
    if record is None:  # the optimum was a point that had been run already
        return result.objective
    worst = -math.inf if result.maximize else math.inf
    return worst if record.failed else record.objective
