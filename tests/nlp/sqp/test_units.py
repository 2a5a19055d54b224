"""Answers and verdicts that must not depend on the units of a model, asked through Pyomo."""

import math

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pyomo_mlfp  # noqa: F401
from pyomo_mlfp.nlp.program import Status
from tests.nlp.sqp.programs import Formulas, solve

AVOGADRO = 6.022e23


def verdict(model, **options):
    results = pyo.SolverFactory("mlfp").solve(model, options=options)
    return str(results.solver.termination_condition)


def model_of(**variables):
    """Each variable is given as `(lower, start, upper)`."""
    model = pyo.ConcreteModel()
    for name, (lower, start, upper) in variables.items():
        model.add_component(name, pyo.Var(bounds=(lower, upper), initialize=start))
    model.rows = pyo.ConstraintList()
    return model


@pytest.mark.parametrize("start", [None, 1])
@pytest.mark.parametrize("product", [1e-14, 1e-22])
@pytest.mark.parametrize("form", ["equality", "difference", "inequality"])
def test_a_trace_quantity_is_found(form, product, start):
    m = model_of(h=(0, start, 1), oh=(0, start, 1), dose=(0, start, 1))
    m.rows.add(m.h + m.dose == m.oh)
    m.constant = pyo.Var(initialize=product)
    m.constant.fix()
    m.rows.add(
        {
            "equality": m.h * m.oh == product,
            "difference": m.h * m.oh - m.constant == 0,
            "inequality": m.h * m.oh >= product,
        }[form]
    )
    m.cost = pyo.Objective(expr=(m.dose - 0.01) ** 2 + m.h)
    assert verdict(m) == "optimal"
    assert m.dose.value == pytest.approx(0.01)
    assert (
        1 - 1e-6
        <= m.h.value * m.oh.value / product
        <= (math.inf if form == "inequality" else 1 + 1e-6)
    )


@pytest.mark.parametrize("constant", [0.0, 1e-36])
def test_a_trace_far_below_the_rounding_errors_of_the_start(constant, sparse):
    def rows(x):
        return [
            (0, x[0] + x[2] - x[1], 0),
            (1e-36 - constant, x[0] * x[1] - constant, 1e-36 - constant),
        ]

    program = Formulas(lambda x: (x[2] - 0.01) ** 2, [1, 1, 1], rows, 0, 1, sparse=sparse)
    assert solve(program).x[0] == pytest.approx(1e-34, rel=1e-5, abs=0)


def test_trace_species_at_the_minimum_of_the_gibbs_energy():
    energies = np.array([0, 20, 40])
    gibbs = lambda n: casadi.dot(n, energies + casadi.log(n))  # noqa: E731
    solution = solve(Formulas(gibbs, [0.3] * 3, lambda n: [(1, casadi.sum1(n), 1)], 1e-30))
    assert solution.status is Status.OPTIMAL
    np.testing.assert_allclose(solution.x, np.exp(-energies), rtol=1e-5)


def test_a_product_of_two_trace_quantities():
    rows = lambda x: [(1e-20, x[0] * x[1], np.inf)]  # noqa: E731
    solution = solve(Formulas(lambda x: x[0] + 4 * x[1], [1, 1], rows, 0))
    assert solution.status is Status.OPTIMAL
    np.testing.assert_allclose(solution.x, [2e-10, 5e-11], rtol=1e-5)


@pytest.mark.parametrize("bound", [0.0, -1e-14])
def test_a_square_that_is_slightly_negative_is_infeasible(bound):
    rows = lambda x: [(bound, x[0] ** 2 + (1e-14 + bound), bound)]  # noqa: E731
    assert solve(Formulas(lambda x: 0, [1], rows)).status is Status.INFEASIBLE


def test_a_slope_hidden_by_a_large_objective_is_not_taken_for_noise():
    def objective(x):
        return 1e6 * (1 + casadi.sumsqr(x[1:] - 2) + (x[0] / 1e6 - 0.3) ** 2)

    solution = solve(Formulas(objective, [1] * 5), hessian="bfgs")
    assert solution.status is Status.OPTIMAL
    assert solution.x[0] == pytest.approx(3e5, rel=1e-4)


