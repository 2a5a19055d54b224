"""Example 12: extractive distillation, with our version of the paper's Table 1."""

import functools
import statistics
from collections.abc import Callable
from typing import Any

import pyomo_mlfp as mlfp
from examples.paper import rivals
from examples.paper.flowsheet_study import FlowsheetStudy, Result
from examples.paper.notebook import Notebook
from examples.paper.tables import Report
from examples.processes.distillation.simulator import DISTILLATION, equation_model

_SURROGATE_EVALUATIONS = 10_000


def run(number: int, notebook: Notebook) -> Report:
    study = FlowsheetStudy(number, DISTILLATION, [equation_model], 2400, "134.60 $/h", notebook)
    report = study.report()
    return Report(report.findings, report.tables | {"Table 1": _table_1(study)})


def _table_1(study: FlowsheetStudy) -> list[dict[str, Any]]:
    """Every answer is validated by the simulator. The surrogates are those of `one_shot`."""
    methods: dict[str, Callable[[int], Result]] = {}
    for name in rivals.POPULATION_METHODS:
        methods[f"{name} on the surrogate"] = functools.partial(_evolve_surrogate, study, name)
        methods[f"{name} on the simulator"] = functools.partial(_evolve_simulator, study, name)
    if "mlfp_ipopt" in study.rigorous:
        methods["full-space IPOPT on the surrogate"] = functools.partial(
            study.solve_network, full_space=True
        )
    methods["mlfp on the surrogate"] = study.solve_network

    seeds = range(len(study.runs("one_shot")))
    results = {
        name: [study.once(f"{name}/seed {seed}", functools.partial(method, seed)) for seed in seeds]
        for name, method in methods.items()
    }
    results["SLSQP on the simulator"] = [study.once("SLSQP", functools.partial(_slsqp, study))]
    results |= {strategy: study.runs(strategy) for strategy in ("one_shot", "refine")}
    return [_row(study, name, runs) for name, runs in results.items()]


def _row(study: FlowsheetStudy, method: str, runs: list[Result]) -> dict[str, Any]:
    """The run of median cost, with the median effort and the range over the seeds."""
    runs = sorted(runs, key=lambda run: run["cost"])
    median = runs[len(runs) // 2]
    return {
        "method": method,
        **study.cells(median),
        "calls": statistics.median(run["calls"] for run in runs),
        "CPU (s)": f"{statistics.median(run['cpu_seconds'] for run in runs):.3g}",
        "seeds": len(runs),
        "gave up": sum(run.get("gave_up", False) for run in runs) or None,
        "range of costs": f"{runs[0]['cost']:.2f} to {runs[-1]['cost']:.2f}",
        "worst miss of a purity": f"{max(run['violation'] for run in runs):.1e}",
    }


def _evolve_surrogate(study: FlowsheetStudy, method: str, seed: int) -> Result:
    problem = rivals.UnitProblem(DISTILLATION, mlfp.load(study.network_path(seed)).predict)
    evaluations = 200 if study.notebook.small else _SURROGATE_EVALUATIONS
    answer = rivals.by_population(problem, method, evaluations, seed)
    return study.validated(answer.tolist()) | {"calls": study.runs("one_shot")[seed]["calls"]}


def _evolve_simulator(study: FlowsheetStudy, method: str, seed: int) -> Result:
    problem = rivals.UnitProblem(DISTILLATION, rivals.simulated(DISTILLATION))
    answer = rivals.by_population(problem, method, study.budget("one_shot"), seed)
    return study.validated(answer.tolist()) | {"calls": problem.calls}


def _slsqp(study: FlowsheetStudy) -> Result:
    problem = rivals.UnitProblem(DISTILLATION, rivals.simulated(DISTILLATION))
    answer = rivals.by_slsqp(problem, iterations=3 if study.notebook.small else 100)
    return study.validated(answer.tolist()) | {"calls": problem.calls}
