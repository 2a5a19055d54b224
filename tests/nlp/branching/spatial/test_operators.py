"""Each operator's enclosure, and its value on numbers, against Pyomo's own evaluation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import MaxExpression, MinExpression, NotEqualExpression

from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.compiler.operators import FUNCTIONS
from pyomo_mlfp.nlp.branching.spatial.operators import ON_ENCLOSURES
from pyomo_mlfp.nlp.branching.spatial.rows import EnclosedColumns, RowSet
from tests.surrogates.bounds.checks import assert_encloses, random_boxes, width_on_small_boxes

EXPRESSIONS = {
    **{
        name: lambda a, b, name=name: getattr(pyo, name, abs)(0.4 * a * b + 0.7)
        for name in sorted(FUNCTIONS - {"cbrt"})
    },
    "product": lambda a, b: a * a * b * (a - 2 * b + 1),
    "quotient": lambda a, b: a / b + 2 / (a + b) + pyo.exp(a / 3),
    "entropy": lambda a, b: a * pyo.log(a) + pyo.log(b) * b,
    "powers": lambda a, b: a**-2 + (a + b) ** 3 + b**0.6,
    "variable exponent": lambda a, b: a**b + 2**a,
    "whole exponent": lambda a, b: a ** pyo.floor(b),
    "zero base": lambda a, b: 0 ** (a * a) + b,
    "max": lambda a, b: MaxExpression([a * b, 0.3, -b]),
    "min": lambda a, b: MinExpression([0.1, 0.2, a, b * b]),
    "if": lambda a, b: pyo.Expr_if(a <= b, pyo.exp(b - a), a * b),
    "if strictly": lambda a, b: pyo.Expr_if(a * b < 0.5, 1, 2),
    "if between": lambda a, b: pyo.Expr_if(pyo.inequality(-1, a, b, strict=True), a, -b),
    "if equal": lambda a, b: pyo.Expr_if(pyo.floor(a) == 1, b, a),
    "if unequal": lambda a, b: pyo.Expr_if(NotEqualExpression((pyo.ceil(a), 1)), b, a),
}


def compiled(name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    m.cost = pyo.Objective(expr=EXPRESSIONS[name](m.x[0], m.x[1]))
    model = compile_model(m)
    return m, model.variables, RowSet(model.problem.algebra.graph(), np.array([0]))


def pyomo_value(m, variables, point):
    for variable, entry in zip(variables, point.tolist(), strict=True):
        variable.value = entry
    try:
        value = m.cost.expr()
    except (ValueError, ArithmeticError):
        return np.nan
    return np.nan if isinstance(value, complex) else value


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_operator(name):
    m, variables, rows = compiled(name)
    rng = np.random.default_rng(0)

    def enclose(x):
        columns = EnclosedColumns(x.boxes, 2)
        columns[np.arange(2)] = x
        return rows.enclose(columns)

    points = rng.uniform(-2, 2, (12, 2))
    with np.errstate(all="ignore"):
        found = rows.at(points.T)[0][0]
    assert found == pytest.approx([pyomo_value(m, variables, p) for p in points], nan_ok=True)
    for degree in (1, 2):
        boxes = random_boxes(rng, [-2, -2], [2, 2], 200)
        assert_encloses(enclose, lambda x: rows.at(x.T)[0].T, *boxes, rng, degree=degree)
    lower, upper = ([1.0, 1.0], [2.0, 2.0]) if name == "acosh" else ([0.2, 0.2], [0.8, 0.8])
    assert width_on_small_boxes(enclose, lower, upper, rng, 1e-9) < 1e-6


def test_every_function_of_the_compiler_has_bounds():
    assert ON_ENCLOSURES.keys() >= FUNCTIONS