def test_an_equilibrium_of_trace_quantities_alone():
    m = model_of(acid=(0, 0.5, 1), ion=(0, 0.5, 1), x=(0, 0.5, 1))
    m.rows.add(m.ion**2 == 1e-10 * m.acid)
    m.rows.add(m.ion + m.acid == 1e-6)
    m.cost = pyo.Objective(expr=(m.x - 0.3) ** 2)
    assert verdict(m) == "optimal"
    assert m.ion.value == pytest.approx((math.sqrt(1e-20 + 4e-16) - 1e-10) / 2, rel=1e-6, abs=0)


def test_a_trace_quantity_that_its_bound_forbids_is_infeasible():
    m = model_of(h=(1e-10, 0.5, 1), oh=(0.01, 0.5, 1), x=(0, 0.5, 1))
    m.rows.add(m.h * m.oh == 1e-14)
    m.cost = pyo.Objective(expr=(m.x - 0.3) ** 2 + m.oh)
    assert verdict(m) == "infeasible"


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
@pytest.mark.parametrize(("start", "has_bound"), [(0, True), (1, False)])
@pytest.mark.parametrize("unit", [1e-12, 1e9, AVOGADRO])
def test_one_variable_in_other_units(unit, start, has_bound, hessian):
    others = {name: (0, 1, 1) for name in "abc"}
    m = model_of(y=(0, min(start, unit), 5 * unit if has_bound else None), **others)
    m.cost = pyo.Objective(
        expr=(m.y / unit - 2) ** 2 + sum((v - 0.5) ** 2 for v in (m.a, m.b, m.c))
    )
    assert verdict(m, hessian=hessian) == "optimal"
    assert (m.y.value / unit, m.a.value) == pytest.approx((2, 0.5), rel=1e-5)


@pytest.mark.parametrize("unit", [1e12, AVOGADRO])
def test_large_variables_that_equations_tie_together(unit):
    m = model_of(x=(0, 1, 1), y=(0, 1, None), z=(0, 1, None), w=(0, 1, None), cost=(None, 1, None))
    m.rows.add(m.y == m.z)
    m.rows.add(m.z == m.w)
    m.rows.add(m.cost >= (m.x - 0.5) ** 2 + (m.y / unit - 2) ** 2)
    m.objective = pyo.Objective(expr=m.cost)
    assert verdict(m) == "optimal"
    assert m.w.value / unit == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("unit", [1e12, AVOGADRO])
def test_a_feasible_linear_program_is_solved(unit, start):
    m = model_of(x=(0, start, 1), y=(0, start, 5 * unit))
    m.rows.add(m.x + m.y / unit >= 2)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y / unit)
    assert verdict(m) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(3)


@pytest.mark.parametrize("limit", ["bound", "row", "objective"])
def test_molecules_are_not_unbounded(limit):
    m = model_of(n=(1, 1, 10 * AVOGADRO if limit == "bound" else None))
    if limit == "row":
        m.rows.add(m.n <= 10 * AVOGADRO)
    free_energy = m.n * (pyo.log(m.n / (10 * AVOGADRO)) - 1)
    m.cost = pyo.Objective(expr=free_energy if limit == "objective" else -m.n)
    assert verdict(m) == "optimal"
    assert m.n.value == pytest.approx(10 * AVOGADRO)


exponents = st.lists(st.integers(-12, 12).map(lambda k: 10.0**k), min_size=5, max_size=5)


@settings(max_examples=20, phases=[Phase.generate])
@given(exponents, st.sampled_from(["optimal", "infeasible", "unbounded"]), st.booleans())
def test_no_verdict_depends_on_the_units(factors, expected, from_zero):
    of_x, of_y, of_first, of_second, of_cost = factors
    m = model_of(
        x=(0, 0 if from_zero else 3 * of_x, None), y=(None, 0 if from_zero else of_y, None)
    )
    x, y = m.x / of_x, m.y / of_y
    m.rows.add(of_first * (x + y) >= of_first * (3 if expected == "infeasible" else 0.5))
    if expected == "unbounded":
        m.rows.add(of_second * y**2 <= of_second * 2)
    else:
        m.rows.add(of_second * (x**2 + y**2) <= of_second * 2)
    m.cost = pyo.Objective(expr=-of_cost * (x + y))
    assert verdict(m) == expected
    assert expected != "optimal" or (x(), y()) == pytest.approx((1, 1), rel=1e-6)
