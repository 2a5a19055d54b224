"""A second solve reuses the translation where it can, and never sees an old value."""

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_mlfp as mlfp
from pyomo_mlfp.compiler import compile_model
from tests.models import bowl, solved, values


def model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(-5, 5), initialize=0.5)
    m.held = pyo.Var(initialize=1)
    m.held.fix()
    m.p = pyo.Param(["weight", "limit", "power", "input", "bound"], initialize=2, mutable=True)
    m.x[2].setub(m.p["bound"])
    m.net = mlfp.SurrogateBlock(bowl([3, 3, 3]), inputs=[m.x[0], m.x[1] * m.held, m.p["input"]])
    m.extra = pyo.Expression(expr=(m.x[2] - 3) ** m.p["power"])
    m.limit = pyo.Constraint(expr=m.net.outputs[1] <= 2 * m.p["limit"])
    m.cost = pyo.Objective(expr=m.net.outputs[0] + m.p["weight"] * m.x[0] ** 2 + m.extra)
    return m


OF_VALUES = {
    "a factor": lambda m: m.p["weight"].set_value(7),
    "a constraint's bound": lambda m: m.p["limit"].set_value(1),
    "an input": lambda m: m.p["input"].set_value(0),
    "a Param in a bound": lambda m: m.p["bound"].set_value(1),
    "a bound": lambda m: m.x[1].setub(-1),
    "a domain": lambda m: setattr(m.x[0], "domain", pyo.NonPositiveReals),
    "a fixed value": lambda m: m.held.set_value(0.1),
    "the surrogate": lambda m: m.net.set_surrogate(bowl([-1, 0, 1])),
}
OF_STRUCTURE = {
    "an exponent": lambda m: m.p["power"].set_value(4) or m.x[2].setub(1),
    "fixing": lambda m: m.x[0].fix(2),
    "freeing": lambda m: m.held.unfix() or m.held.setub(0.1) or m.held.setlb(0),
    "a named expression": lambda m: m.extra.set_value(m.x[2] ** 2),
    "a constraint": lambda m: m.limit.set_value(m.net.outputs[1] <= 0),
    "deactivating": lambda m: m.limit.deactivate(),
    "adding": lambda m: m.add_component("more", pyo.Constraint(expr=m.x[0] >= 2)),
    "the objective": lambda m: m.cost.set_value(m.cost.expr + m.x[1] ** 2),
    "the sense": lambda m: m.cost.set_value(-m.cost.expr) or m.cost.set_sense(pyo.maximize),
    "a block's own input": lambda m: m.net.inputs[0].setlb(2),
    "fixing an output": lambda m: m.net.outputs[1].fix(0),
}


@pytest.mark.parametrize("name", [*OF_VALUES, *OF_STRUCTURE])
def test_a_change_gives_what_a_fresh_model_gives(name):
    change = {**OF_VALUES, **OF_STRUCTURE}[name]
    used, fresh = model(), model()
    solved(used)
    before, translation = used.cost(), compile_model(used).translation
    change(used)
    change(fresh)
    solved(used)
    solved(fresh, "mlfp_ipopt")
    assert used.cost() == approx(fresh.cost(), abs=1e-6)
    assert values(used.x) == approx(values(fresh.x), abs=1e-4)
    assert used.cost() != approx(before)
    assert (compile_model(used).translation is translation) == (name in OF_VALUES)


def test_an_earlier_problem_keeps_its_own_values():
    m = model()
    first = compile_model(m).problem
    before = first.algebra.values(first.start)[0]
    m.p["weight"] = 6
    second = compile_model(m).problem
    assert second.algebra.values(first.start)[0] == approx(before + 4 * 0.25)
    assert first.algebra.values(first.start)[0] == before


def test_a_second_solve_from_the_optimum_is_short():
    m = model()
    solved(m)
    assert solved(m).solver.iterations <= 1


def test_a_branch_chosen_by_a_constant_may_guard_what_is_undefined(our_solver):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(2, 3))
    m.q = pyo.Param(initialize=0, mutable=True)
    m.p.fix(0, skip_validation=True)
    m.cost = pyo.Objective(expr=(m.x - pyo.Expr_if(m.p + m.q >= 1, 1 / m.q + m.p, -1)) ** 2 + m.p)
    solved(m, our_solver)
    assert m.x.value == approx(-1)
    m.q = 4
    solved(m, our_solver)
    assert m.x.value == approx(0.25)
    m.p.unfix()
    solved(m, our_solver)
    assert m.x.value == approx(2.25)


def test_an_exponent_of_fixed_variables_is_defined_at_zero(our_solver):
    m = pyo.ConcreteModel()
    m.x, m.order = pyo.Var(initialize=0), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + m.x ** (m.order - 1))
    for order, best in ((2, 0.5), (1, 1.0)):
        m.order.fix(order)
        m.x.value = 0
        solved(m, our_solver)
        assert m.x.value == approx(best)


@pytest.mark.parametrize("free", [lambda m: m.limit.set_value(m.z), lambda m: m.held.unfix()])
def test_a_ranged_bound_that_has_become_free_is_refused(free):
    m = pyo.ConcreteModel()
    m.x, m.z, m.held = pyo.Var(), pyo.Var(initialize=0.5), pyo.Var()
    m.held.fix(1)
    m.limit = pyo.Expression(expr=1.0)
    m.range = pyo.Constraint(expr=pyo.inequality(0, m.x, m.limit))
    m.cost = pyo.Objective(expr=-m.x)
    solved(m)
    m.limit.set_value(2 * m.held)
    solved(m)
    assert m.x.value == approx(2)
    free(m)
    with pytest.raises(ValueError, match="variable upper bound"):
        solved(m)


def test_a_text_that_an_external_function_is_given_may_change():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.fluid = pyo.Param(initialize="water", within=pyo.Any, mutable=True)
    m.miss = pyo.ExternalFunction(
        lambda name, x: (x - len(name)) ** 2, lambda a, _: [0, 2 * (a[1] - len(a[0]))]
    )
    m.cost = pyo.Objective(expr=m.miss(m.fluid, m.x))
    for m.fluid.value in ("water", "air"):
        solved(m)
        assert m.x.value == approx(len(m.fluid.value))
