"""Programs that are not smooth."""

import casadi
import numpy as np
import pytest
from casadi import fabs, fmax, if_else, sumsqr
from numpy import inf
from scipy.optimize import linprog

from pyomo_mlfp.nlp.program import Status
from tests.nlp.sqp.programs import Formulas, rosenbrock, solve


def diamond(x):
    return fabs(x[0]) + fabs(x[1])


def tree(x):
    return if_else(x[0] <= 1, if_else(x[1] <= 2, -x[0] - 3 * x[1], 5 - x[1]), 4 - x[0]) + x[2] ** 2


CASES = {
    "absolute value": ([2**0.5], "kink", lambda x: fabs(x[0] ** 2 - 2), [2]),
    "sharp valley": (
        [1, 1],
        "kink",
        lambda x: 10 * fabs(x[0] - x[1]) + fmax(x[0], 3 - 2 * x[0]),
        [-2, 1],
    ),
    "curved ridge": ([1, 1], "", lambda x: fabs(x[1] - x[0] ** 2) + (1 - x[0]) ** 2, [-1, 2]),
    "corner of an inequality": (
        [1, 0],
        "kink",
        lambda x: -2 * x[0] - x[1],
        [-3, 2],
        lambda x: [(-inf, diamond(x), 1)],
    ),
    "corner of an equality": (
        [1, 0],
        "kink",
        lambda x: -2 * x[0] - x[1],
        [0.2, 2],
        lambda x: [(1, diamond(x), 1)],
    ),
    "kink out of the way": ([1, 1], "", lambda x: rosenbrock(x) + fmax(x[0] - 5, 0), [-1.2, 1]),
    "leaf of a tree": ([1, 2, 0], "jump", tree, [-1, -0.7, 1]),
}


@pytest.mark.parametrize(
    ("name", "sparse"),
    [*((name, False) for name in CASES), ("corner of an equality", True), ("leaf of a tree", True)],
)
def test_stops_at_the_minimum_and_says_where(name, sparse):
    expected, place, *arguments = CASES[name]
    solution = solve(Formulas(*arguments, lower=-3, upper=3, smooth=False, sparse=sparse))
    assert solution.status is Status.OPTIMAL
    np.testing.assert_allclose(solution.x, expected, atol=1e-6 if place else 1e-4)
    assert place in solution.message
    assert solution.iterations <= (15 if place else 80)


@pytest.mark.parametrize("seed", range(10))
def test_a_convex_relu_network_agrees_with_its_linear_program(seed):
    random = np.random.default_rng(seed)
    weights, biases = random.normal(size=(30, 5)), random.normal(size=30)
    expected = linprog(
        np.repeat([0, 1], [5, 30]),
        np.hstack([weights, -np.eye(30)]),
        -biases,
        bounds=[(-2, 2)] * 5 + [(0, None)] * 30,
    )
    start = random.uniform(-2, 2, 5)
    network = lambda x: casadi.sum1(fmax(weights @ x + biases, 0))  # noqa: E731
    solution = solve(Formulas(network, start, lower=-2, upper=2, smooth=False))
    assert solution.status is Status.OPTIMAL
    assert solution.objective == pytest.approx(expected.fun, abs=1e-6)
    assert solution.iterations <= 40


def test_an_infeasible_kink():
    rows = lambda x: [(-inf, diamond(x - 0.3), -1)]  # noqa: E731
    solution = solve(Formulas(sumsqr, [2, 1], rows, smooth=False))
    assert solution.status is Status.INFEASIBLE
    assert solution.violation == pytest.approx(1, abs=1e-5)


def test_a_slanted_jump_stalls_soon():
    def objective(x):
        return sumsqr(x - np.array([2, 1])) + if_else(x[0] + x[1] <= 1, 0, 10)

    solution = solve(Formulas(objective, [0, -3], smooth=False))
    assert solution.status is Status.STALLED
    assert solution.x.sum() == pytest.approx(1)
    assert solution.iterations <= 30
