import importlib
import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_mlfp as mlfp
from tests.models import bowl, solved, values

Condition = pyo.TerminationCondition

MINDTPY = {
    "constraint_qualification_example": "ConstraintQualificationExample",
    "eight_process_problem": "EightProcessFlowsheet",
    "feasibility_pump1": "FeasibilityPump1",
    "feasibility_pump2": "FeasibilityPump2",
    "from_proposal": "FromProposalModel",
    "minlp_simple": "MinlpSimple",
    **{f"minlp{k}_simple": f"Minlp{k}Simple" for k in range(2, 6)},
    **{f"nonconvex{k}": f"Nonconvex{k}" for k in range(1, 5)},
    "online_doc_example": "OnlineDocExample",
}


def condition(model, **options):
    return pyo.SolverFactory("mlfp").solve(model, options=options).solver.termination_condition


@pytest.mark.parametrize("module", MINDTPY)
def test_the_known_optima_of_mindtpys_examples(module):
    tests = pytest.importorskip("pyomo.contrib.mindtpy.tests")
    if importlib.util.find_spec(f"{tests.__name__}.{module}") is None:
        pytest.skip("this release of Pyomo names the example otherwise")
    m = getattr(importlib.import_module(f"{tests.__name__}.{module}"), MINDTPY[module])()
    results = solved(m)
    assert results.problem.upper_bound == approx(m.optimal_value, abs=1e-3)
    assert results.problem.lower_bound == -math.inf
    assert "proves nothing" in results.solver.message
    assert all(v.value % 1 == 0 for v in m.component_data_objects(pyo.Var) if v.is_integer())


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([1e-9, 1.0, 1e9]))
def test_a_convex_problem_agrees_with_enumeration_in_any_units(seed, unit):
    rng = np.random.default_rng(seed)
    mix, target, weights = rng.normal(size=(4, 3)), rng.normal(size=4) * 3, rng.random(3)
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(3), within=pyo.Integers, bounds=(-3.5, 4))
    n = np.array(list(m.n.values()))
    m.room = pyo.Constraint(expr=unit * (weights @ n) <= unit)
    m.gain = pyo.Objective(expr=-unit * sum(e**2 for e in mix @ n - target), sense=pyo.maximize)
    solved(m)
    grid = np.array(list(itertools.product(range(-3, 5), repeat=3)))
    costs = ((grid @ mix.T - target) ** 2).sum(axis=1)
    assert -m.gain() / unit == approx(costs[grid @ weights <= 1].min())


