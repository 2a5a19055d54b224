import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements


def add(m, **components):
    for name, component in components.items():
        m.add_component(name, component)


def integer(m):
    m.x[1].domain = pyo.Integers


def derivative(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.y = pyo.Var(m.t)
    m.rate = DerivativeVar(m.y)


def valueless(m):
    m.p = pyo.Param(mutable=True)
    m.limit = pyo.Constraint(expr=m.p * m.x[0] <= 1)


def unknown_function(m):
    m.limit = pyo.Constraint(expr=UnaryFunctionExpression((m.x[0],), "gamma", abs) <= 1)


def underived(m):
    m.f = pyo.ExternalFunction(abs)
    m.limit = pyo.Constraint(expr=m.f(m.x[0]) <= 1)


CASES = [
    (lambda m: add(m, other=pyo.Objective(expr=1)), "2 active objectives: cost, other"),
    (lambda m: add(m, one=pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint 'one'.*Deactivate"),
    (
        lambda m: add(m, pair=Complementarity(expr=complements(m.x[0] >= 0, m.x[1] >= 0))),
        "Complementarity 'pair'.*mpec",
    ),
    (derivative, "DerivativeVar 'rate'.*Discretise"),
    (valueless, "'p' is constant during the solve but has no value"),
    (lambda m: m.x[0].fix(None), r"'x\[0\]' is constant.*no value"),
    (unknown_function, "'limit' holds the unsupported function 'gamma'"),
    (underived, "'f' has no derivatives.*gradient="),
]
DISCRETE_CASES = [
    (integer, r"'x\[1\]' is free.*Integers.*fix it"),
    (
        lambda m: add(m, either=Disjunction(expr=[[m.x[0] <= 0], [m.x[0] >= 1]])),
        "gdp.fix_disjuncts",
    ),
]


@pytest.mark.parametrize(
    ("solver", "spoil", "message"),
    [("mlfp", *case) for case in CASES] + [("mlfp_ipopt", *c) for c in CASES + DISCRETE_CASES],
)
def test_what_cannot_be_solved_is_named(solver, spoil, message):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=1)
    m.cost = pyo.Objective(expr=m.x[0] ** 2 + m.x[1] ** 2)
    spoil(m)
    with pytest.raises(ValueError, match=message):
        pyo.SolverFactory(solver).solve(m)
    assert m.x[1].value == 1


def test_an_abstract_model_is_refused():
    with pytest.raises(ValueError, match="create_instance"):
        pyo.SolverFactory("mlfp").solve(pyo.AbstractModel())


@pytest.mark.parametrize(
    ("chosen", "error", "message"),
    [
        (lambda m: [m.unused], ValueError, "'unused' is in no active constraint"),
        (lambda m: [m.held], ValueError, "'held' is fixed"),
        (lambda m: ["x"], TypeError, "list of the model's Vars"),
    ],
)
def test_independent_vars_must_be_free_vars_of_the_model(chosen, error, message):
    m = pyo.ConcreteModel()
    m.x, m.unused, m.held = pyo.Var(), pyo.Var(), pyo.Var()
    m.held.fix(1)
    m.cost = pyo.Objective(expr=(m.x - m.held) ** 2)
    with pytest.raises(error, match=message):
        pyo.SolverFactory("mlfp").solve(m, options={"independent_vars": chosen(m)})
