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


def test_a_pole_is_no_optimum():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-1, 1), initialize=0.5), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=1 / (m.x - 0.3) + m.y)
    results = solve(m)
    assert not pyo.check_optimal_termination(results) or m.cost() < -1e15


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