def alternatives():
    """Each unit has the cost of its own bowl; the third is cheapest, but is out of reach."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(-5, 5))
    m.cost = pyo.Var()
    m.unit = Disjunct(range(3))
    for unit, centre, fixed in zip(m.unit.values(), (1, 3, 2), (5, 2, 0), strict=True):
        unit.net = mlfp.SurrogateBlock(bowl([centre, 0]), inputs=[m.x[0], 2 * m.x[1]])
        unit.price = pyo.Constraint(expr=m.cost == unit.net.outputs[0] + fixed)
    m.unit[2].needs = pyo.Constraint(expr=pyo.log(m.x[0] - 4) >= 1)
    m.choice = Disjunction(expr=list(m.unit.values()))
    m.limit = pyo.Constraint(expr=m.x[0] <= 2)
    m.total = pyo.Objective(expr=m.cost)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def chosen(m):
    return [unit.indicator_var.value for unit in m.unit.values()]


def test_blocks_inside_disjuncts():
    m = alternatives()
    components = [c.name for c in m.component_objects(active=True)]
    solved(m)
    assert chosen(m) == [False, True, False]
    assert [*values(m.x), m.cost.value, m.dual[m.limit]] == approx([2, 0, 3, -2], abs=1e-6)
    assert [c.name for c in m.component_objects(active=True)] == components
    assert all(constraint.model() is m for constraint in m.dual)
    m.unit[1].deactivate()
    solved(m)
    assert (chosen(m), m.cost.value) == ([True, False, False], approx(5))
    m.unit[1].activate()
    m.unit[1].indicator_var.fix(True)
    m.x[0].setub(0)
    solved(m)
    assert (chosen(m), m.cost.value) == ([False, True, False], approx(11))


def test_a_choice_that_was_not_loaded_can_be_loaded_later():
    m = alternatives()
    results = solved(m, load_solutions=False)
    assert chosen(m) == [None] * 3
    m.solutions.load_from(results)
    assert chosen(m) == [False, True, False]


@pytest.mark.parametrize(("target", "best"), [(0.2, 0), (2.4, 2), (3.6, 4), (7, 5)])
def test_nested_disjunctions(target, best):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.off, m.on = Disjunct(), Disjunct()
    m.off.idle = pyo.Constraint(expr=m.x == 0)
    m.on.size = Disjunction(expr=[[m.x >= 1, m.x <= 2], [m.x >= 4, m.x <= 5]], xor=False)
    m.choice = Disjunction(expr=[m.off, m.on])
    m.cost = pyo.Objective(expr=(m.x - target) ** 2)
    solved(m)
    assert m.x.value == approx(best, abs=1e-7)
    assert sum(d.indicator_var.value for d in m.on.size.disjuncts) == (best != 0)


def test_disjunctions_that_the_relaxed_optimum_satisfies_need_no_branching():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20), bounds=(-9, 9))
    m.gap = Disjunction(range(20), rule=lambda m, i: [[m.x[i] <= -1], [m.x[i] >= 1]])
    m.cost = pyo.Objective(expr=sum((m.x[i] - (-1) ** i * (i + 0.5) / 3) ** 2 for i in m.x))
    solved(m, options={"max_nodes": 20})
    assert m.cost() == approx((25 + 9 + 1) / 36)


def test_a_constant_constraint_rules_out_its_disjunct_alone():
    m = pyo.ConcreteModel()
    m.x, m.pressure = pyo.Var(bounds=(0, 9)), pyo.Var(initialize=30)
    m.pressure.fix()
    m.choice = Disjunction(expr=[[m.pressure <= 20], [m.x >= 3]])
    m.cost = pyo.Objective(expr=m.x)
    solved(m)
    assert m.x.value == approx(3)


def formulas():
    def combine(parts):
        return st.one_of(
            st.tuples(st.just(pyo.lnot), parts),
            st.tuples(st.sampled_from([pyo.implies, pyo.equivalent, pyo.xor]), parts, parts),
            st.tuples(st.sampled_from([pyo.land, pyo.lor]), parts, parts, parts),
            st.tuples(st.sampled_from([pyo.atleast, pyo.atmost, pyo.exactly]), parts, parts, parts),
        )

    return combine(st.recursive(st.integers(0, 3), combine, max_leaves=4))


@settings(max_examples=15)
@given(formulas(), st.integers(0, 3))
def test_logical_constraints_agree_with_their_truth_tables(formula, count):
    m = pyo.ConcreteModel()
    m.item = Disjunction(range(3), rule=lambda m, i: [[], []])
    m.free = pyo.BooleanVar()
    taken = [*(item.disjuncts[0].indicator_var for item in m.item.values()), m.free]

    def built(node):
        if isinstance(node, int):
            return taken[node]
        counted = node[0] in (pyo.atleast, pyo.atmost, pyo.exactly)
        return node[0](*[count] * counted, *map(built, node[1:]))

    m.rule = pyo.LogicalConstraint(expr=built(formula))
    prices = (1, -2, 4)
    m.cost = pyo.Objective(
        expr=sum(p * t.get_associated_binary() for p, t in zip(prices, taken[:3], strict=True))
    )
    allowed = []
    for row in itertools.product([False, True], repeat=4):
        for boolean, truth in zip(taken, row, strict=True):
            boolean.value = truth
        allowed += [m.cost()] * bool(pyo.value(m.rule.expr))
    assert condition(m) == (Condition.optimal if allowed else Condition.infeasible)
    if allowed:
        assert (m.cost(), bool(pyo.value(m.rule.expr))) == (min(allowed), True)


def test_a_big_m_does_not_let_a_tiny_fraction_pass_for_zero():
    m = pyo.ConcreteModel()
    m.built, m.flow = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 4))
    m.needs_unit = pyo.Constraint(expr=m.flow <= 1e8 * m.built)
    m.cost = pyo.Objective(expr=3 * m.built - m.flow)
    solved(m)
    assert (m.built.value, m.flow.value) == (1, approx(4))


def odd_difference(bounds):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(2), within=pyo.Integers, bounds=bounds, initialize=1)
    m.odd = pyo.Constraint(expr=2 * m.n[0] - 2 * m.n[1] == 1)
    return m


def test_no_whole_solution_is_infeasible_but_not_proven():
    m = odd_difference((0, 5))
    results = SolverFactory("mlfp").solve(
        m, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition.name == "locallyInfeasible"
    assert (condition(m), values(m.n)) == (Condition.infeasible, [1, 1])


def test_limits_end_the_search():
    assert condition(odd_difference((None, None)), max_nodes=5) == Condition.maxIterations
    assert condition(alternatives(), time_limit=0) == Condition.maxTimeLimit


def test_unbounded_integers():
    m = pyo.ConcreteModel()
    m.n = pyo.Var(within=pyo.Integers)
    m.cost = pyo.Objective(expr=(m.n - 1e6 - 0.7) ** 2)
    solved(m)
    assert m.n.value == 1_000_001
    m.cost.expr = m.n
    assert condition(m) == Condition.unbounded


def test_an_unbounded_relaxation_does_not_make_the_model_unbounded():
    m = pyo.ConcreteModel()
    m.n, m.y = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(within=pyo.Binary)
    m.limit = pyo.Constraint(expr=m.n * (1 - 2 * m.y) ** 2 <= 5)
    m.cost = pyo.Objective(expr=-m.n)
    solved(m)
    assert m.n.value == 5
    m.limit.set_value(m.y * (1 - m.y) >= 0.1)
    assert condition(m) == Condition.infeasible
    m.k = pyo.Var(within=pyo.Integers)
    m.limit.set_value(2 * m.n - 2 * m.k == 1)
    assert condition(m, max_nodes=5) == Condition.maxIterations


def test_a_limit_on_a_trace_holds_in_a_disjunct():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.choice = Disjunction(expr=[[m.x <= 1e-12], [m.x >= 3e-12]])
    m.cost = pyo.Objective(expr=(1e12 * m.x - 2.2) ** 2)
    solved(m)
    assert 1e12 * m.x.value == approx(3)


def test_what_cannot_be_solved_is_named():
    m = alternatives()
    with pytest.raises(ValueError, match=r"'unit'.*SolverFactory\('mlfp'\)"):
        solved(m, "mlfp_ipopt")
    m.choice.deactivate()
    with pytest.raises(ValueError, match=r"'unit\[0\]' is in no active Disjunction"):
        solved(m)
    m = pyo.ConcreteModel()
    m.sizes = pyo.Set(initialize=[1, 2, 5])
    m.size = pyo.Var(within=m.sizes)
    m.cost = pyo.Objective(expr=m.size)
    with pytest.raises(ValueError, match=r"'size'.*binary"):
        solved(m)
