"""Published IDAES and WaterTAP flowsheets with `mlfp` in IPOPT's place, beside IPOPT itself.

    python -m examples.benchmarks.flowsheets [main|further|held_out|NAME ...] [--trials]

Each run has a process of its own, and is appended to the results file, so the benchmark resumes
where it was stopped. Times are processor seconds inside `solve`, summed over a driver's solves.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path

from tqdm import tqdm

from examples.benchmarks.flowsheets import report
from examples.benchmarks.flowsheets.drivers import DRIVERS, GROUPS
from examples.benchmarks.flowsheets.measurement import SOLVERS, Run, run_apart
from examples.benchmarks.flowsheets.trials import Trial


def read_runs(path: Path) -> dict[tuple[str, str], Run]:
    runs = {}
    for line in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
        run = Run(**json.loads(line))
        run.perturbed = [Trial(*trial) for trial in run.perturbed]
        run.uninitialised = [Trial(*trial) for trial in run.uninitialised]
        runs[run.flowsheet, run.solver] = run
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["main"], help=", ".join([*GROUPS, *DRIVERS]))
    parser.add_argument("--trials", action="store_true", help="also solve from worse starts")
    parser.add_argument("--results", type=Path, help="the file of results")
    parser.add_argument("--again", nargs="*", choices=SOLVERS, default=[], help="solvers to rerun")
    arguments = parser.parse_args()
    names = [name for given in arguments.names for name in GROUPS.get(given, [given])]
    if unknown := set(names) - set(DRIVERS):
        parser.error(f"there is no flowsheet {', '.join(sorted(unknown))}")
    path = arguments.results or Path(f"results/flowsheet{'_trial' * arguments.trials}s.jsonl")
    path.parent.mkdir(parents=True, exist_ok=True)

    runs = read_runs(path)
    for key in tqdm([(name, solver) for name in names for solver in SOLVERS], disable=None):
        if key not in runs or key[1] in arguments.again:
            runs[key] = run_apart(*key, arguments.trials)
            with path.open("a", encoding="utf-8") as file:
                print(json.dumps(asdict(runs[key])), file=file)

    pairs = [(runs[name, "IPOPT"], runs[name, "mlfp"]) for name in names]
    print(*(report.worse_starts if arguments.trials else report.times)(pairs), sep="\n")
    for run in (run for pair in pairs for run in pair if run.error is not None):
        print(f"\n{run.flowsheet} with {run.solver}: {run.error}")


if __name__ == "__main__":
    main()
