import io

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.gdp import Disjunct, Disjunction
from pyomo.repn.plugins.nl_writer import NLWriter
from torch import nn

from pyomo_mlfp import (
    BlackBoxBlock,
    SurrogateBlock,
    SurrogateGreyBox,
    as_surrogate,
    ensemble,
)
from tests.models import bowl, solved
from tests.surrogates import catalogue
from tests.surrogates.torch_reference import perceptron

FULL_SPACE = pyo.TransformationFactory("mlfp.full_space")


def problem(network=None):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-2, 2), initialize=0.3)
    m.p = pyo.Param(initialize=0.5, mutable=True)
    m.net = SurrogateBlock(
        network or perceptron([4, 6, 5, 2], nn.SiLU), inputs=[m.x[0], m.x[1] * m.p, m.p, 1.0]
    )
    m.limit = pyo.Constraint(expr=m.net.outputs[1] <= m.net.outputs[1].value - 1e-3)
    m.cost = pyo.Objective(expr=m.net.outputs[0] + 0.1 * (m.x[0] ** 2 + m.x[1] ** 2))
    return m


def optimum(m, solver):
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return pyo.value(m.cost)


def assert_same_optimum(m, solver="mlfp_ipopt", **options):
    written = FULL_SPACE.create_using(m, **options)
    assert not list(written.component_objects(ExternalGreyBoxBlock, active=True))
    assert optimum(written, solver) == pytest.approx(optimum(m, "mlfp"), rel=1e-6, abs=1e-6)
    return written


def test_every_solver_reaches_the_optimum_of_the_grey_box(any_solver):
    assert_same_optimum(problem(), any_solver)


@pytest.mark.parametrize("activation", [nn.GELU, nn.Mish, nn.ELU, nn.Softplus, nn.Sigmoid])
def test_activations_run_through_an_nl_file(asl, activation):
    assert_same_optimum(problem(perceptron([4, 5, 2], activation)), "cyipopt")


def test_saturated_units_run_through_an_nl_file(asl):
    for activation in (nn.SiLU, nn.Tanh, nn.Softplus, nn.Mish, nn.GELU):
        network = perceptron([4, 5, 2], activation)
        network[0].bias.data[:2] = network[0].bias.new_tensor([-3000, 3000])
        assert_same_optimum(problem(network), "cyipopt")


def test_the_nl_file_holds_every_constraint():
    m = FULL_SPACE.create_using(problem())
    info = NLWriter().write(m, io.StringIO(), linear_presolve=False)
    # Input links, two definitions for each hidden unit, output links and the limit.
    assert len(info.constraints) == 4 + 2 * 11 + 2 + 1


@pytest.mark.parametrize("name", ["gp matern 5/2", "gp rbf", "ensemble"])
def test_standard_deviations_solve_to_the_same_optimum(asl, name):
    if name == "ensemble":
        members = [catalogue.fitted(n) for n in ("ridge rbf", "gp rbf", "cubic")]
        surrogate = as_surrogate(ensemble(members), std=True)
    else:
        surrogate = as_surrogate(catalogue.fitted(name), std=True)
    m = pyo.ConcreteModel()
    m.u = pyo.Var(range(3), bounds=(0, 1), initialize=0.5)
    sides = zip(catalogue.LOWER, catalogue.UPPER, m.u.values(), strict=True)
    m.net = SurrogateBlock(surrogate, inputs=[a + (b - a) * u for a, b, u in sides])
    mean, _, deviation, _ = m.net.outputs.values()
    m.cost = pyo.Objective(
        expr=mean + 2 * deviation + 20 * sum((u - 0.4) ** 2 for u in m.u.values())
    )
    assert_same_optimum(m, "cyipopt")


def test_params_and_fixed_variables_can_still_change():
    grey = problem()
    grey.x[0].fix(0.0)
    written = FULL_SPACE.create_using(grey)
    for m in (grey, written):
        m.p = 30.0
        m.x[0].unfix()
        m.limit.deactivate()
    assert optimum(written, "mlfp_ipopt") == pytest.approx(optimum(grey, "mlfp"), abs=1e-6)


def test_bounds_can_be_left_out():
    written = assert_same_optimum(problem(), propagate_bounds=False)
    assert {v.bounds for v in written.net.full_space.variables.values()} == {(None, None)}


