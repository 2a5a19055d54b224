"""The compiled functions against Pyomo's own evaluation and symbolic differentiation."""

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pytest import approx

from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.compiler.operators import FUNCTIONS
from tests.compiler.models import base_model, compiled_derivatives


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


def test_constraints_of_one_shape_are_translated_once():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(101), initialize=1)
    m.rows = pyo.Constraint(range(100), rule=lambda m, i: pyo.exp((i + 2) * m.x[i]) <= m.x[i + 1])
    assert len(compile_model(m).translation.structure.nonlinear.formulas) == 1


def test_a_named_expression_that_holds_itself_is_refused():
    m = base_model()
    m.cost = pyo.Objective(expr=pyo.exp(m.named))
    m.named.set_value(pyo.sin(m.named))
    with pytest.raises(ValueError, match=r"'named', which holds itself"):
        compile_model(m)
