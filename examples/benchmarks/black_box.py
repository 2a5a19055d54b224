"""How many true calls `optimize` needs, beside COBYQA, NOMAD, LogEI and SLSQP.

    python -m examples.benchmarks.black_box [--parts wide coupled classic noise overhead]

Each finished run is added to the results file, and is not repeated: delete the file, or pass
`--again refine`, after a change.
"""

import argparse
import json
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pyomo_mlfp as mlfp
from examples.benchmarks import black_box_methods as methods
from examples.benchmarks import black_box_problems as problems
from examples.benchmarks import black_box_wide as wide
from examples.benchmarks.black_box_methods import WILLIAMS_OTTO, calls_to_solve
from examples.benchmarks.black_box_problems import Array, BlackBoxProblem
from examples.processes import williams_otto

PAPER = (problems.HARTMANN, problems.POWELL, problems.ROSENBROCK, problems.TRID, WILLIAMS_OTTO)
PROBLEMS = (*PAPER, *problems.CONSTRAINED, *problems.HELD_OUT)
NOISE = 1e-3
SEEDS = {"wide": 3, "coupled": 2, "classic": 3, "noise": 3}
# These peers take the most time, so they run on the first seeds only.
NOMAD_SEEDS, LOG_EI_SEEDS = 2, 1
# The calls over which our own time is measured.
OVERHEAD_CALLS = {"g07": 100, "log_cosh_30": 300}
# On the classic set the peers get as many calls as our largest budget there.
PEER_BUDGET = 500

Calls = Mapping[BlackBoxProblem, Array]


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


def counts(
    results: Results,
    name: str,
    method: methods.Method,
    chosen: Sequence[BlackBoxProblem],
    seeds: int,
    budget: int | None = None,
) -> Calls:
    """The calls that each seed needed on each problem; infinite where it did not succeed."""

    def count(problem: BlackBoxProblem, seed: int) -> float:
        run = partial(calls_to_solve, method, problem, seed, budget)
        return results.once(f"{name}/{problem.name}/{seed}", run) or np.inf

    return {p: np.array([count(p, seed) for seed in range(seeds)]) for p in chosen}


def print_table(calls: Mapping[str, Calls]) -> None:
    """The median calls of the seeds that solved a problem, and in brackets their number."""

    def cell(found: Array | None) -> str:
        if found is None:
            return ""
        solved = found[np.isfinite(found)]
        return f"{np.median(solved):g} ({len(solved)})" if len(solved) else "(0)"

    print(f"\n| problem | inputs | {' | '.join(calls)} |\n" + "| --- " * (len(calls) + 2) + "|")
    for problem in calls["refine"]:
        cells = " | ".join(cell(found.get(problem)) for found in calls.values())
        mark = " *" if problem in wide.HELD_OUT else ""
        print(f"| {problem.name}{mark} | {len(problem.bounds)} | {cells} |")


def print_summary(calls: Mapping[str, Calls], groups: Mapping[str, Sequence[Any]]) -> None:
    """Each peer against `refine`, over the pairs of problem and seed that the peer ran."""
    print("\n| problems | peer | runs | refine solves | peer solves | both | ratio of calls |")
    print("| --- " * 7 + "|")
    for title, group in groups.items():
        for name, peer in list(calls.items())[1:]:
            pairs = [
                pair
                for problem in peer
                if problem in group
                for pair in zip(calls["refine"][problem], peer[problem], strict=False)
            ]
            ours, theirs = np.reshape(pairs, (-1, 2)).T
            both = np.isfinite(ours + theirs)
            ratio = f"{np.exp(np.log(ours[both] / theirs[both]).mean()):.2f}" if both.any() else ""
            solved = f"{np.isfinite(ours).sum()} | {np.isfinite(theirs).sum()} | {both.sum()}"
            print(f"| {title} | {name} | {len(pairs)} | {solved} | {ratio} |")


def report_wide(results: Results, seeds: int, chosen: Sequence[BlackBoxProblem]) -> None:
    small = [problem for problem in chosen if methods.suits_log_ei(problem)]
    calls = {
        "refine": counts(results, "refine", methods.refine_from_start, chosen, seeds),
        "COBYQA": counts(results, "COBYQA", methods.cobyqa, chosen, seeds),
        "NOMAD": counts(results, "NOMAD", methods.nomad, chosen, min(seeds, NOMAD_SEEDS)),
        "LogEI": counts(results, "LogEI", methods.log_ei, small, min(seeds, LOG_EI_SEEDS)),
    }
    print_table(calls)
    print_summary(calls, {"all": chosen, "held out": wide.HELD_OUT})


def report_coupled(results: Results, seeds: int, chosen: Sequence[BlackBoxProblem]) -> None:
    calls = {
        "refine": counts(results, "refine", methods.refine_from_start, chosen, seeds),
        "COBYQA": counts(results, "COBYQA", methods.cobyqa, chosen, seeds),
    }
    print_table(calls)
    sizes = sorted({len(problem.bounds) for problem in chosen})
    print_summary(calls, {f"{n} inputs": [p for p in chosen if len(p.bounds) == n] for n in sizes})


def report_classic(results: Results, seeds: int, chosen: Sequence[BlackBoxProblem]) -> None:
    calls = {
        "refine": counts(results, "refine", methods.refine, chosen, seeds),
        "COBYQA": counts(results, "COBYQA", methods.cobyqa, chosen, seeds, PEER_BUDGET),
        "SLSQP": counts(results, "SLSQP", methods.slsqp, chosen, seeds, PEER_BUDGET),
    }
    print_table(calls)
    print_summary(calls, {"all": chosen})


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
        f"\nWilliams-Otto with {NOISE:.1%} noise: median true ROI {np.median(roi):.2f}, "
        f"lowest {min(roi):.2f}; largest true product {max(product):.4f} "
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


def report_overhead(results: Results) -> None:
    print(
        "\n| problem | inputs | outputs | calls | median | mean | largest |\n" + "| --- " * 7 + "|"
    )
    for problem in (*PROBLEMS, *wide.COUPLED):
        if budget := OVERHEAD_CALLS.get(problem.name):
            name = f"overhead/{problem.name}/{budget}"
            gaps = results.once(name, partial(gaps_between_calls, problem, budget))
            sizes = f"{len(problem.bounds)} | {1 + problem.n_inequalities} | {budget}"
            cells = " | ".join(f"{measure(gaps):.3f}" for measure in (np.median, np.mean, np.max))
            print(f"| {problem.name} | {sizes} | {cells} |")


def main(arguments: Sequence[str] | None = None) -> None:
    sets = {
        "wide": (report_wide, wide.WIDE),
        "coupled": (report_coupled, wide.COUPLED),
        "classic": (report_classic, PROBLEMS),
    }
    parts = [*sets, "noise", "overhead"]
    names = [problem.name for _, members in sets.values() for problem in members]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, help=f"by default {SEEDS}")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--problems", nargs="+", choices=names, default=names)
    parser.add_argument("--results", type=Path, default=Path("results/black_box.jsonl"))
    parser.add_argument("--again", nargs="+", default=[], help="methods, 'noise' or 'overhead'")
    options = parser.parse_args(arguments)
    results = Results(options.results, options.again)
    for part, (report, members) in sets.items():
        chosen = [problem for problem in members if problem.name in options.problems]
        if part in options.parts and chosen:
            report(results, options.seeds or SEEDS[part], chosen)
    if "noise" in options.parts:
        report_noise(results, options.seeds or SEEDS["noise"])
    if "overhead" in options.parts:
        report_overhead(results)


if __name__ == "__main__":
    main()
