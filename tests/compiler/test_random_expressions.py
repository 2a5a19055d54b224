"""Random expressions, through changes of what is fixed, against Pyomo's own arithmetic."""

import numpy as np
import pyomo.environ as pyo
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import differentiate
from pytest import approx

from pyomo_mlfp.compiler import compile_model
from tests.compiler.models import base_model, compiled_derivatives

FORMS = [
    lambda m, a, b: a + b,
    lambda m, a, b: a - b,
    lambda m, a, b: a * b,
    lambda m, a, b: a / (2 + b**2),
    lambda m, a, b: pyo.sin(a) * -b,
    lambda m, a, b: (2 + pyo.cos(a)) ** pyo.sin(b),
    lambda m, a, b: m.p * a / (1 + m.held**2) + 3 * b,
    lambda m, a, b: pyo.sqrt(1 + a**2) * pyo.log(2 + pyo.sin(b)),
    lambda m, a, b: pyo.exp(m.held * pyo.atan(a)) + (1 - m.held) * b,
    lambda m, a, b: pyo.sqrt(1 + (a * b / (2 + m.held) - m.p * b * a) ** 2),
    lambda m, a, b: (lambda d: (1 + (a / d - m.held / (d / 3) * a) ** 2) ** 0.6)(2 + b**2),
    # These cancel.
    lambda m, a, b: (lambda divisor: a * divisor / divisor)(2 + pyo.sin(b)),
    lambda m, a, b: a * m.x[1] / m.x[1] + b - b,
]
# Each line combines two earlier ones or leaves, so parts are shared; some lines get a name.
LINES = st.lists(
    st.tuples(st.sampled_from(range(len(FORMS))), *[st.integers(1, 10)] * 2, st.booleans()),
    min_size=3,
    max_size=5,
)
CHANGES = [
    lambda m: m.p.set_value(0),
    lambda m: m.p.set_value(2),
    lambda m: m.held.fix(0),
    lambda m: m.held.fix(1),
    lambda m: m.x[0].fix(0),
    lambda m: m.x[2].fix(0.6),
    lambda m: m.x.unfix(),
    lambda m: m.named.set_value(m.x[2] * m.held),
    lambda m: m.named.set_value(0),
]


def random_rows(m, lines):
    m.parts = pyo.Expression(pyo.Any)
    pool = [1.5, m.p**2, m.named, m.p, m.held, *m.x.values()]
    for number, (form, first, second, is_named) in enumerate(lines):
        part = FORMS[form](m, pool[-first % len(pool)], pool[-second % len(pool)])
        if is_named:
            m.parts[number] = part
        pool.append(m.parts[number] if is_named else part)
    return [part + m.x[1] for part in pool[-3:]]


def gradient(expression, m, mode="reverse_numeric"):
    slopes = differentiate(expression, wrt_list=list(m.x.values()), mode=mode)
    return [0 if x.fixed else slope for x, slope in zip(m.x.values(), slopes, strict=True)]


@settings(max_examples=60)
@given(LINES, st.lists(st.sampled_from(range(len(CHANGES))), min_size=3, max_size=3))
def test_values_and_derivatives_after_each_change(lines, changes):
    m = base_model()
    bodies, weights = random_rows(m, lines), np.array([0.5, -2.0, 3.0])
    m.cost = pyo.Objective(expr=bodies[0])
    m.rows = pyo.Constraint([1, 2], rule=lambda m, i: (None, bodies[i], 0))
    compile_model(m)
    for change in changes:
        CHANGES[change](m)
        rows, jacobian, hessian = compiled_derivatives(m, weights)
        assert rows == approx([pyo.value(body) for body in bodies])
        assert jacobian == approx(np.array([gradient(body, m) for body in bodies]), abs=1e-9)
    total = sum(weight * body for weight, body in zip(weights.tolist(), bodies, strict=True))
    second = [gradient(slope + m.x[1], m) for slope in gradient(total, m, "reverse_symbolic")]
    assert hessian == approx(np.array(second) - [0, 1, 0], abs=1e-8)
