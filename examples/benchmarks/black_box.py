"""How many true calls `optimize` needs, beside SciPy's COBYQA and finite-difference SLSQP.

    python -m examples.benchmarks.black_box [--seeds 30] [--parts calls noise overhead]

Each finished run is added to the results file, and is not repeated: delete the file, or pass
`--again refine`, after a change.
"""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_mlfp as mlfp
from examples.benchmarks import black_box_problems as problems
from examples.benchmarks.black_box_methods import (
    METHODS,
    WILLIAMS_OTTO,
    calls_to_solve,
)
from examples.benchmarks.black_box_problems import Array, BlackBoxProblem
from examples.processes import williams_otto

PAPER = (problems.HARTMANN, problems.POWELL, problems.ROSENBROCK, problems.TRID, WILLIAMS_OTTO)
PROBLEMS = (*PAPER, *problems.CONSTRAINED, *problems.HELD_OUT)
NOISE = 1e-3


class Results:
    """Finished runs by name, kept as lines of JSON."""

    def __init__(self, path: Path, again: Sequence[str] = ()) -> None:
        self._path, self._known = path, {}
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            # What follows the last newline was cut short.
            for line in path.read_text(encoding="utf-8").split("\n")[:-1]:
                name, value = json.loads(line)
                if name.split("/")[0] not in again:
                    self._known[name] = value
        lines = [json.dumps(item) + "\n" for item in self._known.items()]
        path.write_text("".join(lines), encoding="utf-8")

    def once(self, name: str, run: Callable[[], Any]) -> Any:
        if name not in self._known:
            self._known[name] = run()
            with self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps([name, self._known[name]]) + "\n")
        return self._known[name]


def counts(results: Results, method: str, problem: BlackBoxProblem, seeds: int) -> Array:
    """The calls that each seed needed; infinite where it did not succeed."""
    found = [
        results.once(
            f"{method}/{problem.name}/{seed}", partial(calls_to_solve, method, problem, seed)
        )
        for seed in range(seeds)
    ]
    return np.array([np.inf if calls is None else calls for calls in found])


def report_calls(results: Results, seeds: int, chosen: Sequence[BlackBoxProblem]) -> None:
    print(f"Median calls (seeds solved, of {seeds})\n")
    print(f"| problem | inputs | {' | '.join(METHODS)} | refine / COBYQA |")
    print("| --- " * (len(METHODS) + 3) + "|")
    ratios = []
    for problem in chosen:
        calls = {method: counts(results, method, problem, seeds) for method in METHODS}
        cells = [f"{np.median(c):g} ({np.isfinite(c).sum()})" for c in calls.values()]
        ratio = ""
        # Where most of the peer's seeds fail there is no ratio, and the mean takes no credit.
        if np.isfinite(peer := np.median(calls["COBYQA"])):
            ratios.append(np.median(calls["refine"]) / peer)
            ratio = f"{ratios[-1]:.2f}"
        print(f"| {problem.name} | {len(problem.bounds)} | {' | '.join(cells)} | {ratio} |")
    if ratios:
        print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f} (target 0.5)")
        print(f"Largest ratio: {max(ratios):.2f} (target 1)")


def noisy_williams_otto(seed: int, budget: int = 350) -> dict[str, float]:
    """The noise-free outputs at the answer that `optimize` gives from noisy ones."""
    rng = np.random.default_rng([seed, 1])

    def measure(x: Array) -> dict[str, float]:
        outputs = williams_otto.simulate(x)
        return {name: value * (1 + NOISE * rng.normal()) for name, value in outputs.items()}

    model = williams_otto.build_model(measure)
    result = mlfp.optimize(model, budget=budget, seed=seed)
    truth = williams_otto.simulate([model.component(name).value for name in williams_otto.BOX])
    return {**truth, "calls": result.n_evaluations}


def report_noise(results: Results, seeds: int) -> None:
    runs = [results.once(f"noise/{s}", partial(noisy_williams_otto, s)) for s in range(seeds)]
    roi, product, calls = ([run[key] for run in runs] for key in ("roi", "product", "calls"))
    print(
        f"\nWilliams-Otto with {NOISE:.1%} noise: median true ROI {np.median(roi):.2f} "
        f"(target 120.5), lowest {min(roi):.2f}; largest true product {max(product):.4f} "
        f"(limit {williams_otto.PRODUCT_LIMIT}); median calls {np.median(calls):g}"
    )


def gaps_between_calls(problem: BlackBoxProblem, budget: int) -> list[float]:
    """Processor seconds between one call and the next, in a run that spends all its budget."""
    moments = []

    def timed(x: Array) -> Sequence[float]:
        moments.append(time.process_time())
        return problem.function(x)

    mlfp.optimize(problem.model(timed), budget=budget, seed=0, restarts=budget)
    return np.diff(moments).tolist()


def report_overhead(results: Results, budget: int) -> None:
    valley = BlackBoxProblem("rosenbrock", problems.rosenbrock, [(-2.048, 2.048)] * 10, 0.0, budget)
    print("\nSeconds between calls, for 10 inputs (target 0.3 at the median)\n")
    print("| problem | calls | median | mean | 90th percentile |\n| --- | --- | --- | --- | --- |")
    for problem in (valley, next(p for p in PROBLEMS if p.name == "g07")):
        name = f"overhead/{problem.name}/{budget}"
        gaps = results.once(name, partial(gaps_between_calls, problem, budget))
        for first, last in ((0, budget // 4), (budget // 4, budget // 2), (budget // 2, budget)):
            median, slow = np.percentile(gaps[first:last], [50, 90])
            cells = " | ".join(f"{s:.3f}" for s in (median, np.mean(gaps[first:last]), slow))
            print(f"| {problem.name} | {first + 1} to {last} | {cells} |")


def main(arguments: Sequence[str] | None = None) -> None:
    parts, names = ["calls", "noise", "overhead"], [problem.name for problem in PROBLEMS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--problems", nargs="+", choices=names, default=names)
    parser.add_argument("--overhead-calls", type=int, default=240)
    parser.add_argument("--results", type=Path, default=Path("results/black_box.jsonl"))
    parser.add_argument("--again", nargs="+", choices=[*METHODS, *parts[1:]], default=[])
    options = parser.parse_args(arguments)
    results = Results(options.results, options.again)
    if "calls" in options.parts:
        report_calls(results, options.seeds, [p for p in PROBLEMS if p.name in options.problems])
    if "noise" in options.parts:
        report_noise(results, options.seeds)
    if "overhead" in options.parts:
        report_overhead(results, options.overhead_calls)


if __name__ == "__main__":
    main()
