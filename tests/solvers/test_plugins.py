import collections
import logging
import pickle
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.dae import ContinuousSet, DerivativeVar
from pytest import approx

import pyomo_mlfp as mlfp
from tests.models import bowl, solved, values

Legacy = pyo.TerminationCondition


def rosenbrock():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    return m


def with_active_bounds(sense, shifts):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(6), initialize=0)
    m.x[0].setub(1 + shifts["upper"])
    m.x[1].setlb(4 + shifts["lower"])
    m.x[5].bounds = (shifts["pinned"], shifts["pinned"])
    m.net = mlfp.SurrogateBlock(bowl([3, 2, 3, 3, 3, 3]), inputs=m.x)
    m.net.outputs[1].setub(11 + shifts["output"])
    m.equality = pyo.Constraint(expr=m.x[2] + 0.1 * m.x[3] ** 2 == 1 + shifts["equality"])
    m.range = pyo.Constraint(expr=(4 + shifts["range"], m.x[4], 9))
    m.cost = pyo.Objective(expr=sense * m.net.outputs[0], sense=sense)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_and_reduced_costs_are_the_slopes_of_the_optimum(our_solver, sense):
    none = dict.fromkeys(["upper", "lower", "pinned", "output", "equality", "range"], 0.0)
    m = with_active_bounds(sense, none)
    solved(m, our_solver)
    reported = [m.rc[v] for v in (m.x[0], m.x[1], m.x[5], m.net.outputs[1])]
    reported += [m.dual[m.equality], m.dual[m.range]]
    for name, rate in zip(none, reported, strict=True):
        above, below = (with_active_bounds(sense, {**none, name: h}) for h in (1e-3, -1e-3))
        solved(above, our_solver)
        solved(below, our_solver)
        assert rate == approx((above.cost() - below.cost()) / 2e-3, abs=1e-4), name
        assert abs(rate) > 0.1


def test_ipopts_own_suffixes_for_bounds(our_solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
    m.cost = pyo.Objective(expr=3 * m.x - 4 * m.y)
    m.ipopt_zL_out, m.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solved(m, our_solver)
    assert [m.ipopt_zL_out[m.x], m.ipopt_zU_out[m.x], m.ipopt_zU_out[m.y]] == approx([3, 0, -4])


def test_options_of_one_call_do_not_outlast_it(our_solver, caplog):
    solver, m = pyo.SolverFactory(our_solver), rosenbrock()
    with caplog.at_level(logging.WARNING):
        results = solver.solve(m, options={"max_iter": 2})
    assert results.solver.termination_condition == Legacy.maxIterations
    assert results.solver.iterations == 2
    assert "did not find an optimum" in caplog.text
    assert m.x.value != -1.2
    pyo.assert_optimal_termination(solver.solve(m))
    solver.options["max_iter"] = 1
    assert solver.solve(rosenbrock()).solver.termination_condition == Legacy.maxIterations


def test_a_time_limit(our_solver):
    results = pyo.SolverFactory(our_solver).solve(rosenbrock(), timelimit=0)
    assert results.solver.termination_condition == Legacy.maxTimeLimit


def test_the_newer_interface_takes_options_in_each_way(our_solver):
    relaxed = {"raise_exception_on_nonoptimal_result": False}
    for keywords in (
        {"max_iter": 2},
        {"solver_options": {"max_iter": 2}},
        {"options": {"max_iter": 2}},
    ):
        results = SolverFactory(our_solver).solve(rosenbrock(), **relaxed, **keywords)
        assert results.termination_condition is TerminationCondition.iterationLimit
        assert results.solution_status is SolutionStatus.feasible
        assert results.extra_info.iteration_count == 2
    with pytest.raises(NoOptimalSolutionError):
        SolverFactory(our_solver, max_iter=2).solve(rosenbrock())


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_mistyped_option_lists_the_right_ones(our_solver, factory):
    for keywords in ({"options": {"max_itr": 5}}, {"max_itr": 5}):
        with pytest.raises(ValueError, match=r"no option 'max_itr'. Did you mean 'max_iter'.*tol"):
            factory(our_solver).solve(rosenbrock(), **keywords)


@pytest.mark.parametrize("option", [{"tol": -1}, {"max_iter": 1.5}, {"hessian": "guess"}])
def test_a_bad_value_of_an_option(our_solver, option):
    with pytest.raises(ValueError, match=f"option '{next(iter(option))}' is .* Give"):
        pyo.SolverFactory(our_solver).solve(rosenbrock(), options=option)


def test_ipopts_own_options_pass_through():
    solved(rosenbrock(), "mlfp_ipopt", options={"mu_strategy": "adaptive", "mu_init": 1})
    with pytest.raises(ValueError, match="Did you mean 'mu_strategy'"):
        solved(rosenbrock(), "mlfp_ipopt", options={"mu_stratgy": "adaptive"})
    with pytest.raises(ValueError, match="refuses 'fast' for its option 'mu_strategy'"):
        solved(rosenbrock(), "mlfp_ipopt", options={"mu_strategy": "fast"})


def test_tee_prints_a_row_per_iteration_and_silence_prints_nothing(our_solver, capfd, tmp_path):
    solved(rosenbrock(), our_solver)
    assert capfd.readouterr() == ("", "")
    results = solved(rosenbrock(), our_solver, tee=True, logfile=tmp_path / "log")
    printed = capfd.readouterr().out
    assert "objective" in printed
    assert len(printed.splitlines()) > results.solver.iterations > 5
    assert (tmp_path / "log").read_text(encoding="utf-8") == printed


def test_a_point_that_was_not_loaded_can_be_loaded_later(our_solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), initialize=0)
    m.net = mlfp.SurrogateBlock(bowl([1, 2]), inputs=m.x)
    m.cost = pyo.Objective(expr=m.net.outputs[0])
    results = solved(m, our_solver, load_solutions=False)
    assert values(m.x) + values(m.net.outputs) == [0, 0, 5, 0]
    m.solutions.load_from(results)
    assert values(m.x) + values(m.net.outputs) == approx([1, 2, 0, 3], abs=1e-6)


