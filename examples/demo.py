"""Find the best design of the Williams-Otto process, which the optimiser sees as a black box.

Run with `python -m examples.demo`.
"""

import pyomo_mlfp as mlfp
from examples.processes.williams_otto import OPTIMAL_ROI, build_model


def main() -> mlfp.OptimizationResult:
    print("Maximising the return on investment (ROI) of the Williams-Otto process.\n")
    model = build_model()
    result = mlfp.optimize(model, budget=200, seed=0, restarts=0)

    print(f"{'call':>4} {'predicted ROI':>14} {'true ROI':>10}")
    best = float("-inf")
    for call, record in enumerate(result.history, start=1):
        if record.feasible and (record.objective > best + 0.01 or record.inputs == result.inputs):
            best = record.objective
            predicted = f"{record.predicted:.3f}".replace("nan", "(sampled)")
            print(f"{call:4} {predicted:>14} {record.objective:10.3f}")
    print(f"{'known optimum':>19} {OPTIMAL_ROI:10.3f}\n")
    print(result)
    return result


if __name__ == "__main__":
    main()
