"""The flowsheets as Pyomo equations: the feasible path on hundreds of equations."""

import numpy as np
import pyomo.environ as pyo
import pytest

from examples.processes.co2_capture import simulator as co2_capture
from examples.processes.distillation import simulator as distillation


def solve_by_feasible_path(model):
    options = {"independent_vars": list(model.x.values())}
    results = pyo.SolverFactory("mlfp").solve(model, options=options)
    pyo.assert_optimal_termination(results)
    return results.solver.iterations


def test_the_distillation_is_solved_from_flat_profiles():
    """IPOPT on these equations, and SLSQP on the simulator, both find 84.15053."""
    process = distillation.DISTILLATION
    model = distillation.equation_model(initialize=False)
    assert model.nconstraints() == 416 + 2
    assert solve_by_feasible_path(model) <= 40

    simulated = process.simulate(x.value for x in model.x.values())
    assert simulated == pytest.approx({name: model.outputs[name]() for name in simulated}, rel=1e-7)
    assert process.violation(simulated) < 1e-7
    assert model.cost() == pytest.approx(84.15053, rel=1e-7)


def test_the_equations_start_at_the_steady_state_of_the_simulator():
    model = co2_capture.equation_model(5, 7)
    equations = [row for row in model.component_data_objects(pyo.Constraint) if row.equality]
    assert len(equations) == model.nvariables() - 3 == 8 * (5 + 7 + 2)
    assert max(abs(row.slack()) for row in equations) < 1e-9


@pytest.mark.parametrize("start", ["steady state", "flat", "no values", "random"])
def test_trace_fractions_at_their_bounds_make_no_false_optimum(start):
    """Methane falls to 1e-30 down the longest stripper. IPOPT finds 62919.438 there."""
    model = co2_capture.equation_model(5, 11, initialize=start == "steady state")
    rng = np.random.default_rng(0)
    for variable in model.component_data_objects(pyo.Var):
        if start == "no values":
            variable.value = None
        elif start == "random":
            variable.value = rng.uniform(*variable.bounds)
    assert solve_by_feasible_path(model) <= 30
    assert model.cost() == pytest.approx(62919.438, rel=1e-7)
