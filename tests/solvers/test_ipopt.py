import signal
import sys

import casadi
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_mlfp import SurrogateBlock
from pyomo_mlfp.solvers.ipopt import library
from tests.models import bowl, solved, values

Condition = pyo.TerminationCondition


@pytest.fixture
def without_cyipopt(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)


@pytest.fixture(params=["cyipopt", "casadi"])
def either_library(request):
    if request.param == "casadi":
        request.getfixturevalue("without_cyipopt")


def condition(model, **options):
    results = pyo.SolverFactory("mlfp_ipopt").solve(model, options=options)
    return results.solver.termination_condition


def hs71():
    """Hock and Schittkowski's problem 71, whose optimum is 17.0140173."""
    m = pyo.ConcreteModel()
    x = m.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def calling(function):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=5)
    m.f = pyo.ExternalFunction(function, lambda a, _: [1 - 1 / a[0]], lambda a, _: [a[0] ** -2])
    m.cost = pyo.Objective(expr=m.f(m.x))
    return m


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
def test_casadis_ipopt(without_cyipopt, hessian, capfd):
    m, reference = hs71(), hs71()
    solved(m, "mlfp_ipopt", options={"hessian": hessian, "mu_init": 1, "mu_strategy": "adaptive"})
    solved(reference)
    assert m.cost() == approx(17.0140173, abs=1e-6)
    assert m.dual[m.sphere] == approx(reference.dual[reference.sphere], abs=1e-6)
    assert capfd.readouterr() == ("", "")
    assert pyo.SolverFactory("mlfp_ipopt").version() >= (3, 14)


def test_casadis_ipopt_has_limits_a_log_and_checked_options(without_cyipopt, capfd):
    assert condition(hs71(), max_iter=2) == Condition.maxIterations
    assert condition(hs71(), time_limit=0) == Condition.maxTimeLimit
    solved(hs71(), "mlfp_ipopt", tee=True)
    assert "Optimal Solution Found" in capfd.readouterr().out
    with pytest.raises(ValueError, match="Did you mean 'mu_strategy'"):
        condition(hs71(), mu_stratgy="adaptive")


def test_a_domain_error_shortens_the_step_and_a_bug_is_raised(either_library):
    m = calling(lambda x: x - pyo.log(x))
    solved(m, "mlfp_ipopt")
    assert m.x.value == approx(1)
    with pytest.raises(KeyError, match="bug"):
        condition(calling(lambda x: x if x == 5 else {}["bug"]))


def test_ctrl_c_keeps_the_last_iterate(either_library):
    def function(x):
        if x != 5:
            signal.raise_signal(signal.SIGINT)
        return x - pyo.log(x)

    m = calling(function)
    assert (condition(m), m.x.value) == (Condition.resourceInterrupt, 5)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_missing_ipopt_is_explained(without_cyipopt, monkeypatch, tmp_path):
    monkeypatch.setattr(casadi, "__file__", str(tmp_path / "__init__.py"))
    monkeypatch.setattr(library, "_from_casadi", library._from_casadi.__wrapped__)
    solver = pyo.SolverFactory("mlfp_ipopt")
    assert not solver.available(exception_flag=False)
    with pytest.raises(ImportError, match=r"pip install .pyomo_mlfp\[ipopt-wheel\]"):
        solver.solve(hs71())


def test_the_ph_of_a_strong_base(either_library):
    m = pyo.ConcreteModel()
    m.h, m.oh = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.water = pyo.Constraint(expr=m.h * m.oh == 1e-14)
    m.charge = pyo.Constraint(expr=m.h + 0.01 == m.oh)
    solved(m, "mlfp_ipopt")
    assert m.h.value == approx(1e-12, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("of_y", "of_row", "of_cost"),
    [(1e9, 1, 1), (1e-9, 1, 1), (6e23, 1, 1), (1, 6e23, 1), (1, 1e-14, 1), (1, 1, 1e-12)],
)
@pytest.mark.parametrize("is_bounded", [True, False])
def test_the_answer_is_the_same_in_any_units(of_y, of_row, of_cost, is_bounded):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1), initialize=0)
    m.y = pyo.Var(bounds=(0, 5 * of_y if is_bounded else None), initialize=0)
    m.limit = pyo.Constraint(expr=of_row * (m.x + m.y / of_y) <= 2 * of_row)
    m.cost = pyo.Objective(expr=of_cost * ((m.x - 0.5) ** 2 + (m.y / of_y - 2) ** 2))
    solved(m, "mlfp_ipopt")
    assert (m.x.value, m.y.value / of_y) == approx((0.25, 1.75), abs=1e-4)


