"""The global optimum of the surrogates of Examples 1 to 6, 11 and 12, or the gap that remains.

Run it with `python -m examples.paper.proofs`, on Linux or macOS. Each surrogate is fitted once and
kept in results/paper/proofs.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from examples.benchmarks.global_search.ours import solve_within
from examples.paper.functions import FUNCTIONS, SAMPLES
from examples.processes.distillation.simulator import DISTILLATION
from examples.processes.williams_otto import build_model

FOLDER = Path("results", "paper", "proofs")
# The paper's numbers of adaptive samples.
_BUDGETS = {11: 200, 12: 2400}


def model_with_surrogate(number: int) -> tuple[pyo.ConcreteModel, mlfp.Surrogate]:
    if number in FUNCTIONS:
        model = FUNCTIONS[number].problem.model()
    else:
        model = build_model() if number == 11 else DISTILLATION.black_box_model()
    block = model.box if number in FUNCTIONS else model.plant
    path = FOLDER / f"example_{number}.mlfp"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        _fitted(number, model, block).save(path)
    surrogate = mlfp.load(path)
    block.set_surrogate(surrogate)
    return model, surrogate


def _fitted(number: int, model: pyo.ConcreteModel, block: Any) -> Any:
    if number in FUNCTIONS:
        return mlfp.fit(mlfp.sample(block, SAMPLES, method="lhs", seed=0), seed=0)
    return mlfp.optimize(model.clone(), _BUDGETS[number], seed=0, strategy="one_shot").surrogate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, default=[*FUNCTIONS, *_BUDGETS])
    parser.add_argument("--cap", type=float, default=60.0, help="processor seconds for each")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", message=".*outside the training domain")
    print("| example | inputs | lower bound | upper bound | seconds | nodes | |")
    print("| --- " * 7 + "|")
    for number in options.numbers:
        model, surrogate = model_with_surrogate(number)
        began = time.process_time()
        results = solve_within(model, options.cap)
        verdict = "proved" if pyo.check_optimal_termination(results) else "open"
        print(
            f"| {number} | {surrogate.n_inputs} | {results.problem.lower_bound:.6g} | "
            f"{results.problem.upper_bound:.6g} | {time.process_time() - began:.2g} | "
            f"{results.solver.iterations} | {verdict} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
