"""Links that supply no Hessian."""

import casadi
import numpy as np
import pytest
from casadi import exp, sumsqr
from scipy.optimize import minimize

from tests.nlp.problems import INF, link, optimum, problem


def rosenbrock(x):
    return 100 * sumsqr(x[1:] - x[:-1] ** 2) + sumsqr(1 - x[:-1])


@pytest.mark.parametrize("sparse", [False, True])
def test_a_link_without_a_hessian_keeps_the_exact_curvature_of_the_rest(sparse):
    def box(x):
        return [exp(x[0]) + x[1] ** 4 - x[0] * x[1], x[0] ** 2 + x[1] ** 2]

    def whole(curvature):
        return problem(
            lambda x: rosenbrock(x[:12]) + x[12],
            np.zeros(14),
            links=[link(box, [0, 11], [12, 13], curvature=curvature, sparse=sparse)],
            upper=[INF] * 13 + [1],
        )

    exact, estimated = optimum(whole(True)), optimum(whole(False))
    assert estimated.x == pytest.approx(exact.x, abs=1e-6)
    assert estimated.iterations <= exact.iterations + 8
    assert estimated.iterations < optimum(whole(False), hessian="bfgs").iterations


@pytest.mark.parametrize(("size", "sparse"), [(6, False), (400, True), (320, False)])
def test_wide_links_without_a_hessian(size, sparse):
    weights = np.linspace(1, 5, size)

    def cost(x):
        return casadi.dot(weights, exp(x)) - 3 * casadi.sum1(x)

    links = [link(lambda x: [cost(x)], np.arange(size), [size], curvature=False, sparse=sparse)]
    solution = optimum(problem(lambda x: x[size], np.zeros(size + 1), links=links))
    assert solution.x[:size] == pytest.approx(np.log(3 / weights), abs=1e-6)
    assert solution.iterations <= 40


def test_a_relu_link_ends_at_its_kink_beside_a_smooth_one():
    def kinked(x):
        return [3 * casadi.fmax(x[0] + x[1] - 1, 0) + 3 * casadi.fmax(1 - x[0] - x[1], 0)]

    def smooth(x):
        return [exp(x[0]) + (x[1] - 1) ** 2]

    links = [link(kinked, [0, 1], [2], curvature=False, smooth=False), link(smooth, [0, 1], [3])]
    solution = optimum(problem(lambda x: x[2] + x[3], [2, 2, 0, 0], links=links))
    along = minimize(lambda t: np.exp(t[0]) + t[0] ** 2, [0.0], tol=1e-10).x[0]
    assert solution.x[:2] == pytest.approx([along, 1 - along], abs=1e-5)
    assert solution.iterations <= 30
