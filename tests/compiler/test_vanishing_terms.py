"""Variables that cancel, and terms that a zero switches off."""

import math

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_mlfp.compiler import compile_model
from tests.models import solved


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.1, 5), initialize=1)
    m.f = pyo.Var(bounds=(1, 2), initialize=1.5)
    m.y, m.on = pyo.Var(), pyo.Var()
    m.y.fix(0)
    m.on.fix(1)
    m.p = pyo.Param(initialize=0, mutable=True)
    m.flow = pyo.Expression(expr=m.p * m.x)
    m.root = pyo.ExternalFunction(
        math.sqrt, lambda a, _: [0.5 / math.sqrt(a[0])], lambda a, _: [-0.25 / a[0] ** 1.5]
    )
    m.cbrt = pyo.ExternalFunction(library="absent.so", function="cbrt")
    return m


ZERO = {
    "a power": lambda m: (m.y * m.x) ** 0.6,
    "a base": lambda m: m.y**m.x,
    "a difference": lambda m: pyo.sqrt((1 - m.on) * m.x),
    "a numerator": lambda m: pyo.sqrt(m.y / m.x),
    "a sum": lambda m: pyo.sqrt(m.p * m.x + m.y * m.f),
    "a named part": lambda m: m.flow**0.6 * m.f,
    "a zero behind a zero": lambda m: pyo.sqrt((pyo.exp(m.p * m.x) - m.on) * m.f),
    "an exponent": lambda m: pyo.sqrt((m.x**m.p - 1) * m.f),
    "an undefined factor": lambda m: m.y * m.x * pyo.log(m.x - 9),
    "a kink": lambda m: abs(m.p * m.x) + m.y * abs(m.x),
    "an external function's argument": lambda m: m.root(m.y * m.x),
    "an external function": lambda m: m.y * m.root(m.x - 9),
    "a cube root": lambda m: m.cbrt(m.y * m.x),
    "like terms": lambda m: (m.x - m.on * m.x) ** 0.6,
    "like products": lambda m: pyo.sqrt(m.f * m.x / m.on - m.x * m.f + m.p * m.x * m.f),
    "a quotient that cancels": lambda m: m.x * m.f / m.f - m.x,
    "a difference that cancels": lambda m: pyo.sqrt(m.f - m.f),
}


@pytest.mark.parametrize("name", ZERO)
def test_a_term_that_is_zero_everywhere(name, our_solver):
    m = model()
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + ZERO[name](m))
    assert compile_model(m).problem.algebra.is_smooth
    assert solved(m, our_solver).problem.upper_bound == approx(0, abs=1e-9)
    assert m.x.value == approx(2)


def test_a_term_is_switched_on_and_off_between_solves():
    m = model()
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + pyo.sqrt(m.p * m.x))
    for m.p.value, best in ((0, 2), (16, 1), (0, 2)):
        m.x.value = 1.5
        solved(m)
        assert m.x.value == approx(best)


def test_a_zero_that_the_bounds_hold(our_solver):
    m = model()
    m.y.unfix()
    m.y.bounds = (0, 0)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y * m.x) ** 0.6)
    solved(m, our_solver)
    assert m.x.value == approx(2)


def test_a_zero_that_branching_chooses():
    m = model()
    m.built = pyo.Var(domain=pyo.Binary, initialize=1)
    m.cost = pyo.Objective(expr=(m.x - 2) ** 2 + (m.built * m.x) ** 0.6)
    solved(m)
    assert (m.built.value, m.x.value) == approx((0, 2))


@pytest.mark.parametrize(
    "body", [lambda m: m.x * m.f / m.f, lambda m: m.x + m.f - m.f, lambda m: m.x + m.y * m.f * m.x]
)
def test_what_cancels_is_not_in_the_pattern(body):
    m = model()
    m.balance = pyo.Constraint(expr=body(m) == 2)
    assert compile_model(m).problem.algebra.jacobian_pattern.columns.tolist() == [0]
    solved(m)
    assert m.x.value == approx(2)


@pytest.mark.parametrize(
    ("relation", "holds"),
    [
        (lambda m: m.p * m.x <= 1, True),
        (lambda m: m.p * m.x >= 1, False),
        (lambda m: m.f / m.f == 1, True),
        (lambda m: 1e-8 * m.on == 1e-14, False),
        (lambda m: 1e-14 * m.on == 1.0000001e-14, True),
        (lambda m: 1e12 * m.on - 1e12 * m.on**2 == 1e-3, True),
        (lambda m: 1e-12 * m.on == 0, True),
        (lambda m: m.on <= m.y + math.inf, True),
    ],
)
def test_a_row_left_without_a_variable_is_judged_by_its_own_terms(relation, holds):
    m = model()
    m.row = pyo.Constraint(expr=relation(m))
    assert (not compile_model(m).contradictions) == holds


@pytest.mark.parametrize("step", [pyo.floor, lambda x: pyo.Expr_if(x >= 2, 2, 1)])
def test_a_row_without_a_slope_still_has_its_variable(step):
    m = model()
    m.row = pyo.Constraint(expr=step(m.x) >= 2)
    compiled = compile_model(m)
    assert not compiled.contradictions
    assert compiled.problem.constraint_lower.tolist() == [2]


@pytest.mark.parametrize("root", [pyo.sqrt, lambda x: x**0.5])
def test_a_root_that_is_squared_keeps_its_domain(root):
    m = model()
    m.cost = pyo.Objective(expr=root(m.x - 3) ** 2)
    problem = compile_model(m).problem
    assert math.isnan(problem.algebra.values(problem.start)[0])
    assert problem.algebra.values(problem.start + 4)[0] == approx(2)


@pytest.mark.parametrize("target", [-2, 2])
def test_the_cube_root_needs_no_library(target):
    m = model()
    m.z = pyo.Var(initialize=target)
    m.row = pyo.Constraint(expr=m.cbrt(m.z) == target)
    solved(m)
    assert m.z.value == approx(target**3)


def test_a_constant_divisor_of_zero_is_named():
    m = model()
    m.cost = pyo.Objective(expr=m.x / m.y)
    with pytest.raises(ValueError, match="divides by 'y'"):
        compile_model(m)


def deep(m):
    state = m.p * m.x
    for _ in range(110):
        state = pyo.sin(state)
    return state**0.6


@pytest.mark.parametrize(
    "term",
    [
        deep,
        lambda m: sum(m.p * z for z in m.z.values()) ** 0.6,
        lambda m: m.p * pyo.sin(sum(pyo.log(z - 9) for z in m.z.values())),
    ],
)
def test_a_zero_acts_across_the_cuts_of_a_large_expression(term):
    m = model()
    m.z = pyo.Var(range(210), initialize=0.5)
    m.cost = pyo.Objective(expr=sum((v - 2) ** 2 for v in (m.x, *m.z.values())) + term(m))
    assert solved(m).problem.upper_bound == approx(0, abs=1e-9)
