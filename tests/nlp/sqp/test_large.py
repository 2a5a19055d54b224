"""Programs for which a dense matrix of all variables, or all rows, is out of the question."""

import tracemalloc

import casadi
import numpy as np
import pytest
from casadi import sumsqr
from numpy import inf
from scipy.linalg import solve_banded

from pyomo_mlfp.nlp.program import Status
from tests.nlp.sqp.programs import FormulaPoint, Formulas, solve


@pytest.mark.parametrize("hessian", ["exact", "bfgs"])
def test_memory_is_linear_in_the_size(hessian):
    n = 4000
    targets = np.sin(np.arange(n))

    def objective(x):
        return sumsqr(x - targets) + sumsqr(x[1:] - x[:-1])

    program = Formulas(objective, np.zeros(n), sparse=True)
    tracemalloc.start()
    solution = solve(program, hessian=hessian)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    bands = np.array([-np.ones(n), np.r_[2, np.full(n - 2, 3), 2], -np.ones(n)])
    np.testing.assert_allclose(solution.x, solve_banded((1, 1), bands, targets), atol=1e-7)
    assert peak < 8 * n * n / 4


def test_an_ill_conditioned_boundary_value_problem():
    n = 2000
    times = np.linspace(0, 1, n)

    def rows(x):
        curvature = (x[2:] - 2 * x[1:-1] + x[:-2]) * (n - 1) ** 2
        return [(0, curvature - 6 * x[1:-1] ** 2, 0), (1, x[0], 1), (0.25, x[-1], 0.25)]

    solution = solve(Formulas(lambda x: 0, np.ones(n), rows, sparse=True))
    assert solution.status is Status.OPTIMAL
    assert solution.iterations <= 8
    np.testing.assert_allclose(solution.x, (1 + times) ** -2, atol=1e-6)


def test_a_convex_fit_whose_constraints_are_nearly_dependent():
    """CUTEst's LISWET1. The best convex fit to these concave data is their regression line."""
    times = np.linspace(0, 1, 10_002)
    data = np.sqrt(times) + 0.1 * np.sin(np.arange(1, len(times) + 1))
    rows = lambda x: [(0, x[2:] - 2 * x[1:-1] + x[:-2], inf)]  # noqa: E731
    solution = solve(
        Formulas(lambda x: sumsqr(x - data) / 2, 0 * data, rows, sparse=True), max_iter=3
    )
    assert solution.status is Status.OPTIMAL
    np.testing.assert_allclose(solution.x, np.polyval(np.polyfit(times, data, 1), times), atol=1e-3)


@pytest.mark.parametrize(("radius", "status"), [(1, Status.OPTIMAL), (-1, Status.INFEASIBLE)])
def test_thousands_of_rows_on_two_variables(radius, status):
    angles = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    solution = solve(Formulas(lambda x: -x[0], [5, 5], lambda x: [(-inf, normals @ x, radius)]))
    assert solution.status is status
    assert solution.x[0] == pytest.approx(max(radius, 0), abs=1e-6)


class Simulated(Formulas):
    """Controls, then states that `at` computes from them."""

    def __init__(self, steps, *, simulate):
        def rows(x):
            controls, states = x[:steps], x[steps:]
            before = casadi.vertcat(0, states[:-1])
            return [(0, states - self.step(before, controls), 0), (-0.6, states, 0.6)]

        def objective(x):
            return sumsqr(x[steps:] - np.sin(np.arange(steps) / 5)) + 0.1 * sumsqr(x[:steps])

        limits = np.repeat([0.3, inf], steps)
        super().__init__(objective, np.zeros(2 * steps), rows, -limits, limits, sparse=True)
        self.dependent[steps:] = self.defining[:steps] = simulate

    @staticmethod
    def step(state, control):
        return 0.9 * state - 0.1 * state**3 + control

    def at(self, x, near=None):
        x, state = x.copy(), 0.0
        for time, column in enumerate(np.flatnonzero(self.dependent)):
            x[column] = state = self.step(state, x[time])
        return FormulaPoint(self, x)


def test_dependent_variables_give_the_same_solution():
    simulated, plain = (solve(Simulated(200, simulate=simulate)) for simulate in (True, False))
    assert simulated.status is plain.status is Status.OPTIMAL
    assert simulated.iterations <= 8
    np.testing.assert_allclose(simulated.x, plain.x, atol=1e-7)
    np.testing.assert_allclose(simulated.multipliers, plain.multipliers, atol=1e-6)
