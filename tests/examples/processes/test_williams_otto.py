import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples.benchmarks.feasible_path import random_starts, run
from examples.processes import williams_otto
from examples.processes.williams_otto import BOX, OPTIMAL_ROI, OPTIMUM, simulate, steady_state
from examples.processes.williams_otto_equations import build_model, decisions
from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve


def largest_residual(model):
    constraints = model.component_data_objects(pyo.Constraint)
    return max(abs(pyo.value(each.body - each.upper)) for each in constraints)


def test_the_black_box_gives_the_known_optimum():
    assert simulate(OPTIMUM.values())["roi"] == pytest.approx(OPTIMAL_ROI, abs=1e-5)
    assert list(williams_otto.build_model().plant.outputs) == ["roi", "product"]


@given(st.tuples(*(st.floats(*bounds) for bounds in BOX.values())))
def test_the_black_box_conserves_mass_over_the_box(x):
    flows, eta = steady_state(*x), x[2]
    purge = eta * (flows.A + flows.B + flows.C + 1.1 * flows.E)
    assert min(flows) > 0
    assert purge + flows.P - 0.1 * flows.E + flows.G == pytest.approx(x[3] + x[4], rel=1e-11)


@pytest.mark.parametrize("x", [(0.1, 6.8, 0.01, 30, 10), (0.05, 6, 0, 10, 20)])
def test_the_black_box_raises_without_a_physical_steady_state(x):
    with pytest.raises(ValueError, match="No physical steady state"):
        simulate(x)


def test_the_equations_reach_the_optimum_from_the_usual_start():
    m = build_model()
    results = pyo.SolverFactory("mlfp").solve(m, options={"independent_vars": decisions(m)})
    assert pyo.check_optimal_termination(results)
    assert pyo.value(m.roi) == pytest.approx(121.10877, abs=1e-5)
    assert [m.T.value, m.eta.value] == pytest.approx([6.74353, 0.10017], abs=1e-5)
    ratios = [m.F_A.value / m.V.value, m.F_B.value / m.V.value]
    assert ratios == pytest.approx([438.03, 998.30], abs=0.01)


@pytest.mark.parametrize("start", random_starts(10, seed=1))
def test_the_equations_reach_the_optimum_from_a_random_start(start):
    result = run("mlfp with independent_vars", start)
    assert result.solved
    assert result.iterations <= 50


@pytest.mark.parametrize("n_evaluations", [1, 3, 10, 25])
def test_an_interrupted_solve_holds_a_converged_flowsheet(n_evaluations, monkeypatch):
    m = build_model()
    compiled = compile_model(m, independent_vars=decisions(m))
    algebra, calls, table = compiled.problem.algebra, [], []
    values = type(algebra).values

    def interrupting(self, x):
        # The table of iterations begins once the first simulation has converged.
        if any(line.split()[0] == "iter" for line in table):
            calls.append(x)
        if len(calls) == n_evaluations:
            raise KeyboardInterrupt
        return values(self, x)

    monkeypatch.setattr(type(algebra), "values", interrupting)
    solution = solve(compiled.problem, Settings(log=table.append))
    compiled.load(solution.x)
    assert solution.status is Status.INTERRUPTED
    assert largest_residual(m) < 1e-10
    true = simulate(np.array([each.value for each in decisions(m)]))
    assert pyo.value(m.roi) == pytest.approx(true["roi"], rel=1e-10)


def test_a_wrong_choice_is_reported_with_the_names_of_the_model():
    m = build_model()
    with pytest.raises(ValueError, match=r"lists 4, but the equalities leave 5.*F_B"):
        pyo.SolverFactory("mlfp").solve(m, options={"independent_vars": decisions(m)[:4]})
