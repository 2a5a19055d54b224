"""Examples 1 to 6: a network fitted to 2,000 samples, minimised from a corner of the box."""

import functools
import statistics
from typing import Any

import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from examples.paper import constrained_camel
from examples.paper.functions import FUNCTIONS, LOWER, SAMPLES, UPPER, KnownFunction, camel
from examples.paper.notebook import Notebook
from examples.paper.seeded_runs import Run, SeededRuns, draw_network, median
from examples.paper.tables import Finding, Report

_PAPER_DISTANCE = 0.1
_SEEDS = 1
_REFINE_BUDGET = 500
_SMALL_SAMPLES, _SMALL_BUDGET = 100, 20
# The corner of each solve, and its number of starts.
_SOLVES = {
    "from the upper corner": (UPPER, 1),
    "from the lower corner": (LOWER, 1),
    "multistart": (UPPER, 20),
}


def run(number: int, notebook: Notebook) -> Report:
    known = FUNCTIONS[number]
    study = seeded_runs(number, notebook)
    methods = step_by_step(number, notebook) | {
        "one_shot": study.runs("one_shot", _SMALL_BUDGET if notebook.small else SAMPLES),
        "refine": study.runs("refine", _SMALL_BUDGET if notebook.small else _REFINE_BUDGET),
    }
    findings = [_finding(method, runs, known, study) for method, runs in methods.items()]
    rows = [
        {"method": method}
        | {f"seed {seed}": f"{known.distance(run['point']):.2g}" for seed, run in enumerate(runs)}
        for method, runs in methods.items()
    ]
    tables: dict[str, list[dict[str, Any]]] = {"distance from the global minimiser": rows}
    if known.function is camel:
        tables["sampling under a constraint (section S1)"] = constrained_camel.compare(notebook)
    return Report(findings, tables)


def seeded_runs(number: int, notebook: Notebook) -> SeededRuns:
    known = FUNCTIONS[number]
    return SeededRuns(
        number,
        known.problem.model,
        known.minimum,
        lambda _, point: known.distance(point) <= _PAPER_DISTANCE,
        1 if notebook.small else _SEEDS,
        notebook,
    )


def step_by_step(number: int, notebook: Notebook) -> dict[str, list[Run]]:
    """The paper's own steps. For each kind of solve, the answer of each seed."""
    n_samples = _SMALL_SAMPLES if notebook.small else SAMPLES
    seeds = [
        notebook.once(
            f"{number}/step by step/samples {n_samples}/seed {seed}",
            functools.partial(_sample_fit_and_solve, number, notebook, n_samples, seed),
        )
        for seed in range(1 if notebook.small else _SEEDS)
    ]
    return {name: [answers[name] for answers in seeds] for name in _SOLVES}


def _sample_fit_and_solve(number: int, notebook: Notebook, n_samples: int, seed: int) -> Run:
    model = FUNCTIONS[number].problem.model()
    network = mlfp.fit(mlfp.sample(model.box, n_samples, method="lhs", seed=seed), seed=seed)
    model.box.set_surrogate(network)
    answers = {
        name: _solve(model, corner, starts, seed) | {"calls": n_samples + 1}
        for name, (corner, starts) in _SOLVES.items()
    }
    if seed == 0:
        draw_network(notebook, f"example_{number}", model, network, answers["multistart"]["point"])
    return answers


def _solve(model: pyo.ConcreteModel, corner: float, starts: int, seed: int) -> Run:
    model.x.set_values(dict.fromkeys(model.x, corner))
    results = pyo.SolverFactory("mlfp").solve(model, options={"multistart": starts, "seed": seed})
    pyo.assert_optimal_termination(results)
    truth = mlfp.verify(model)
    return {
        "objective": truth.objective,
        "feasible": truth.feasible,
        "point": [x.value for x in model.x.values()],
        "iterations": results.solver.iterations,
    }


def _finding(method: str, runs: list[Run], known: KnownFunction, study: SeededRuns) -> Finding:
    distance = statistics.median(known.distance(run["point"]) for run in runs)
    shortfall = "" if distance <= _PAPER_DISTANCE else "; SHORT of the paper"
    return Finding(
        method=method,
        objective=median(runs, "objective"),
        calls=median(runs, "calls"),
        optimum=known.minimum,
        paper=f"within {_PAPER_DISTANCE} of the minimiser, from {SAMPLES:,} samples",
        remark=f"distance {distance:.2g}; {study.n_matches(runs)} of {len(runs)} seeds within "
        f"{_PAPER_DISTANCE}{shortfall}",
    )
