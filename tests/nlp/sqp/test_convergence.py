"""Problems with known solutions, each hard in its own way."""

import casadi
import numpy as np
import pytest
from casadi import exp, log, sqrt, sumsqr
from hypothesis import given
from hypothesis import strategies as st
from numpy import inf
from scipy.optimize import linprog

from pyomo_mlfp.nlp.program import Status
from tests.nlp.sqp.programs import HS71_SOLUTION, Formulas, hs71, rosenbrock, solve


def case(optimum, most_iterations, *arguments, **bounds):
    return optimum, most_iterations, arguments, bounds


def product(x):
    return x[0] * x[1] * x[2]


CASES = {
    "curved valley": case(0, 30, rosenbrock, [-1.2, 1]),
    "wild start": case(0, 150, lambda x: sumsqr(x - 1) + sumsqr(x - 1) ** 2, [1e8, -1e7]),
    "steep start": case(1, 90, lambda x: exp(x[0]) - x[0], [60]),
    "far solution": case(0, 15, lambda x: (x[0] / 1e7 - 1) ** 2, [0]),
    "singular Hessian": case(0, 30, lambda x: (x[0] - 1) ** 4 + (x[0] - x[1]) ** 2, [3, 0]),
    "steep in one variable": case(0, 20, lambda x: 1e10 * x[0] + (x[1] - 1) ** 2, [1, 5], lower=0),
    "steep penalty that must be paid": case(
        1,
        8,
        lambda x: 1e7 * (x[0] - 1) + (x[1] - 2) ** 2,
        [0, 0],
        lambda x: [(2, x[0] + x[1], inf)],
        lower=0,
        upper=[inf, 1],
    ),
    "Maratos": case(
        -1, 4, lambda x: 2 * (sumsqr(x) - 1) - x[0], [0.96, 0.28], lambda x: [(1, sumsqr(x), 1)]
    ),
    "concave across the constraint": case(
        -10, 5, lambda x: x[0] ** 2 - 10 * x[1] ** 2, [0.3, 0.5], lambda x: [(-1, x[1], 1)]
    ),
    "start on a saddle": case(-1, 12, lambda x: x[0] ** 2 + x[1] ** 4 - 2 * x[1] ** 2, [0, 0]),
    "led to a saddle": case(-1, 30, lambda x: x[0] ** 2 + x[1] ** 4 - 2 * x[1] ** 2, [1, 0]),
    "start on a constrained maximum": case(
        -1, 15, lambda x: x[0], [1, 0], lambda x: [(1, sumsqr(x), 1)]
    ),
    "saddle in a corner": case(-1, 5, lambda x: -x[0] * x[1], [0, 0], lower=0, upper=1),
    "flat start": case(
        -1, 12, lambda x: -product(x), [0, 0, 0], lambda x: [(-inf, casadi.sum1(x), 3)], lower=0
    ),
    "constraint gradient vanishes": case(
        -(2**0.5), 20, lambda x: x[0] + x[1], [0, 0], lambda x: [(1, sumsqr(x), 1)]
    ),
    "constraint flat to second order": case(
        3, 20, casadi.sum1, [0, 0, 0], lambda x: [(1, product(x), inf)], lower=0
    ),
    "Waechter and Biegler": case(
        1,
        15,
        lambda x: x[0],
        [-2, 3, 1],
        lambda x: [(1, x[0] ** 2 - x[1], 1), (0.5, x[0] - x[2], 0.5)],
        lower=[-inf, 0, 0],
    ),
    "repeated equality": case(
        0.5, 3, sumsqr, [3, 0], lambda x: [(1, x[0] + x[1], 1), (2, 2 * x[0] + 2 * x[1], 2)]
    ),
    "equality repeated in another form": case(
        -(2**0.5),
        60,
        lambda x: x[0] + x[1],
        [1, -2],
        lambda x: [(1, sumsqr(x), 1), (0, (sumsqr(x) - 1) * (2 + x[0] ** 2), 0)],
    ),
    "more equalities than variables": case(
        3,
        20,
        lambda x: x[0] + x[1],
        [3, 5],
        lambda x: [(5, sumsqr(x), 5), (2, x[0] * x[1], 2), (9, x[0] + x[1] ** 3, 9)],
    ),
    "complementarity": case(
        1, 30, lambda x: sumsqr(x - 1), [2, 0.5], lambda x: [(-inf, x[0] * x[1], 0)], lower=0
    ),
    "entropy from zero": case(
        -np.log(1 + np.exp(-12) + np.exp(-1)),
        25,
        lambda x: casadi.dot(x, log(x) + np.array([0, 12, 1])),
        [0, 0, 0],
        lambda x: [(1, casadi.sum1(x), 1)],
        lower=0,
    ),
    "root at its bound": case(0, 20, lambda x: sqrt(x[0]) + (x[1] - 2) ** 2, [1, 0], lower=0),
    "step into a logarithm's pole": case(1, 12, lambda x: x[0] - log(x[0]), [30]),
    "logarithm of a start at zero": case(1, 15, lambda x: x[0] - log(x[0]), [0]),
    "no objective": case(0, 8, lambda x: 0, [3, 1], lambda x: [(1, sumsqr(x), 1)]),
    "equal bounds": case(4, 10, rosenbrock, [0, 0], lower=[3, -inf], upper=[3, inf]),
}


