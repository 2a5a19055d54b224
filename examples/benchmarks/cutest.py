"""The SQP method beside IPOPT and SLSQP on small constrained CUTEst problems.

    python -m examples.benchmarks.cutest [--again mlfp] [--seeds 4 5] [--results FILE]

For each seed, mlfp also solves every problem in random units, and is judged in the original ones.
Each run is appended to the results file, so the benchmark resumes where it was stopped.
"""

import argparse
import json
import statistics
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from examples.benchmarks.cutest_problems import CutestProgram, is_hock_schittkowski, problem_names
from examples.benchmarks.cutest_rescaled import RescaledProgram
from examples.benchmarks.cutest_solvers import SOLVERS, check

Run = dict[str, Any]
Runs = dict[tuple[str, str], Run]

FEASIBLE, CLOSE, STATIONARY = 1e-6, 1e-4, 1e-4


def is_held_out(name: str) -> bool:
    """A quarter of the problems, on which no constant of the method was chosen."""
    return zlib.crc32(name.encode()) % 4 == 0


def run(name: str, solver: str) -> Run:
    """`solver` is a key of `SOLVERS`, or such a key and a seed as in "mlfp, seed 1"."""
    key, _, seed = solver.partition(", seed ")
    program: Any = RescaledProgram(name, int(seed)) if seed else CutestProgram(name)
    answer = SOLVERS[key](program)
    original, x = (program.original, answer.x / program.of_x) if seed else (program, answer.x)
    claim = {key: getattr(answer, key) for key in ("iterations", "claims_optimal", "status")}
    return {"problem": name, "solver": solver, **claim, **check(original, x)}


def read_runs(path: Path) -> Runs:
    lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
    return {(entry["problem"], entry["solver"]): entry for entry in map(json.loads, lines)}


def complete(path: Path, names: list[str], solvers: Iterable[str], again: Iterable[str]) -> Runs:
    """Make the runs that the file lacks, and all those of the solvers in `again`."""
    runs = {
        key: entry for key, entry in read_runs(path).items() if key[1].split(",")[0] not in again
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    for name in tqdm(names, disable=None):
        missing = [solver for solver in solvers if (name, solver) not in runs]
        for solver in missing:
            runs[name, solver] = run(name, solver)
            with path.open("a", encoding="utf-8") as file:
                print(json.dumps(runs[name, solver]), file=file)
    return runs


def best_objective(runs: Runs, name: str) -> float | None:
    entries = [runs[name, solver] for solver in SOLVERS]
    return min((e["objective"] for e in entries if e["violation"] <= FEASIBLE), default=None)


def is_solved(runs: Runs, name: str, solver: str) -> bool:
    entry, best = runs[name, solver], best_objective(runs, name)
    if best is None or entry["violation"] > FEASIBLE:
        return False
    return entry["objective"] - best <= CLOSE * max(1.0, abs(best))


def is_false_optimal(entry: Run) -> bool:
    holds = entry["violation"] <= FEASIBLE and entry["stationarity"] <= STATIONARY
    return entry["claims_optimal"] and not holds


def kind_of_miss(runs: Runs, name: str, solver: str) -> str:
    entry = runs[name, solver]
    if is_false_optimal(entry):
        return 'false "optimal"'
    if entry["claims_optimal"]:
        return "a KKT point with a higher objective"
    return "no feasible point" if best_objective(runs, name) is None else "reported failure"


def summary(runs: Runs, names: list[str]) -> list[str]:
    def solved(solver: str, among: Iterable[str]) -> int:
        return sum(is_solved(runs, name, solver) for name in among)

    def row(label: str, cells: Iterable[object]) -> str:
        return f"| {label} | " + " | ".join(map(str, cells)) + " |"

    lines = [row("", SOLVERS), row("---", ["---:"] * len(SOLVERS))]
    for label, among in {
        "problems": names,
        "Hock-Schittkowski problems": list(filter(is_hock_schittkowski, names)),
        "held-out problems": list(filter(is_held_out, names)),
    }.items():
        lines.append(row(f"solved, of {len(among)} {label}", (solved(s, among) for s in SOLVERS)))
    common = [name for name in names if all(is_solved(runs, name, s) for s in SOLVERS)]
    counts = [[runs[name, solver]["iterations"] for name in common] for solver in SOLVERS]
    label = f"iterations, on the {len(common)} that all solve"
    lines.append(row(f"median {label}", (f"{statistics.median(c):g}" for c in counts)))
    lines.append(row(f"mean {label}", (f"{statistics.mean(c):.1f}" for c in counts)))
    false = (sum(is_false_optimal(runs[name, solver]) for name in names) for solver in SOLVERS)
    return [*lines, row('false "optimal"', false)]


def in_other_units(runs: Runs, names: list[str], solvers: list[str]) -> list[str]:
    lines = ['| in random units | solved | of those solved before, lost | false "optimal" |']
    lines.append("| --- | ---: | --- | ---: |")
    for solver in solvers:
        solved = {name for name in names if is_solved(runs, name, solver)}
        before = {name for name in names if is_solved(runs, name, solver.split(",")[0])}
        lost = sorted(before - solved)
        named = f": {', '.join(lost)}" if 0 < len(lost) <= 12 else ""
        false = sum(is_false_optimal(runs[name, solver]) for name in names)
        share = f"{len(lost)} ({len(lost) / len(before):.1%}){named}"
        lines.append(f"| {solver} | {len(solved)} | {share} | {false} |")
    return lines


def misses(runs: Runs, names: list[str]) -> list[str]:
    lines = ["| solver | outcome | problems |", "| --- | --- | --- |"]
    for solver in SOLVERS:
        kinds: dict[str, list[str]] = {}
        for name in names:
            if not is_solved(runs, name, solver):
                kinds.setdefault(kind_of_miss(runs, name, solver), []).append(name)
            elif is_false_optimal(runs[name, solver]):
                kinds.setdefault('solved, but false "optimal"', []).append(name)
        lines += [
            f"| {solver} | {kind} ({len(found)}) | {', '.join(found)} |"
            for kind, found in sorted(kinds.items())
        ]
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/cutest.jsonl"))
    parser.add_argument("--again", nargs="*", choices=SOLVERS, default=[], help="solvers to rerun")
    parser.add_argument("--seeds", nargs="*", type=int, default=[4, 5], help="of random units")
    arguments = parser.parse_args()
    rescaled = [f"mlfp, seed {seed}" for seed in arguments.seeds]
    names = problem_names()
    runs = complete(arguments.results, names, [*SOLVERS, *rescaled], arguments.again)
    print(
        *summary(runs, names),
        "",
        *in_other_units(runs, names, rescaled),
        "",
        *misses(runs, names),
        sep="\n",
    )


if __name__ == "__main__":
    main()