def test_an_infeasible_result_names_the_worst_constraint(our_solver):
    m = rosenbrock()
    m.impossible = pyo.Constraint(expr=m.x**2 + m.y**2 <= -1)
    results = pyo.SolverFactory(our_solver).solve(m)
    assert results.solver.termination_condition == Legacy.infeasible
    assert "impossible" in results.solver.message


def test_crossed_bounds_are_infeasible_and_leave_the_values(our_solver):
    m = rosenbrock()
    m.y.bounds = (2, 1)
    results = pyo.SolverFactory(our_solver).solve(m)
    assert results.solver.termination_condition == Legacy.infeasible
    assert "'y' has the bounds 2 and 1" in results.solver.message
    assert m.x.value == -1.2


def test_unbounded(our_solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=m.x**2, sense=pyo.maximize)
    assert pyo.SolverFactory(our_solver).solve(m).solver.termination_condition == Legacy.unbounded


def test_a_start_that_cannot_be_evaluated_does_not_raise(our_solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-1, bounds=(-9, -0.5))
    m.cost = pyo.Objective(expr=pyo.log(m.x))
    assert pyo.SolverFactory(our_solver).solve(m).solver.termination_condition == Legacy.error
    assert m.x.value == -1


def test_everything_fixed(our_solver):
    m = rosenbrock()
    m.x.fix(0)
    m.y.fix(0)
    assert solved(m, our_solver).problem.upper_bound == 1


def test_units_sub_blocks_and_branches(our_solver):
    units = pyo.units
    m = pyo.ConcreteModel()
    m.length = pyo.Var(units=units.m, initialize=1)
    m.part = pyo.Block([1, 2])
    m.part[1].limit = pyo.Constraint(expr=units.convert(m.length, units.cm) <= 150 * units.cm)
    m.part[2].limit = pyo.Constraint(expr=m.length <= 0.1 * units.m)
    m.part[2].deactivate()
    m.gap = pyo.Expression(expr=m.length / units.m - 2)
    m.cost = pyo.Objective(expr=pyo.Expr_if(m.gap <= 0, m.gap**2, 5 * m.gap**2))
    solved(m, our_solver)
    assert m.length.value == approx(1.5)


def test_a_discretised_control_problem_meets_its_riccati_solution(our_solver):
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.spent = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.speed, m.spending = DerivativeVar(m.x), DerivativeVar(m.spent)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] == m.u[t])
    m.account = pyo.Constraint(m.t, rule=lambda m, t: m.spending[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1)
    m.spent[0].fix(0)
    m.cost = pyo.Objective(expr=m.spent[1])
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=8, ncp=3)
    solved(m, our_solver)
    assert m.cost() == approx(pyo.tanh(1), abs=1e-6)