SPARSE_BFGS = ["curved valley", "Maratos", "flat start", "entropy from zero", "equal bounds"]
RUNS = [
    *((name, "exact", sparse) for name in CASES for sparse in (False, True)),
    *((name, "bfgs", False) for name in CASES),
    *((name, "bfgs", True) for name in SPARSE_BFGS),
]


@pytest.mark.parametrize(("name", "hessian", "sparse"), RUNS)
def test_reaches_the_known_optimum(name, hessian, sparse):
    optimum, most_iterations, arguments, bounds = CASES[name]
    program = Formulas(*arguments, **bounds, sparse=sparse)
    solution = solve(program, hessian=hessian, max_iter=300)
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(optimum, abs=1e-6)
    assert solution.violation <= 1e-7
    assert hessian == "bfgs" or solution.iterations <= most_iterations
    assert all((program.lower <= x).all() and (x <= program.upper).all() for x in program.visited)


@given(st.lists(st.integers(-12, 12), min_size=3, max_size=3), st.integers(0, 1000))
def test_units_do_not_matter(exponents, seed):
    objective_factor, *row_factors = 10.0 ** np.array(exponents)
    units = 10.0 ** np.random.default_rng(seed).integers(-6, 7, 4)
    solution = solve(hs71(objective_factor, row_factors, units))
    assert solution.status is Status.OPTIMAL
    assert solution.feasible
    assert solution.iterations <= 20
    np.testing.assert_allclose(solution.x / units, HS71_SOLUTION, rtol=1e-6)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_a_wild_start_does_not_loosen_the_test(factor):
    solution = solve(Formulas(lambda x: factor * rosenbrock(x), [-100, 1e4]))
    assert solution.status is Status.OPTIMAL
    np.testing.assert_allclose(solution.x, 1, atol=1e-4)


def test_the_users_scaling_factors_set_the_tolerance():
    def error(objective_scale):
        program = Formulas(lambda x: x[0] ** 4, [1])
        program.objective_scale = objective_scale
        return 4 * abs(solve(program).x[0]) ** 3 * objective_scale

    assert 1e-9 < error(1e-4) <= 1e-8
    assert 1e-9 < error(1e6) <= 1e-8


@given(st.integers(0, 10_000), st.booleans())
def test_linear_programs_agree_with_highs(seed, sparse):
    random = np.random.default_rng(seed)
    cost, rows = random.normal(size=6), random.normal(size=(5, 6))
    limits = rows @ random.uniform(0, 10, 6) + [0, 0, 1, 1, 1]
    expected = linprog(cost, rows[2:], limits[2:], rows[:2], limits[:2], bounds=(0, 100))

    def constraints(x):
        excess = rows @ x - limits
        return [(0, excess[:2], 0), (-inf, excess[2:], 0)]

    program = Formulas(
        lambda x: casadi.dot(cost, x), np.zeros(6), constraints, 0, 100, sparse=sparse
    )
    solution = solve(program)
    assert solution.status is Status.OPTIMAL
    np.testing.assert_allclose(solution.x, expected.x, atol=1e-8)
    marginals = np.concatenate([expected.eqlin.marginals, expected.ineqlin.marginals])
    np.testing.assert_allclose(solution.multipliers, -marginals, atol=1e-7)
    reduced_costs = expected.lower.marginals + expected.upper.marginals
    np.testing.assert_allclose(solution.bound_multipliers, -reduced_costs, atol=1e-7)


def test_a_fixed_variable_has_its_multiplier(sparse):
    program = Formulas(
        sumsqr, [0, 0], lambda x: [(5, x[0] + x[1], 5)], [2, 0], [2, 9], sparse=sparse
    )
    solution = solve(program)
    # The optimum is a**2 + (b - a)**2, at a = 2 and b = 5.
    np.testing.assert_allclose(solution.multipliers, [-6])
    np.testing.assert_allclose(solution.bound_multipliers, [2, 0])


def test_a_warm_start_finishes_at_once(sparse):
    first, program = solve(hs71(sparse=sparse)), hs71(sparse=sparse)
    program.start = first.x
    assert solve(program, first.multipliers).iterations == 0
    program.constraint_lower[0] *= 1.02
    second = solve(program, first.multipliers)
    assert second.status is Status.OPTIMAL
    assert second.iterations <= 3


def test_a_reactor_is_not_left_shut_down():
    """Van de Vusse's, as in Pyomo's grey-box examples; no flow at all is a KKT point too."""

    def balances(x):
        flow, feed, a, b, c, d = (x[i] for i in range(6))
        first, second, third = 5 / 6 * a, 5 / 3 * b, a**2 / 6000
        return [
            (1e4, feed, 1e4),
            (0, flow * (feed - a) - first - 2 * third, 0),
            (0, first - second - flow * b, 0),
            (0, second - flow * c, 0),
            (0, third - flow * d, 0),
        ]

    solution = solve(Formulas(lambda x: -x[3] / (x[2] + x[4] + x[5]), np.ones(6), balances, 0))
    assert solution.status is Status.OPTIMAL
    assert solution.x[0] == pytest.approx(1.26541996, abs=1e-5)
