import warnings

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.dae import ContinuousSet
from sklearn.linear_model import LinearRegression

import pyomo_mlfp as mlfp

T = np.linspace(-1, 1, 300)
NOISE = np.random.default_rng(0).uniform(-0.04, 0.04, 300)
PARABOLA = np.column_stack([T, T**2 + NOISE])
DIAGONAL = np.column_stack([T, T + NOISE])


def plane(domain, slopes=(1.0, -1.0)):
    corners = np.eye(3, 2)
    model = LinearRegression().fit(corners, corners @ slopes)
    return mlfp.as_surrogate(model, input_names=["flow", "heat"], domain=domain)


def minimising(surrogate, start=(0.0, 0.0)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-50, 50), initialize=dict(enumerate(start)))
    m.unit = mlfp.SurrogateBlock(surrogate, m.x)
    m.cost = pyo.Objective(expr=m.unit.outputs[0])
    return m


def solved(m, solver="mlfp"):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return np.array([variable.value for variable in m.x.values()])


def test_the_box_holds_the_solve(any_solver):
    m = minimising(plane(PARABOLA))
    m.unit.stay_in_domain()
    assert_allclose(solved(m, any_solver), [-1, PARABOLA[:, 1].max()], atol=1e-6)
    assert m.x[0].bounds == (-50, 50)


@pytest.mark.parametrize("start", [(0, 0), (0.1, 0.9), (40, -40)])
@pytest.mark.parametrize("data", [PARABOLA, np.column_stack([T, T**2])])
def test_the_envelope_holds_the_solve_near_curved_data(any_solver, data, start):
    m = minimising(plane(data, (-1.0, 1.0)), start)
    m.unit.stay_in_domain("envelope")
    x = solved(m, any_solver)
    # On the parabola the least is -0.25, and in the box -1.
    assert -0.35 < pyo.value(m.cost) <= np.min(data @ [-1, 1])
    assert m.unit.surrogate.domain.envelope.level(x[None]) == pytest.approx(1, abs=1e-5)


def test_every_instance_of_a_batch_is_held(any_solver):
    m = pyo.ConcreteModel()
    m.hours = pyo.RangeSet(3)
    m.x = pyo.Var(m.hours, initialize=5.0)
    m.demand = pyo.Param(m.hours, initialize={1: -0.5, 2: 0.0, 3: 0.6}, mutable=True)
    m.unit = mlfp.SurrogateBlock(
        plane(DIAGONAL), lambda m, t: [m.demand[t], 2 * m.x[t]], over=m.hours
    )
    m.cost = pyo.Objective(expr=sum(m.unit.outputs.values()))
    m.unit.stay_in_domain("envelope")
    assert_allclose(2 * solved(m, any_solver), np.array([-0.5, 0, 0.6]) + 0.06, atol=0.04)


def test_the_constraints_follow_a_new_surrogate_a_clone_and_deactivation(any_solver):
    m = minimising(plane(DIAGONAL))
    m.unit.stay_in_domain("envelope")
    assert np.ptp(solved(m, any_solver)) < 0.1
    m.unit.set_surrogate(plane(DIAGONAL + np.array([0, 3])))
    assert np.ptp(solved(m.clone(), any_solver)) == pytest.approx(3, abs=0.1)
    m.unit.stay_in_domain("box")
    with warnings.catch_warnings(action="ignore"):
        assert np.ptp(solved(m, any_solver)) == pytest.approx(5, abs=0.1)
    m.unit.training_domain.deactivate()
    m.unit.set_surrogate(plane(None))
    assert np.ptp(solved(m, any_solver)) == pytest.approx(100, abs=1e-4)


def test_instances_that_are_added_later_are_held_too():
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.time, initialize=0.0)
    m.unit = mlfp.SurrogateBlock(plane(DIAGONAL), lambda m, t: [m.x[t], 0], over=m.time)
    m.unit.stay_in_domain()
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    m.cost = pyo.Objective(expr=sum(m.unit.outputs[t, 0] for t in m.time))
    with pytest.warns(UserWarning, match="no training point is near"):
        assert_allclose(solved(m), [-1] * 5)


def test_a_new_surrogate_without_a_domain_keeps_the_old_limits_and_says_so():
    m = minimising(plane(DIAGONAL))
    m.unit.stay_in_domain()
    with pytest.warns(UserWarning, match="domain of its previous surrogate"):
        m.unit.set_surrogate(plane(None))
    assert solved(m)[0] == pytest.approx(-1)


def test_an_input_that_was_constant_is_held_even_if_it_is_fixed_too(any_solver):
    m = minimising(plane(np.column_stack([T, np.full(300, 2.0)])))
    m.unit.stay_in_domain("envelope")
    assert_allclose(solved(m, any_solver), [-1, 2], atol=1e-6)
    m.x[1].fix(2.0)
    assert_allclose(solved(m, any_solver), [-1, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("domain", "shape", "message"),
    [
        (None, "box", r"as_surrogate\(model, domain=X\)"),
        (DIAGONAL, "hull", "'box' or 'envelope'"),
        (DIAGONAL[:2], "envelope", "has no envelope"),
    ],
)
def test_a_refusal_leaves_the_block_as_it_was(domain, shape, message):
    m = minimising(plane(domain))
    with pytest.raises(ValueError, match=f"'unit'.*{message}"):
        m.unit.stay_in_domain(shape)
    assert m.unit.component("training_domain") is None


def test_a_solution_outside_the_box_names_the_inputs(our_solver):
    m = minimising(plane(DIAGONAL))
    m.x[0].setlb(0)
    with pytest.warns(UserWarning, match=r"'unit'.*x\[1\].* = 50 is outside \[") as caught:
        solved(m, our_solver)
    assert "x[0]" not in str(caught[0].message)


def test_a_solution_in_an_empty_corner_of_the_box_names_the_inputs():
    m = minimising(plane(DIAGONAL))
    for variable in m.x.values():
        variable.bounds = (-0.9, 0.9)
    with pytest.warns(UserWarning, match=r"no training point is near x\[0\].*x\[1\].*'envelope'"):
        solved(m)


def test_a_corner_of_the_sampled_box_gives_no_warning():
    m = minimising(plane(np.random.default_rng(0).uniform(-50, 50, (300, 2))))
    assert_allclose(solved(m), [-50, 50])


def test_a_plain_grey_box_block_warns_too():
    m = pyo.ConcreteModel()
    m.unit = ExternalGreyBoxBlock(external_model=mlfp.SurrogateGreyBox(plane(DIAGONAL)))
    m.unit.inputs["flow"].setlb(-7)
    m.unit.inputs["heat"].setub(0)
    m.cost = pyo.Objective(expr=m.unit.outputs[0])
    with pytest.warns(UserWarning, match="input 'flow' = -7 is outside"):
        pyo.SolverFactory("mlfp").solve(m)
