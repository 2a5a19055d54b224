import logging
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.core.base.external import AMPLExternalFunction
from pyomo.network import Arc, Port, SequentialDecomposition
from pytest import approx

from pyomo_mlfp import replace_ipopt
from pyomo_mlfp.solvers.replacement.patches import Patches


def rosenbrock():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    return m


def registered():
    classes = [pyo.SolverFactory.get_class(name) for name in ("ipopt", "ipopt_v2", "cyipopt")]
    return [*classes, SolverFactory.get_class("ipopt"), *sys.meta_path, *vars(AMPLExternalFunction)]


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2", "appsi_ipopt"])
def test_a_script_for_ipopt_gets_the_other_solver(any_solver, name):
    m = rosenbrock()
    with replace_ipopt(any_solver):
        solver = pyo.SolverFactory(name, executable="/nowhere/ipopt", options={"tol": 1e-9})
        solver.options.linear_solver = "ma27"
        assert solver.available()
        results = solver.solve(m, symbolic_solver_labels=True, options_string="mu_init=0.5")
    pyo.assert_optimal_termination(results)
    assert (results.solver.name, m.x.value) == (any_solver, approx(1, abs=1e-6))


def test_keywords_for_the_executable_and_appsis_name_for_the_options():
    m = rosenbrock()
    with replace_ipopt():
        solver = pyo.SolverFactory("appsi_ipopt")
        solver.ipopt_options["max_iter"] = 2
        results = solver.solve(m, working_dir=".", export_nonlinear_variables=[m.x])
    assert results.solver.iterations == 2


def test_the_newer_interface(our_solver):
    with replace_ipopt(our_solver):
        results = SolverFactory("ipopt").solve(
            rosenbrock(),
            solver_options={"max_iter": 2, "linear_solver": "ma57"},
            writer_config={"linear_presolve": False},
            raise_exception_on_nonoptimal_result=False,
        )
    assert (results.solver_name, results.extra_info.iteration_count) == (our_solver, 2)


def test_everything_is_put_back_also_after_an_error_and_when_nested():
    before = registered()
    with pytest.raises(KeyError), replace_ipopt("mlfp_ipopt"):
        with replace_ipopt():
            assert pyo.SolverFactory("ipopt").name == "mlfp"
        assert pyo.SolverFactory("ipopt").name == "mlfp_ipopt"
        raise KeyError
    assert registered() == before


def test_a_change_waits_for_the_import_of_its_module(tmp_path, monkeypatch):
    (tmp_path / "late_module.py").write_text("solver = 'theirs'")
    monkeypatch.syspath_prepend(tmp_path)
    patches = Patches()
    patches.when_imported("late_module", lambda m: patches.set_attribute(m, "solver", "ours"))
    import late_module

    assert late_module.solver == "ours"
    patches.undo()
    assert sys.modules.pop("late_module").solver == "theirs"


@pytest.mark.parametrize(
    ("options", "condition"),
    [
        ({"max_iter": 2}, "maxIterations"),
        ({"OF_max_iter": "2"}, "maxIterations"),
        ({"max_cpu_time": 1e-9, "max_wall_time": 100}, "maxTimeLimit"),
        ({"hessian_approximation": "limited-memory"}, "optimal"),
    ],
)
def test_options_are_translated(options, condition, caplog):
    with replace_ipopt():
        solver = pyo.SolverFactory("ipopt")
        solver.options = options
        assert solver.solve(rosenbrock()).solver.termination_condition == condition
    assert "ignores" not in caplog.text


def test_other_options_are_logged_once_but_stay_an_error_elsewhere(caplog):
    options = {"mu_strategy": "adaptive", "bound_push": 1e-8}
    with replace_ipopt(), caplog.at_level(logging.WARNING):
        for _ in range(3):
            pyo.SolverFactory("ipopt").solve(rosenbrock(), options=options)
        with pytest.raises(ValueError, match="no option 'mu_strategy'"):
            pyo.SolverFactory("mlfp").solve(rosenbrock(), options=options)
    (record,) = caplog.records
    assert "bound_push, mu_strategy" in record.getMessage()


def test_an_infeasible_lp_leaves_its_last_iterate_for_the_diagnostics():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.demand = pyo.Constraint(expr=m.x == 2)
    with replace_ipopt():
        results = pyo.SolverFactory("ipopt").solve(m)
    assert (results.solver.termination_condition, m.x.value) == ("infeasible", approx(1))


def test_an_unknown_solver():
    with pytest.raises(ValueError, match=r"'gurobi' cannot take IPOPT's place.*'mlfp'"):
        replace_ipopt("gurobi")


def test_tear_streams_are_chosen_without_a_milp_solver():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block(range(2))
    for unit in m.unit.values():
        unit.flow = pyo.Var()
        unit.inlet, unit.outlet = (Port(initialize={"flow": unit.flow}) for _ in range(2))
    m.arc = Arc(range(2), rule=lambda m, i: (m.unit[i].outlet, m.unit[1 - i].inlet), directed=True)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    with replace_ipopt():
        sequence = SequentialDecomposition(tear_solver="cplex")
        assert len(sequence.tear_set(sequence.create_graph(m))) == 1