def test_multistart_lists_the_optima():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 3), initialize=-1)
    m.profit = pyo.Objective(expr=m.x**3 / 3 - m.x**4 / 4 + m.x**2, sense=pyo.maximize)
    best, other = solved(m, options={"multistart": 8, "seed": 1}).solver.local_optima
    assert (m.x.value, best.objective, other.objective) == approx((2, 8 / 3, 5 / 12))
    other.load()
    assert (m.x.value, best.values[m.x]) == approx((-1, 2))


def test_pickled_results_load_into_the_model_that_they_are_given_to(our_solver):
    m = with_active_bounds(pyo.minimize, collections.defaultdict(float))
    pickled = pickle.dumps(solved(m, our_solver, load_solutions=False))
    reference = m.clone()
    solved(reference, our_solver)
    m.solutions.load_from(pickle.loads(pickled))
    assert values(m.x) + values(m.net.outputs) == values(reference.x) + values(
        reference.net.outputs
    )
    assert m.dual[m.range] == reference.dual[reference.range]


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_tee_without_a_console(our_solver, factory, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    m, own = rosenbrock(), {"mu_init": 1} if our_solver == "mlfp_ipopt" else {}
    factory(our_solver).solve(m, tee=True, options=own)
    assert m.x.value == approx(1, abs=1e-5)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
@pytest.mark.parametrize("name", ["mlfp", "ipopt"])
def test_a_solver_keeps_its_options_in_a_pickle(factory, name):
    with mlfp.replace_ipopt():
        solver = factory(name, solver_options={"max_iter": 0})
    m = rosenbrock()
    pickle.loads(pickle.dumps(solver)).solve(m, raise_exception_on_nonoptimal_result=False)
    assert m.x.value == -1.2


def test_options_as_a_string(our_solver):
    solver = pyo.SolverFactory(our_solver)
    assert solver.solve(rosenbrock(), options_string="max_iter=3 tol=1e-6").solver.iterations == 3
    solver.set_options("max_iter=2")
    assert solver.solve(rosenbrock()).solver.iterations == 2
    with pytest.raises(ValueError, match="Did you mean 'max_iter'"):
        solver.solve(rosenbrock(), options_string="max_itr=3")


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("demand", [2, 7])
def test_infeasibility_is_called_proven_only_where_it_is(our_solver, unit, demand):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0), pyo.Var(bounds=(0, 5 * unit), initialize=0)
    m.supply = pyo.Constraint(expr=m.x + m.y / unit >= demand)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y / unit)
    results = SolverFactory(our_solver).solve(
        m, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert (results.termination_condition.name == "provenInfeasible") == (demand > 6)


def test_the_import_is_light_and_replaces_ipopt_only_when_asked():
    heavy = {"torch", "sklearn", "pandas", "matplotlib", "onnx", "cyipopt", "idaes", "watertap"}
    script = f"""
import sys, pyomo_mlfp, pyomo.environ as pyo
before = pyo.SolverFactory("ipopt").name
pyomo_mlfp.replace_ipopt()
print(before, pyo.SolverFactory("ipopt").name, sorted({heavy} & set(sys.modules)))
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert printed.stdout.strip() == "ipopt mlfp []", printed.stderr


def test_what_a_reference_lists_again_counts_once(our_solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0])
    m.unit = pyo.Block([1])
    m.unit[1].net = mlfp.SurrogateBlock(bowl([0]), inputs=m.x)
    m.unit[1].limit = pyo.Constraint(expr=m.x[0] >= 3)
    m.cost = pyo.Objective(expr=m.unit[1].net.outputs[0])
    m.nets, m.limits, m.costs = map(pyo.Reference, (m.unit[:].net, m.unit[:].limit, m.cost))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    for model in (m, pyo.TransformationFactory("mlfp.full_space").create_using(m)):
        solved(model, our_solver, warmstart=True)
        assert model.dual[model.unit[1].limit] == pytest.approx(6)


def test_the_results_of_a_multistart_can_be_pickled_and_written(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1, 2))
    m.cost = pyo.Objective(expr=-(m.x**2))
    results = solved(m, options={"multistart": 8})
    results.write(filename=str(tmp_path / "results.json"), format="json")
    optima = pickle.loads(pickle.dumps(results)).solver.local_optima
    assert [optimum.objective for optimum in optima] == pytest.approx([-4, -1])
    with pytest.raises(ValueError, match="before pickling"):
        optima[0].load()


def test_a_grey_box_block_without_a_model_is_named():
    m = pyo.ConcreteModel()
    m.empty = ExternalGreyBoxBlock()
    with pytest.raises(ValueError, match=r"'empty'.*set_external_model"):
        solved(m)