def test_instances_with_the_users_own_outputs_and_a_domain():
    points = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    surrogate = as_surrogate(perceptron([2, 4, 1]), domain=points)
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, 3)
    m.state, m.u = pyo.Var(range(5), initialize=0.1), pyo.Var(m.steps, initialize=0.0)
    m.state[0].fix()
    m.net = SurrogateBlock(
        surrogate,
        inputs=lambda m, t: [m.state[t], m.u[t]],
        outputs=lambda m, t: [m.state[t + 1]],
        over=m.steps,
    )
    m.net.stay_in_domain()
    m.cost = pyo.Objective(expr=sum(m.state.values()))
    assert_same_optimum(m)


def test_plain_indexed_grey_box_blocks():
    m = pyo.ConcreteModel()
    m.boxes = ExternalGreyBoxBlock(range(2))
    for box in m.boxes.values():
        box.set_external_model(SurrogateGreyBox(perceptron([2, 4, 1])))
    inputs = [v for box in m.boxes.values() for v in box.inputs.values()]
    outputs = m.boxes[0].outputs[0] - 2 * m.boxes[1].outputs[0]
    m.cost = pyo.Objective(expr=outputs + sum(v**2 for v in inputs))
    assert_same_optimum(m)


def test_a_block_inside_a_disjunct():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-5, 5))
    m.on, m.off = Disjunct(), Disjunct()
    m.on.net = SurrogateBlock(perceptron([1, 3, 1]), inputs=[m.x], outputs=[m.y])
    m.off.rule = pyo.Constraint(expr=m.y == 0)
    m.choice = Disjunction(expr=[m.on, m.off])
    m.cost = pyo.Objective(expr=m.y + m.x**2)
    grid = np.linspace(-1, 1, 2001)
    expected = min(m.on.net.surrogate.predict(grid[:, None])[:, 0] + grid**2)
    FULL_SPACE.apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    m.on.binary_indicator_var.fix(1)
    m.off.binary_indicator_var.fix(0)
    assert optimum(m, "mlfp") == pytest.approx(expected, abs=1e-5)


def test_deactivated_and_written_blocks_are_left_alone():
    m = problem()
    m.spare = SurrogateBlock(perceptron([2, 3, 1], nn.ReLU), inputs=m.x)
    m.spare.deactivate()
    FULL_SPACE.apply_to(m)
    count = m.nconstraints()
    FULL_SPACE.apply_to(m)
    assert m.nconstraints() == count
    assert m.spare.is_intact


def test_a_written_block_refuses_a_new_surrogate():
    m = FULL_SPACE.create_using(problem())
    with pytest.raises(ValueError, match="full_space"):
        m.net.set_surrogate(perceptron([4, 3, 2]))


def foreign_block(m):
    other = type("Other", (SurrogateGreyBox,), {})
    return ExternalGreyBoxBlock(external_model=other(perceptron([2, 1])))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: SurrogateBlock(perceptron([2, 3, 1], nn.ReLU), [m.x[0], m.p]), r"bounds.*\(p\)"),
        (lambda m: SurrogateBlock(nn.Hardshrink(), m.x), r"Hardshrink \(autograd\)"),
        (lambda m: BlackBoxBlock(sum, m.x, ["y"]), "no surrogate yet"),
        (foreign_block, "Other, whose algebra is not known"),
    ],
)
def test_what_cannot_be_written_is_named_and_the_model_is_untouched(make, message):
    m = problem()
    m.second = make(m)
    before, after = io.StringIO(), io.StringIO()
    m.pprint(before)
    with pytest.raises(ValueError, match=f"'second'.*{message}"):
        FULL_SPACE.apply_to(m)
    m.pprint(after)
    assert after.getvalue() == before.getvalue()

    FULL_SPACE.apply_to(m.net)
    assert m.net.is_written_out
    assert m.second.ctype is ExternalGreyBoxBlock or m.second.is_intact


def test_a_solution_beyond_the_bounds_of_the_time_of_writing_gets_a_warning():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0], bounds=(0, 1))
    m.net = SurrogateBlock(bowl([3]), inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    written = pyo.TransformationFactory("mlfp.full_space").create_using(m).clone()
    solved(written)
    assert written.cost() == pytest.approx(4)
    written.x.setub(5)
    with pytest.warns(UserWarning, match=r"'net.inputs\[0\]' is 1.0.*\[0, 1\].*cut off"):
        solved(written)
