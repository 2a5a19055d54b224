"""The compiled functions against Pyomo's own evaluation and symbolic differentiation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pytest import approx
from scipy.sparse import coo_array

from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.compiler.operators import FUNCTIONS


def base_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize={0: 0.3, 1: 0.7, 2: -0.4})
    m.held = pyo.Var(initialize=1.3)
    m.held.fix()
    m.p = pyo.Param(initialize=-0.8, mutable=True)
    m.named = pyo.Expression(expr=m.x[0] * m.x[1] + m.p * m.x[2])
    return m


def compiled_derivatives(m, weights=(1.0,)):
    """The rows' values, their Jacobian and their weighted Hessian, by `m.x`."""
    compiled = compile_model(m)
    problem, n = compiled.problem, len(compiled.variables)
    algebra, x = problem.algebra, problem.start
    chosen = np.array([[v is w for w in compiled.variables] for v in m.x.values()], float)
    objective, rows = algebra.values(x)
    gradient, entries = algebra.derivatives(x)
    jacobian = coo_array((entries, algebra.jacobian_pattern), (len(rows), n)).toarray()
    entries = algebra.hessian(x, weights[0], np.array(weights[1:]))
    lower = coo_array((entries, algebra.hessian_pattern), (n, n)).toarray()
    assert not np.triu(lower, 1).any()
    hessian = lower + np.tril(lower, -1).T
    return (
        [objective, *rows],
        np.vstack([gradient, jacobian]) @ chosen.T,
        chosen @ hessian @ chosen.T,
    )


LEAVES = st.sampled_from(
    ["m.x[0]", "m.x[1]", "m.x[2]", "m.held", "m.p", "m.named", "1.5", "m.p**2"]
)
FORMS = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / (2 + ({})**2))",
    "(pyo.sin({}) * -({}))",
    "((2 + pyo.cos({}))**pyo.sin({}))",
    "(m.p * ({}) / m.held + 3 * ({}))",
]
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=7,
)


@settings(max_examples=60)
@given(st.lists(EXPRESSIONS, min_size=3, max_size=3))
def test_random_expressions(texts):
    m = base_model()
    bodies = [eval(text, {"m": m, "pyo": pyo}) + m.x[0] for text in texts]
    m.cost = pyo.Objective(expr=bodies[0])
    m.rows = pyo.Constraint([1, 2], rule=lambda m, i: (None, bodies[i], 0))
    weights, free = (0.5, -2.0, 3.0), list(m.x.values())
    for m.p.value in (-0.8, 0.0, 2.0):
        rows, jacobian, hessian = compiled_derivatives(m, weights)
        assert rows == approx([pyo.value(body) for body in bodies])
        assert jacobian == approx(np.array([differentiate(b, wrt_list=free) for b in bodies]))
        total = sum(weight * body for weight, body in zip(weights, bodies, strict=True))
        slopes = differentiate(total, wrt_list=free, mode="reverse_symbolic")
        second = [differentiate(slope + m.x[0], wrt_list=free) for slope in slopes]
        assert hessian == approx(np.array(second) - [1, 0, 0], abs=1e-9)


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_elementary_function(name):
    m = base_model()
    function = abs if name == "abs" else getattr(pyo, name)
    shift = 1.5 if name == "acosh" else 0.1
    m.cost = pyo.Objective(expr=function(m.x[0] + shift))
    below, at, above = (function(0.3 + shift + step) for step in (-1e-4, 0, 1e-4))
    rows, jacobian, hessian = compiled_derivatives(m)
    assert rows[0] == approx(at)
    assert jacobian[0, 0] == approx((above - below) / 2e-4, abs=1e-6)
    assert hessian[0, 0] == approx((above - 2 * at + below) / 1e-8, abs=1e-5)


@pytest.mark.parametrize(
    ("expression", "value", "slope", "curvature"),
    [
        (lambda x: pyo.Expr_if(x >= 0, pyo.sqrt(x), x**2), 0.16, -0.8, 2),
        (lambda x: pyo.exp(pyo.Expr_if(x <= 0, 0 * x, x * pyo.log(x))), 1, 0, 0),
        (lambda x: pyo.Expr_if(pyo.inequality(-1, x, 0), x**3, 0), -0.064, 0.48, -2.4),
        (lambda x: pyo.Expr_if(x < -0.4, 1, 2) * x, -0.8, 2, 0),
        (lambda x: pyo.Expr_if(x == -0.4, 1, 2) * x, -0.4, 1, 0),
        (lambda x: MaxExpression((x, x**2, -1)), 0.16, -0.8, 2),
        (lambda x: MinExpression((x, x**2)), -0.4, 1, 0),
    ],
)
def test_branches_ignore_the_side_not_taken(expression, value, slope, curvature):
    m = base_model()
    m.cost = pyo.Objective(expr=expression(m.x[2]))
    rows, jacobian, hessian = compiled_derivatives(m)
    assert (rows[0], jacobian[0, 2], hessian[2, 2]) == approx((value, slope, curvature))
    assert not compile_model(m).problem.algebra.is_smooth


def test_constants_need_no_derivative_where_they_have_none():
    m = base_model()
    m.held.value, m.p.value, m.x[0].value = 0, 1, 0
    m.cost = pyo.Objective(
        expr=pyo.sqrt(m.held) * m.x[1] + m.x[0] ** m.p + m.held * pyo.log(m.x[2])
    )
    rows, jacobian, hessian = compiled_derivatives(m)
    assert rows == [0]
    assert jacobian.tolist() == [[1, 0, 0]]
    assert not hessian.any()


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


def test_constraints_of_one_shape_are_translated_once():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(101), initialize=1)
    m.rows = pyo.Constraint(range(100), rule=lambda m, i: pyo.exp((i + 2) * m.x[i]) <= m.x[i + 1])
    assert len(compile_model(m).translation.structure.formulas) == 1


def test_a_long_web_of_named_expressions_is_translated_once():
    # Each pair is the last one turned by a small angle, so both use both.
    m = base_model()
    steps, angle = 1200, 1e-3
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


def test_a_named_expression_that_holds_itself_is_refused():
    m = base_model()
    m.cost = pyo.Objective(expr=pyo.exp(m.named))
    m.named.set_value(pyo.sin(m.named))
    with pytest.raises(ValueError, match=r"'named', which holds itself"):
        compile_model(m)