def test_a_trace_of_a_weak_acid():
    m = pyo.ConcreteModel()
    m.ion, m.acid = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.equilibrium = pyo.Constraint(expr=m.ion**2 == 1e-10 * m.acid)
    m.balance = pyo.Constraint(expr=m.ion + m.acid == 1e-5)
    solved(m, "mlfp_ipopt")
    assert m.ion.value == approx((pyo.sqrt(1e-20 + 4e-15) - 1e-10) / 2, rel=1e-4, abs=0)


def test_a_tiny_row_that_cannot_hold_is_not_optimal():
    m = hs71()
    m.trace = pyo.Constraint(expr=1e-12 * m.x[0] ** 2 >= 1e-10)
    assert condition(m) == Condition.infeasible


def test_an_optimum_at_zero_passes_the_check_on_every_solve(capfd):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, None), initialize=1)
    m.no_flow = pyo.Constraint(expr=m.x[0] * m.x[1] == m.x[2])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    for _ in range(3):
        solved(m, "mlfp_ipopt", tee=True)
        assert capfd.readouterr().out.count("EXIT") == 1
        assert m.cost() == approx(0, abs=1e-7)


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize("is_block", [False, True])
def test_a_row_whose_terms_cancel_at_the_optimum_passes_the_check(hessian, is_block):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(2), initialize=0), pyo.Var()
    if is_block:
        m.net = SurrogateBlock(bowl([-2, 0.3]), inputs=m.x)
    distance = m.net.outputs[0] if is_block else (m.x[0] + 2) ** 2 + (m.x[1] - 0.3) ** 2
    m.distance = pyo.Constraint(expr=m.y == distance)
    m.cost = pyo.Objective(expr=m.y)
    for _ in range(2):
        solved(m, "mlfp_ipopt", options={"hessian": hessian})
        assert values(m.x) == approx([-2, 0.3], abs=1e-5)


def test_one_scaling_factor_does_not_switch_off_the_scaling_of_the_rest():
    iterations = []
    for has_factor in (False, True):
        m = hs71()
        m.cost.expr *= 1e9
        m.sphere.set_value(1e7 * m.sphere.body == 4e8)
        if has_factor:
            m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
            m.scaling_factor[m.x[0]] = 1
        iterations.append(solved(m, "mlfp_ipopt").solver.iterations)
    assert iterations[0] == iterations[1]


@pytest.mark.parametrize(("of_x", "of_y"), [(1e23, 1e-9), (1e23, 1e23), (1e-12, 1e-12)])
def test_an_lp_in_odd_units(of_x, of_y):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    x, y = m.x / of_x, m.y / of_y
    m.first = pyo.Constraint(expr=1e-9 * (x + 2 * y) >= 4e-9)
    m.second = pyo.Constraint(expr=3 * x + y >= 6)
    m.cost = pyo.Objective(expr=1e-12 * (x + y))
    solved(m, "mlfp_ipopt")
    assert (x(), y()) == approx((1.6, 1.2), rel=1e-4)


def test_a_row_that_binds_at_a_trace():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, None))
    m.product = pyo.Constraint(expr=m.x[0] * m.x[1] >= 1e-20)
    m.cost = pyo.Objective(expr=m.x[0] + 4 * m.x[1])
    solved(m, "mlfp_ipopt")
    assert values(m.x) == approx([2e-10, 5e-11], rel=1e-3, abs=0)


@pytest.mark.parametrize("limit", [1e-12, 3e25])
def test_a_tiny_limit_is_kept_and_a_huge_one_is_no_divergence(our_solver, limit):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.limit = pyo.Constraint(expr=m.x / max(limit, 1) <= min(limit, 1))
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    solved(m, our_solver)
    assert m.x.value / limit == approx(1, rel=1e-4)


def test_a_steep_valley_hides_no_flat_one():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.cost = pyo.Objective(expr=(m.x / 1e12 - 1) ** 2 + (1e9 * m.y - 0.4) ** 2)
    solved(m, "mlfp_ipopt")
    assert m.x.value == approx(1e12, rel=1e-4)


def test_a_square_system_without_a_root_is_infeasible():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.root = pyo.Constraint(expr=m.x**2 == -1)
    assert condition(m) == Condition.infeasible
