"""Williams-Otto as equations, from random starts: the feasible path beside the full space.

Run with `python -m examples.benchmarks.feasible_path`. The five decisions start at random points
of the box, and the other variables have no initial values.
"""

import argparse
import statistics
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus

from examples.processes.williams_otto import BOX, OPTIMAL_ROI
from examples.processes.williams_otto_equations import build_model, decisions

# The solver, and whether it is told the independent variables.
METHODS = {
    "mlfp with independent_vars": ("mlfp", True),
    "mlfp without": ("mlfp", False),
    "mlfp_ipopt": ("mlfp_ipopt", False),
}


class Run(NamedTuple):
    solved: bool
    iterations: int


def random_starts(count: int, seed: int) -> list[dict[str, float]]:
    lower, upper = np.array(list(BOX.values())).T
    points = np.random.default_rng(seed).uniform(lower, upper, (count, len(BOX)))
    return [dict(zip(BOX, point, strict=True)) for point in points.tolist()]


def run(method: str, start: dict[str, float]) -> Run:
    """Solved means reported optimal, with the known return to its last digit."""
    name, on_path = METHODS[method]
    model = build_model(start)
    options = {"independent_vars": decisions(model)} if on_path else {}
    results = SolverFactory(name).solve(
        model, raise_exception_on_nonoptimal_result=False, load_solutions=False, **options
    )
    solved = results.solution_status is SolutionStatus.optimal
    if solved:
        results.solution_loader.load_vars()
        solved = abs(pyo.value(model.roi) - OPTIMAL_ROI) <= 1e-5
    return Run(solved, results.extra_info.iteration_count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    starts = random_starts(arguments.starts, arguments.seed)
    print("| method | solved | median iterations | most iterations |\n| --- | --- | --- | --- |")
    for method, (name, _) in METHODS.items():
        if not SolverFactory(name).available():
            print(f"| {method} | not installed | | |")
            continue
        runs = [run(method, start) for start in starts]
        counts = [each.iterations for each in runs]
        solved = f"{sum(each.solved for each in runs)} of {len(runs)}"
        print(f"| {method} | {solved} | {statistics.median(counts):g} | {max(counts)} |")


if __name__ == "__main__":
    main()
