import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.util.check_units import assert_units_consistent
from pytest import approx

from pyomo_mlfp import replace_ipopt
from pyomo_mlfp.solvers.replacement.jacobian import CompiledJacobian
from tests.models import solved


def external(name, **keywords):
    """As IDAES declares it where its library is missing."""
    return pyo.ExternalFunction(library=None, function=name, **keywords)


def test_a_cube_root_needs_no_library(any_solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-1, units=pyo.units.K)
    with replace_ipopt(any_solver):
        m.cbrt = external("cbrt", arg_units=[pyo.units.K])
        m.equation = pyo.Constraint(expr=m.cbrt(m.x) == -3)
        solved(m, "ipopt")
    assert_units_consistent(m)
    assert (m.x.value, m.equation()) == approx((-27, -3))


@pytest.mark.parametrize("x", [1e-9, -1e-15, 1e-24])
def test_the_cube_root_of_a_trace(x):
    m = pyo.ConcreteModel()
    m.x, m.cbrt = pyo.Var(initialize=x), external("cbrt")
    with replace_ipopt():
        assert pyo.value(m.cbrt(m.x)) == approx(np.cbrt(x), rel=1e-9, abs=0)


@given(
    st.lists(st.floats(-3, 3), min_size=3, max_size=3),
    st.booleans(),
    st.sampled_from(["cbrt", "cubic_root_l", "cubic_root_h"]),
)
def test_values_agree_with_numpy_and_derivatives_with_differences(numbers, is_real, name):
    a, b, c = numbers
    roots = [a, a + 0.3 + abs(b), a - 0.3 - abs(c)]
    if not is_real:
        roots = [a, b + 1j * (0.3 + abs(c)), b - 1j * (0.3 + abs(c))]
    x = np.poly(roots).real[1:]
    expected = (min if name.endswith("l") else max)(roots) if is_real else a
    if name == "cbrt":
        x = np.array([np.copysign(0.1 + abs(a), a)])
        expected = np.cbrt(x[0])
    m = pyo.ConcreteModel()
    m.f = external(name)
    with replace_ipopt():
        value, gradient, hessian = m.f.evaluate_fgh(x.tolist())
        steps = 1e-7 * np.eye(len(x))
        above, below = ([m.f.evaluate_fgh(p.tolist()) for p in x + s * steps] for s in (1, -1))
    assert value == approx(expected, abs=1e-9)
    for j, (up, down) in enumerate(zip(above, below, strict=True)):
        assert gradient[j] == approx((up[0] - down[0]) / 2e-7, rel=1e-4, abs=1e-5)
        for i in range(j + 1):
            difference = (up[1][i] - down[1][i]) / 2e-7
            assert hessian[j * (j + 1) // 2 + i] == approx(difference, rel=1e-4, abs=1e-4)


def cubic_model():
    """The roots are 1, 2 and 3 at b = -6."""
    m = pyo.ConcreteModel()
    m.b, m.z = pyo.Var(initialize=-6), pyo.Var(initialize=0)
    with replace_ipopt():
        m.root = external("cubic_root_h")
        m.equation = pyo.Constraint(expr=m.z == m.root(m.b, 11, m.b))
    return m


def test_a_model_keeps_its_functions_afterwards_and_in_a_pickle():
    m = pickle.loads(pickle.dumps(cubic_model()))
    m.b.fix()
    solved(m)
    assert m.z.value == approx(3)


def test_the_jacobian_follows_the_chain_rule_through_an_external_function():
    m = cubic_model()
    m.twice = pyo.Constraint(expr=m.root(-6, 11, 2 * m.b + 6) * m.b <= 0)
    nlp = CompiledJacobian(m)
    rows, columns = (
        nlp.get_constraint_indices([m.equation, m.twice]),
        nlp.get_primal_indices([m.b, m.z]),
    )
    # At the root 3 the cubic's slope is 2, so dz/db = -9/2 and dz/dd = -1/2.
    expected = np.array([[5, 1], [3 + 6, 0]])
    assert nlp.evaluate_jacobian().toarray()[np.ix_(rows, columns)] == approx(expected)
    assert nlp.evaluate_jacobian_eq().shape == (1, 2)


def test_a_library_that_cannot_be_supplied_is_named():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.steam = pyo.ExternalFunction(library="no_such_tables", function="h_tp")
    m.equation = pyo.Constraint(expr=m.steam(m.x) == 2)
    message = "'steam' needs 'h_tp' from .*'no_such_tables'.*idaes get-extensions"
    with replace_ipopt(), pytest.raises(RuntimeError, match=message):
        solved(m, "ipopt")
