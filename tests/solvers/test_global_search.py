"""`mlfp_global` through both of Pyomo's interfaces."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition
from torch import nn

import pyomo_mlfp as mlfp
from pyomo_mlfp.nlp.branching.spatial import box_search
from tests.surrogates.torch_reference import perceptron


def camel(unit=1.0, offset=0.0, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(-3, 3), initialize=2), pyo.Var(bounds=(-2, 2), initialize=1)
    value = (4 - 2.1 * m.a**2 + m.a**4 / 3) * m.a**2 + m.a * m.b + 4 * (m.b**2 - 1) * m.b**2
    m.cost = pyo.Objective(expr=sense * unit * (value + offset), sense=sense)
    return m


LEAST = -1.031628453489877


def solve(m, **options):
    return pyo.SolverFactory("mlfp_global").solve(m, **options)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_both_interfaces_report_the_optimum_between_their_bounds(sense):
    m = camel(sense=sense)
    results = solve(m)
    pyo.assert_optimal_termination(results)
    assert m.cost() == pytest.approx(sense * LEAST, abs=1e-9)
    assert results.problem.lower_bound <= sense * LEAST + 1e-12
    assert results.problem.upper_bound >= sense * LEAST - 1e-12
    assert results.problem.upper_bound - results.problem.lower_bound <= 1e-4 * abs(LEAST)

    results = SolverFactory("mlfp_global").solve(camel(sense=sense), abs_gap=1e-8)
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert 0 <= sense * (results.incumbent_objective - results.objective_bound) <= 1e-8


@pytest.mark.parametrize("offset", [0, -LEAST])
def test_the_default_gap_does_not_depend_on_the_units(offset):
    runs = [solve(camel(2.0**power, offset)) for power in (-40, 0, 40)]
    assert len({run.solver.iterations for run in runs}) == 1
    for run, power in zip(runs, (-40, 0, 40), strict=True):
        pyo.assert_optimal_termination(run)
        assert run.problem.lower_bound / 2.0**power == pytest.approx(LEAST + offset, abs=2e-4)


def test_infeasibility_is_proved_and_the_model_keeps_its_values():
    m = camel()
    m.beyond = pyo.Constraint(expr=m.cost.expr <= LEAST - 1e-6)
    results = SolverFactory("mlfp_global").solve(
        m, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition is TerminationCondition.provenInfeasible
    assert solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    assert (m.a.value, m.b.value) == (2, 1)


def test_a_time_limit_leaves_the_start_and_a_valid_bound():
    m = camel()
    results = solve(m, timelimit=0)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert results.problem.lower_bound == -math.inf
    assert results.problem.upper_bound == pytest.approx(m.cost())


def test_ctrl_c_returns_the_best_point_and_a_valid_bound(monkeypatch):
    calls, bounded = itertools.count(), box_search.BoundedBatch

    def interrupting(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return bounded(*arguments)

    monkeypatch.setattr(box_search, "BoundedBatch", interrupting)
    m = camel()
    results = solve(m, rel_gap=1e-10)
    assert results.solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    assert -10 < results.problem.lower_bound < LEAST < m.cost() < 0


def test_tee_shows_the_bound_the_incumbent_and_the_gap(capfd):
    solve(camel(sense=pyo.maximize))
    assert capfd.readouterr().out == ""
    solve(camel(sense=pyo.maximize), tee=True)
    _, heading, *rows, message = capfd.readouterr().out.splitlines()
    assert heading.split()[2:5] == ["bound", "incumbent", "gap"]
    bounds, incumbents, gaps = np.array([row.split()[-4:-1] for row in rows], dtype=float).T
    assert len(rows) > 2
    assert (np.diff(bounds) <= 0).all()
    assert gaps == pytest.approx(bounds - incumbents, rel=0.06, abs=2e-7)
    assert message.startswith("The optimum is global.")


def test_duals_are_those_of_the_local_optimum():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 4))
    m.total = pyo.Constraint(expr=m.x + m.y <= 3)
    m.area = pyo.Objective(expr=m.x * m.y, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solve(m)
    assert m.dual[m.total] == pytest.approx(1.5)


@pytest.mark.parametrize("pole", [lambda x: 1 / (x - 0.3), lambda x: pyo.log(1 - x)])
def test_a_pole_is_no_optimum(pole):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1), initialize=0.5), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=pole(m.x) + m.y)
    assert solve(m).solver.termination_condition == pyo.TerminationCondition.minStepLength


def test_an_unbounded_variable_is_refused_by_name():
    m = camel()
    m.b.setub(None)
    with pytest.raises(ValueError, match=r"branch on 'b'.*finite lower and upper bound"):
        solve(m)


def external(m):
    m.f = pyo.ExternalFunction(lambda a: a * a, lambda args, fixed: [2 * args[0]])
    m.thing = pyo.Constraint(expr=m.f(m.a) <= 1)


def own_functions(m):
    model = mlfp.from_functions(lambda x: x**2, lambda x: np.diag(2 * x), n_inputs=1, n_outputs=1)
    m.f = mlfp.SurrogateBlock(model, inputs=[m.a])


def foreign(m):
    other = type("Other", (mlfp.SurrogateGreyBox,), {})
    m.f = ExternalGreyBoxBlock(external_model=other(perceptron([1, 2, 1], nn.Tanh)))


@pytest.mark.parametrize("add", [external, own_functions, foreign])
def test_what_has_no_bounds_is_refused_by_name(add):
    m = camel()
    add(m)
    with pytest.raises(ValueError, match=r"'f' cannot be searched globally.*multistart"):
        solve(m)


@pytest.mark.parametrize("options", [{"rel_gap": -1}, {"abs_gap": math.nan}, {"gap": 1}])
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(camel(), options=options)


def ripples(x, sin=pyo.sin):
    return sin(3 * x) * x / 5 + sin(7 * x)


@pytest.mark.parametrize(
    ("bounds", "inner", "offset", "penalty"),
    [
        ((0, 10), lambda x: x, 1e6, 0),
        ((0, 10), lambda x: x, 0, 1e8),
        ((10**-15.5, 10**-5.5), lambda x: pyo.log10(x) + 15.5, 0, 0),
    ],
)
def test_the_default_gap_hides_no_better_optimum(bounds, inner, offset, penalty):
    m = pyo.ConcreteModel()
    m.x, m.excess = pyo.Var(bounds=bounds), pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=ripples(inner(m.x)) + offset + penalty * m.excess)
    results = solve(m)
    least = ripples(np.linspace(0, 10, 100_001), np.sin).min() + offset
    assert [results.problem.lower_bound, m.cost()] == pytest.approx([least] * 2, abs=1e-3)


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x: pyo.Expr_if(pyo.sqrt(x) <= 1, x, x - 0.5), 0),
        (lambda x: pyo.exp(-1 / x) + pyo.sqrt(x), 0),
        (lambda x: 3 * x * pyo.log(x) + 3 * (1 - x) * pyo.log(1 - x), -3 * math.log(2)),
    ],
)
def test_the_answer_is_a_point_where_the_model_has_a_value(cost, least):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 4), initialize=0)
    m.cost = pyo.Objective(expr=cost(m.x))
    pyo.assert_optimal_termination(solve(m, abs_gap=1e-4, timelimit=20))
    assert m.cost() == pytest.approx(least, abs=1e-4)


def test_an_implied_bound_does_not_override_a_given_one():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(None, 1), initialize=0), pyo.Var(bounds=(2, 3), initialize=2)
    m.order = pyo.Constraint(expr=m.x >= m.y)
    m.cost = pyo.Objective(expr=m.x + m.y)
    assert solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible


def test_a_line_of_poles_ends_the_search():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(bounds=(1, 10)), pyo.Var(bounds=(1, 10))
    m.cost = pyo.Objective(expr=100 * pyo.log(m.a / m.b) / (m.a - m.b) + 2 * m.a + 3 * m.b)
    results = solve(m, timelimit=60)
    assert results.solver.termination_condition == pyo.TerminationCondition.minStepLength
    assert "near a = " in results.solver.message


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("bound", [None, 1e3])
def test_an_optimum_of_zero_behind_a_variable(unit, bound):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, 2), initialize=1)
    m.worst = pyo.Var(bounds=(bound and -bound, bound), initialize=0)
    miss = unit * (pyo.sin(m.x[0] * m.x[1]) + m.x[0] - 0.4)
    m.sides = pyo.Constraint([-1, 1], rule=lambda m, sign: m.worst >= sign * miss)
    m.cost = pyo.Objective(expr=m.worst)
    results = solve(m, timelimit=30)
    pyo.assert_optimal_termination(results)
    assert [results.problem.lower_bound / unit, m.cost() / unit] == pytest.approx([0, 0], abs=1e-5)


def test_a_gap_of_zero_closes_to_rounding():
    results = solve(camel(), abs_gap=0, timelimit=30)
    pyo.assert_optimal_termination(results)
    assert results.problem.lower_bound == pytest.approx(LEAST, abs=1e-10)


def test_bounds_that_stand_for_none_do_not_mislead_highs():
    rng = np.random.default_rng(1)
    matrix, costs, limits = rng.normal(size=(30, 14)), rng.normal(size=14), rng.uniform(1, 3, 30)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(14), bounds=(-1e9, 1e9))
    m.x[0].domain, m.x[0].bounds = pyo.Integers, (-5, 5)
    m.rows = pyo.Constraint(
        range(30), rule=lambda m, i: matrix[i] @ list(m.x.values()) <= limits[i]
    )
    m.cost = pyo.Objective(expr=costs @ list(m.x.values()))
    pyo.assert_optimal_termination(solve(m, timelimit=30))
    found = m.cost()
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert found == pytest.approx(m.cost(), rel=2e-4)
