"""What Pyomo's traversals, evaluation and analyses see of a block."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.incidence_analysis import IncidenceGraphInterface
from pyomo.contrib.incidence_analysis.scc_solver import solve_strongly_connected_components
from pyomo.dae import ContinuousSet
from pyomo.dae.flatten import flatten_dae_components
from pyomo.dae.set_utils import is_explicitly_indexed_by
from pyomo.util.check_units import assert_units_consistent, identify_inconsistent_units
from pytest import approx

import pyomo_mlfp as mlfp
from tests.models import bowl, solved, values


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.5)
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    return m


def residuals(m):
    rows = m.component_data_objects(pyo.Constraint, active=True)
    return [pyo.value(row.body) - pyo.value(row.upper) for row in rows]


def test_the_constraints_hold_at_an_answer_and_stay_active(any_solver):
    m = model()
    solved(m, any_solver)
    assert values(m.x) == approx([1, 2], abs=1e-6)
    assert residuals(m) == approx([0] * 4, abs=1e-6)


def test_the_function_has_the_surrogates_derivatives():
    value, gradient, hessian = model().net.surrogate_function.evaluate_fgh([0, 3.0, 5.0])
    assert (value, gradient, hessian) == (approx(13), approx([0, 4, 6]), approx([0, 0, 2, 0, 0, 2]))


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_calls_its_own_surrogate(copy):
    m = model()
    other = copy(m)
    other.net.set_surrogate(bowl([-1, 0]))
    solved(other)
    assert other.net.is_intact
    assert residuals(other) + residuals(m) == approx([0] * 8, abs=1e-6)


def test_a_deactivated_link_frees_its_output():
    m = model()
    m.net.outputs[1].fix(100)
    m.net.output_links[1].deactivate()
    solved(m)
    assert values(m.x) == approx([1, 2], abs=1e-6)
    m.net.output_links[1].activate()
    solved(m)
    assert values(m.x) == approx([49.5, 50.5])


def test_a_block_under_a_deactivated_one_is_left_out(any_solver):
    m = model()
    m.spare = pyo.Block()
    m.spare.net = mlfp.SurrogateBlock(bowl([5]), inputs=[m.x[0]], outputs=[m.x[1], m.x[0]])
    m.spare.deactivate()
    solved(m, any_solver)
    assert values(m.x) == approx([1, 2], abs=1e-6)


def test_a_loop_through_a_block_is_solved_as_a_subsystem():
    m = model()
    m.x[1].fix(2)
    m.recycle = pyo.Constraint(expr=m.x[0] == m.net.outputs[0])
    solve_strongly_connected_components(m, solver=pyo.SolverFactory("mlfp"))
    root = (3 - np.sqrt(5)) / 2
    assert values(m.net.outputs) == approx([root, root + 2])


def test_discretising_adds_the_constraints_at_once():
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t, initialize=1)
    m.net = mlfp.SurrogateBlock(bowl([0]), inputs=lambda m, t: [m.x[t]], over=m.t)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    graph = IncidenceGraphInterface(m)
    assert (len(graph.variables), len(graph.constraints)) == (5 * 4, 5 * 3)


def test_a_black_box_without_a_surrogate_can_be_shown(capsys):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.plant = mlfp.BlackBoxBlock(sum, inputs=[m.x], outputs=["rate"])
    m.pprint()
    m.display()
    assert "surrogate_function(0, plant.inputs[0])" in capsys.readouterr().out


@pytest.mark.parametrize("has_own_outputs", [True, False])
def test_the_links_are_indexed_by_time(has_own_outputs):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.y = pyo.Var(m.t, initialize=1), pyo.Var(m.t, range(2))
    outputs = None if has_own_outputs else m.y
    m.net = mlfp.SurrogateBlock(bowl([0]), lambda m, t: [m.x[t]], outputs, over=m.t)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    timeless, by_time = flatten_dae_components(m, m.t, pyo.Constraint)
    assert (timeless, [len(links) for links in by_time]) == ([], [5, 5, 5])
    # IDAES's initialize_by_time_element fixes each Var whose index does not show the time.
    assert is_explicitly_indexed_by(m.net.outputs, m.t)


def capped():
    """The inputs sum to at most 1. The optimum is at the inputs (-0.25, 1.25)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0.5)
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=[m.x[0] + 0.2, m.x[1]])
    m.cap = pyo.Constraint(expr=m.net.outputs[1] <= 1)
    m.cost = pyo.Objective(expr=m.net.outputs[0] + m.x[0])
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_every_constraint_has_a_dual_and_every_variable_a_reduced_cost(our_solver, sense):
    m = capped()
    m.cost.expr, m.cost.sense = int(sense) * m.cost.expr, sense
    solved(m, our_solver)
    duals = [int(sense) * m.dual[row] for row in m.component_data_objects(pyo.Constraint)]
    assert duals == approx([-1.5, -1, 0, 1, 1.5], abs=1e-6)
    assert [m.rc[v] for v in m.component_data_objects(pyo.Var)] == approx([0] * 6, abs=1e-6)


def test_cyipopt_files_the_duals_under_the_block(asl):
    m = capped()
    solved(m, "cyipopt")
    expected = {"net.output_constraints[0]": -1, "net.output_constraints[1]": -1.5}
    assert m.dual[m.net] == approx(expected)


@pytest.mark.parametrize("is_written_out", [False, True])
def test_the_units_are_consistent(any_solver, is_written_out):
    m, units = pyo.ConcreteModel(), pyo.units
    m.T, m.duty, m.total = pyo.Var(units=units.K), pyo.Var(units=units.W), pyo.Var()
    m.p = pyo.Param(initialize=2, mutable=True, units=units.Pa)
    inputs = [m.T, m.p, m.T * m.p, 3 * units.m, m.T / units.K]
    m.net = mlfp.SurrogateBlock(bowl([1, 2, 3, 4, 0]), inputs, [m.duty, m.total])
    m.cost = pyo.Objective(expr=m.duty)
    assert all(a is b for a, b in zip(m.net.input_expressions[0], inputs, strict=True))
    if is_written_out:
        pyo.TransformationFactory("mlfp.full_space").apply_to(m)
    assert_units_consistent(m)
    solved(m, any_solver)
    assert m.T.value == approx(7 / 6)


def test_an_input_with_inconsistent_units_is_still_reported():
    m = pyo.ConcreteModel()
    m.T, m.p = pyo.Var(units=pyo.units.K), pyo.Var(units=pyo.units.Pa)
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=[m.T, m.T + m.p])
    assert list(identify_inconsistent_units(m)) == [m.net.input_links[1]]
