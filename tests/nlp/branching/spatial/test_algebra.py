"""Whole solves of algebraic models whose optima are known."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.gdp import Disjunction

from tests.nlp.branching.spatial.solving import model_on, point_of, proved


@settings(max_examples=5)
@given(st.lists(st.floats(-4, 4), min_size=3, max_size=3), st.sampled_from([1e-2, 1e-6]))
def test_a_needle_in_a_bowl(place, width):
    m = model_on([-5] * 3, [5] * 3)
    distance = sum(((x - c) / width) ** 2 for x, c in zip(m.x.values(), place, strict=True))
    m.cost = pyo.Objective(expr=sum(x**2 for x in m.x.values()) - 100 * pyo.exp(-distance))
    proved(m, np.dot(place, place) - 100, gap=1e-3)
    assert point_of(m) == pytest.approx(place, abs=width)


def test_a_sliver_of_feasible_points():
    m = model_on([-5, -5], [5, 5])
    m.inside = pyo.Constraint(expr=pyo.exp(-1e6 * ((m.x[0] - 1) ** 2 + (m.x[1] + 2) ** 2)) >= 0.5)
    m.cost = pyo.Objective(expr=m.x[0])
    assert proved(m, gap=1e-7) == pytest.approx(1 - math.sqrt(math.log(2) / 1e6), abs=1e-6)


def test_haverlys_pooling_problem():
    m = model_on([0] * 7, [300, 300, 100, 200, 100, 200, 3])
    a, b, cx, cy, px, py, sulphur = m.x.values()
    m.rows = pyo.ConstraintList()
    for row in (
        a + b == px + py,
        3 * a + b == sulphur * (px + py),
        px + cx <= 100,
        py + cy <= 200,
        sulphur * px + 2 * cx <= 2.5 * (px + cx),
        sulphur * py + 2 * cy <= 1.5 * (py + cy),
    ):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=6 * a + 16 * b + 10 * (cx + cy) - 9 * (px + cx) - 15 * (py + cy))
    assert proved(m, -400, gap=1e-2) == pytest.approx(-400)


def test_the_best_root_of_a_square_system():
    """Himmelblau's function has four zeros."""
    m = model_on([-5, -5], [5, 5])
    m.first = pyo.Constraint(expr=(m.x[0] ** 2 + m.x[1]) ** 3 == 11**3)
    m.second = pyo.Constraint(expr=(m.x[0] + m.x[1] ** 2) ** 3 == 7**3)
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1], sense=pyo.maximize)
    assert proved(m, 5) == pytest.approx(5)


def test_variables_without_bounds_get_them_from_the_rows():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    m.product, m.worst = pyo.Var(), pyo.Var()
    m.budget = pyo.Constraint(expr=m.x[0] + m.x[1] <= 4)
    m.definition = pyo.Constraint(expr=2 * m.product == 2 * m.x[0] * m.x[1])
    m.first = pyo.Constraint(expr=m.worst >= -m.product)
    m.second = pyo.Constraint(expr=m.worst >= m.x[0] - 4)
    m.cost = pyo.Objective(expr=m.worst)
    assert proved(m, -3) == pytest.approx(-3)


def test_integers_against_enumeration():
    def cost(a, b, c, sin):
        return sin(a * b) * c + (a - 0.3 * c) ** 2 / 9 + (-1) ** b

    m = model_on([-6, 0, 1], [6, 9, 8])
    for x in m.x.values():
        x.domain = pyo.Integers
    m.tenths = pyo.Constraint(expr=0.1 * m.x[0] + 0.1 * m.x[2] == 0.3)
    m.cost = pyo.Objective(expr=cost(*m.x.values(), pyo.sin))
    best = min(cost(3 - c, b, c, math.sin) for b, c in product(range(10), range(1, 9)))
    assert proved(m, best, gap=0) == pytest.approx(best)


def test_a_disjunct_may_be_undefined_where_another_is_chosen():
    m = model_on([-2, -9], [2, 9])
    x, y = m.x.values()
    m.choice = Disjunction(
        expr=[[y == pyo.sqrt(x - 1)], [y == pyo.log(3 + x) - 2 * x**2 + 1, x <= 0]]
    )
    m.cost = pyo.Objective(expr=y + x)
    assert proved(m, -9) == pytest.approx(-9)


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda x: x * pyo.log(x), -1 / math.e),
        (lambda x: pyo.sqrt(x - 1) - 0.1 * x, -0.1),
        (lambda x: x**0.6 - 0.5 * x, 0),
        (lambda x: pyo.Expr_if(x > 0, 1 - 0.4 * x, 0), 0),
        (lambda x: pyo.ceil(x) - 0.9 * x - 0.3 * pyo.floor(x), -0.4),
        (lambda x: abs(x - 0.3), 0),
    ],
)
def test_edges_of_domains_and_jumps(cost, least):
    m = model_on([0], [2])
    m.cost = pyo.Objective(expr=cost(m.x[0]))
    assert proved(m, least) == pytest.approx(least, abs=1e-5)


def test_a_branch_may_be_undefined_where_it_is_not_taken():
    m = model_on([0], [2])
    x = m.x[0]
    m.cost = pyo.Objective(expr=pyo.Expr_if(x >= 1, pyo.sqrt(x - 1) + 1, -pyo.sqrt(1 - x)))
    problem = pyo.SolverFactory("mlfp_global").solve(m).problem
    assert [problem.lower_bound, problem.upper_bound] == pytest.approx([-1, -1], abs=1e-4)


def test_a_variable_that_nothing_reads_must_still_have_a_value():
    m = model_on([-1], [2])
    m.root = pyo.Var()
    m.definition = pyo.Constraint(expr=m.root == pyo.sqrt(m.x[0] - 0.25))
    m.cost = pyo.Objective(expr=m.x[0])
    assert proved(m, 0.25) == pytest.approx(0.25, abs=1e-5)


def test_a_knapsack_with_a_huge_penalty():
    rng = np.random.default_rng(0)
    values, weights = rng.uniform(1, 2, (2, 14))
    m = model_on([0] * 14, [1] * 14)
    m.x.domain, m.excess = pyo.Binary, pyo.Var(bounds=(0, 10))
    m.room = pyo.Constraint(expr=weights @ list(m.x.values()) <= 9 + m.excess)
    m.cost = pyo.Objective(expr=1e8 * m.excess - values @ list(m.x.values()))
    choices = np.array(list(product((0, 1), repeat=14)))
    best = -(choices @ values)[choices @ weights <= 9].max()
    assert proved(m, best, gap=1e-3) == pytest.approx(best, abs=1e-3)


def test_a_model_without_an_objective_or_without_a_free_input():
    m = model_on([-3], [3])
    m.y = pyo.Var()
    m.wave = pyo.Constraint(expr=m.y == m.x[0] * pyo.sin(5 * m.x[0]))
    m.high = pyo.Constraint(expr=m.y >= 2.8)
    solver = pyo.SolverFactory("mlfp_global")
    pyo.assert_optimal_termination(solver.solve(m))
    assert m.x[0].value * math.sin(5 * m.x[0].value) >= 2.8 - 1e-7
    m.x[0].fix(2.84)
    pyo.assert_optimal_termination(solver.solve(m))
    m.x[0].fix(1)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
