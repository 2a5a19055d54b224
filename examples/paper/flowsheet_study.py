"""What Examples 12 and 13 share: the rigorous optimum, and both strategies measured against it."""

import functools
import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from examples.paper import flowsheet_figures
from examples.paper.notebook import Notebook
from examples.paper.tables import Finding, Report
from examples.processes.flowsheet.process import Process

Result = dict[str, Any]

_REFINE_BUDGET = 200
_SMALL_BUDGET = 30
_UNSEEN_POINTS = 200
# How near the rigorous optimum each strategy should come, and by how much it may miss a purity.
_TARGETS = {"one_shot": (1e-2, 1e-3), "refine": (1e-3, 1e-6)}
_SEEDS = {"one_shot": 3, "refine": 10}
# By default IPOPT would move every trace fraction of the steady state up to 0.01 before it starts.
_IPOPT_OPTIONS = {"bound_push": 1e-8, "bound_frac": 1e-8}


@dataclass(frozen=True)
class FlowsheetStudy:
    number: int
    process: Process
    # Each builds the rigorous equations on one smooth piece of the box.
    pieces: Sequence[Callable[[], pyo.ConcreteModel]]
    paper_budget: int
    paper_result: str
    notebook: Notebook

    def report(self) -> Report:
        self.process.simulate(self.process.centre)  # builds the simulator, outside the timings
        solves = [
            {"solver": solver, **self.cells(result), "iterations": result["iterations"]}
            | {"CPU (s)": round(result["cpu_seconds"], 1)}
            for solver, result in self.rigorous.items()
        ]
        answers = [
            {"strategy": strategy, "seed": seed, **self.cells(result), "calls": result["calls"]}
            | {"calls to target": result["calls_to_target"]}
            for strategy in _TARGETS
            for seed, result in enumerate(self.runs(strategy))
        ]
        optimum = [{name: float(value) for name, value in self.optimum["decisions"].items()}]
        return Report(
            [self._finding(strategy) for strategy in _TARGETS],
            {
                "the rigorous optimum": optimum,
                "the equations": solves,
                "every run": answers,
                "the networks of one_shot": [
                    self._network_row(seed) for seed in range(len(self.runs("one_shot")))
                ],
            },
        )

    @functools.cached_property
    def rigorous(self) -> dict[str, Result]:
        """The best of the pieces, by each solver that is installed."""
        return {
            solver: self.once(f"equations/{solver}", functools.partial(self._solve_pieces, solver))
            for solver in ("mlfp", "mlfp_ipopt")
            if pyo.SolverFactory(solver).available(exception_flag=False)
        }

    @property
    def optimum(self) -> Result:
        return self.rigorous["mlfp"]

    def budget(self, strategy: str) -> int:
        if self.notebook.small:
            return _SMALL_BUDGET
        return self.paper_budget if strategy == "one_shot" else _REFINE_BUDGET

    def runs(self, strategy: str) -> list[Result]:
        """One result for each seed."""
        results = []
        for seed in range(1 if self.notebook.small else _SEEDS[strategy]):
            name = f"{strategy}/budget {self.budget(strategy)}/seed {seed}"
            results.append(self.once(name, functools.partial(self._optimize, strategy, seed)))
        return results

    def network_path(self, seed: int) -> Path:
        """Where `runs("one_shot")` leaves the network of this seed."""
        return self.notebook.folder / f"example_{self.number}_seed_{seed}.mlfp"

    def solve_network(self, seed: int, *, full_space: bool = False) -> Result:
        """The paper's last step alone: one solve on the network, with no second try."""
        network = mlfp.load(self.network_path(seed))
        decisions, optimal = self.process.solve_surrogate(network, full_space=full_space)
        calls = self.runs("one_shot")[seed]["calls"]
        return self.validated(decisions) | {"calls": calls, "gave_up": not optimal}

    def once(self, name: str, study: Callable[[], Result]) -> Result:
        return self.notebook.once(f"{self.number}/{name}", study)

    def validated(self, decisions: Sequence[float]) -> Result:
        """What the simulator makes of an answer."""
        named = dict(zip(self.process.box, decisions, strict=True))
        outputs = self.process.simulate(decisions)
        return {
            "decisions": named,
            "outputs": outputs,
            "cost": self.process.cost(named, outputs),
            "violation": self.process.violation(outputs),
        }

    def cells(self, result: Result) -> dict[str, Any]:
        return {
            "true cost": result["cost"],
            "above the optimum": f"{self._gap(result['cost']):.3%}".replace("-0.000%", "0.000%"),
            **{name: f"{result['outputs'][name]:.5f}" for name in self.process.limits},
        }

    def _gap(self, cost: float) -> float:
        return cost / self.optimum["cost"] - 1

    def _on_target(self, strategy: str, cost: float, violation: float) -> bool:
        largest_gap, largest_violation = _TARGETS[strategy]
        return abs(self._gap(cost)) <= largest_gap and violation <= largest_violation

    def _solve_pieces(self, solver: str) -> Result:
        models, iterations = [build() for build in self.pieces], 0
        for model in models:
            decisions = {"independent_vars": list(model.x.values())}
            options = decisions if solver == "mlfp" else _IPOPT_OPTIONS
            results = pyo.SolverFactory(solver).solve(model, options=options)
            pyo.assert_optimal_termination(results)
            iterations += results.solver.iterations
        best = min(models, key=lambda model: pyo.value(model.cost))
        return self.validated([x.value for x in best.x.values()]) | {"iterations": iterations}

    def _optimize(self, strategy: str, seed: int) -> Result:
        model, started = self.process.black_box_model(), time.process_time()
        result = mlfp.optimize(model, self.budget(strategy), seed=seed, strategy=strategy)
        cpu_seconds = time.process_time() - started  # without the figures
        if strategy == "one_shot":
            result.surrogate.save(self.network_path(seed))
        if seed == 0:
            name = f"example_{self.number}_{strategy}"
            flowsheet_figures.draw_runs(self.notebook, name, result, self.optimum["cost"])
        on_target = (
            calls
            for calls, record in enumerate(result.history, start=1)
            if self._on_target(strategy, record.objective, record.violation)
        )
        return self.validated([x.value for x in model.x.values()]) | {
            "cpu_seconds": cpu_seconds,
            "calls": result.n_evaluations,
            "calls_to_target": next(on_target, None),
        }

    @functools.cached_property
    def _unseen(self) -> mlfp.Dataset:
        plant = self.process.black_box_model().plant
        size = 10 if self.notebook.small else _UNSEEN_POINTS
        return mlfp.sample(plant, size, method="lhs", seed=99, margin=0)

    def _assess_network(self, seed: int) -> Result:
        """Its optimum, and its largest relative errors over the whole box."""
        network, result = mlfp.load(self.network_path(seed)), self.solve_network(seed)
        if seed == 0:
            name, optimum = f"example_{self.number}_network", result["decisions"]
            flowsheet_figures.draw_network(
                self.notebook, name, self.process, network, self._unseen, optimum
            )
        errors = abs(network.predict(self._unseen.X) / self._unseen.Y - 1).max(axis=0)
        return result | {"errors": dict(zip(self.process.outputs, errors, strict=True))}

    def _network_row(self, seed: int) -> dict[str, Any]:
        result = self.once(f"network/seed {seed}", functools.partial(self._assess_network, seed))
        errors = {f"error in {name}": f"{error:.2%}" for name, error in result["errors"].items()}
        return {"seed": seed, **self.cells(result), **errors}

    def _finding(self, strategy: str) -> Finding:
        runs = self.runs(strategy)
        hits = sum(self._on_target(strategy, run["cost"], run["violation"]) for run in runs)
        largest_gap, largest_violation = _TARGETS[strategy]
        return Finding(
            method=strategy,
            objective=statistics.median(run["cost"] for run in runs),
            calls=statistics.median(run["calls"] for run in runs),
            optimum=self.optimum["cost"],
            paper=f"{self.paper_result} from {self.paper_budget} calls, on another design basis",
            remark=f"{hits} of {len(runs)} seeds within {largest_gap:.1%} of the optimum and "
            f"{largest_violation:g} of the purities",
        )
