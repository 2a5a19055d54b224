"""Deep, shared and wide expressions: right, and of a size that grows linearly."""

import numpy as np
import pyomo.environ as pyo
import pytest
import torch
from pytest import approx

import pyomo_mlfp as mlfp
from pyomo_mlfp.compiler import compile_model
from tests.compiler.models import base_model, compiled_derivatives
from tests.models import bowl, solved, values

STEPS = {
    "nested": lambda x, u, f: 0.99 * f.sin(x + u),
    "twice": lambda x, u, f: x + 0.01 * f.sin(x) * u,
    "logistic": lambda x, u, f: x * (1 + 0.1 * u * (1 - x)),
    "linear": lambda x, u, f: 0.5 * x + 0.49 * x + 0.01 * u,
}


def recursion(step, length, *, named=False, running_cost=False):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(length), bounds=(-1, 1), initialize=lambda m, k: 0.3 * np.cos(k))
    m.state = pyo.Expression(pyo.Any)
    state, cost = 0.5, 0
    for k in m.x:
        state = step(state, m.x[k], pyo)
        if named:
            m.state[k] = state
            state = m.state[k]
        if running_cost:
            cost += state**2
    m.cost = pyo.Objective(expr=cost + (state - 0.7) ** 2)
    return m


def n_operations(m):
    graph = compile_model(m).problem.algebra.graph()
    operands = (len(b.rows) * len(line.operands) for b in graph.batches for line in b.operations)
    return len(graph.coefficients) + sum(operands)


@pytest.mark.parametrize(("named", "running_cost"), [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize("name", STEPS)
def test_a_recursion_agrees_with_autograd(name, named, running_cost):
    m = recursion(STEPS[name], 70, named=named, running_cost=running_cost)

    def cost(controls):
        state, total = torch.tensor(0.5, dtype=torch.float64), 0
        for u in controls:
            state = STEPS[name](state, u, torch)
            total = total + running_cost * state**2
        return total + (state - 0.7) ** 2

    point, direction = torch.tensor(values(m.x), dtype=torch.float64), np.sin(np.arange(70.0))
    rows, jacobian, hessian = compiled_derivatives(m)
    assert compile_model(m).problem.definitions.rows.size
    assert rows == approx([cost(point).item()])
    assert jacobian[0] == approx(torch.autograd.functional.jacobian(cost, point).numpy())
    product = torch.autograd.functional.vhp(cost, point, torch.tensor(direction))[1]
    assert hessian @ direction == approx(product.numpy())


@pytest.mark.parametrize("running_cost", [False, True])
@pytest.mark.parametrize("name", ["nested", "twice"])
def test_the_work_grows_linearly(name, running_cost):
    short, long = (recursion(STEPS[name], n, running_cost=running_cost) for n in (100, 250))
    assert n_operations(long) < 3 * n_operations(short)
    assert len(compile_model(long).problem.algebra.hessian_pattern.rows) < 40 * 250


def test_a_limit_on_every_state_keeps_the_work_linear():
    def limited(length):
        m = pyo.ConcreteModel()
        m.u, m.limits, state = pyo.Var(range(length)), pyo.ConstraintList(), 0.5
        for u in m.u.values():
            state = STEPS["twice"](state, u, pyo)
            m.limits.add(state <= 1)
        return m

    assert n_operations(limited(150)) < 3.2 * n_operations(limited(60))


def test_a_recursion_is_solved_and_solved_again(our_solver):
    m = recursion(STEPS["twice"], 120)
    m.cost.expr += 1e-3 * sum(u**2 for u in m.x.values())
    for _ in range(2):
        results = solved(m, our_solver)
        point = torch.tensor(values(m.x), dtype=torch.float64, requires_grad=True)
        state = torch.tensor(0.5, dtype=torch.float64)
        for u in point:
            state = STEPS["twice"](state, u, torch)
        cost = (state - 0.7) ** 2 + 1e-3 * (point**2).sum()
        cost.backward()
        assert results.problem.upper_bound == approx(cost.item())
        assert point.grad[[not u.fixed for u in m.x.values()]].abs().max() < 1e-6
        m.x[60].fix(-1)


def test_the_cuts_of_a_chaotic_recursion_hide_no_error():
    def step(x, u, _):
        return (3.8 + 0.1 * u) * x * (1 - x)

    m = recursion(step, 80)
    m.x[:].value = 0.1
    m.cost.expr += 0.01 * sum(u**2 for u in m.x.values())
    results = pyo.SolverFactory("mlfp_ipopt").solve(m)
    assert not pyo.check_optimal_termination(results)
    assert "magnifies rounding errors" in results.solver.message


def test_nothing_is_cut_inside_a_branch():
    m = base_model()
    state, expected = m.x[2], -0.4
    for k in range(90):
        state = pyo.Expr_if(state >= 0, pyo.sqrt(state + 0.01 * k) - 1, state + 0.7)
        expected = (expected + 0.01 * k) ** 0.5 - 1 if expected >= 0 else expected + 0.7
    m.cost = pyo.Objective(expr=state)
    assert compiled_derivatives(m)[0] == approx([expected])


def test_a_wide_sum_leaves_the_hessian_sparse():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(300), initialize=1)
    m.cost = pyo.Objective(expr=(sum(m.x.values()) - 301) ** 2 + sum(x**2 for x in m.x.values()))
    assert len(compile_model(m).problem.algebra.hessian_pattern.rows) == 301
    solved(m)
    assert values(m.x) == approx([1] * 300)


def test_a_recursion_of_params_and_one_that_feeds_a_block():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, 1))
    target, state = m.p, m.x
    for _ in range(80):
        target, state = 0.5 * target + 0.49 * target, 0.5 * state + 0.5 * state
    m.net = mlfp.SurrogateBlock(bowl([0]), inputs=[state - target])
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    solved(m)
    assert m.x.value == approx(0.99**80)


def test_named_expressions_that_reuse_each_other_do_not_multiply():
    m = base_model()
    m.chain = pyo.Expression(range(60))
    m.chain[0] = m.x[0]
    for k in range(1, 60):
        m.chain[k] = m.chain[k - 1] + 0.01 * m.chain[k - 1]
    m.cost = pyo.Objective(expr=m.chain[59])
    assert compiled_derivatives(m)[1][0, 0] == approx(1.01**59)


def test_a_very_deep_expression():
    m = base_model()
    expression = m.x[0]
    for _ in range(3000):
        expression = pyo.sin(expression)
    m.cost = pyo.Objective(expr=expression)
    assert compiled_derivatives(m)[0][0] == approx(pyo.value(expression))


def test_a_long_web_of_named_expressions_is_translated_once():
    # Each pair is the last one turned by a small angle, so both use both.
    m = base_model()
    steps, angle = 400, 1e-3
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    m.u, m.v = pyo.Expression(range(steps + 1)), pyo.Expression(range(steps + 1))
    m.u[0], m.v[0] = m.x[0], m.x[1]
    for k in range(steps):
        m.u[k + 1] = cos * m.u[k] - sin * m.v[k]
        m.v[k + 1] = sin * m.u[k] + cos * m.v[k]
    m.cost = pyo.Objective(expr=m.u[steps] ** 2)
    direction = np.array([np.cos(steps * angle), -np.sin(steps * angle), 0])
    u = direction @ [0.3, 0.7, -0.4]
    rows, jacobian, hessian = compiled_derivatives(m)
    assert rows == approx([u**2])
    assert jacobian[0] == approx(2 * u * direction)
    assert hessian == approx(2 * np.outer(direction, direction))
