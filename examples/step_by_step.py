"""The paper's four steps on the Williams-Otto process: sample, fit, solve, verify.

Run with `python -m examples.step_by_step`.
"""

import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from examples.processes.williams_otto import OPTIMAL_ROI, build_model


def main() -> mlfp.Verification:
    model = build_model()

    data = mlfp.sample(model.plant, 200, seed=0)
    print(data)

    surrogate = mlfp.fit(data, seed=0)
    model.plant.set_surrogate(surrogate)
    print(surrogate)

    pyo.assert_optimal_termination(pyo.SolverFactory("mlfp").solve(model))

    report = mlfp.verify(model)
    print(f"\n{report}\nThe known optimum is {OPTIMAL_ROI:.3f}.")
    return report


if __name__ == "__main__":
    main()
