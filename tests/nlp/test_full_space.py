import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array

from pyomo_mlfp.nlp.full_space import FullSpace
from tests.nlp.problems import link, problem


def formula(x):
    return [x[0] * x[1] * casadi.sin(x[2]), casadi.exp(x[0]) * x[1]]


@given(seed=st.integers(0, 1000), sparse=st.booleans())
def test_derivatives_match_those_of_the_written_out_model(seed, sparse):
    rng = np.random.default_rng(seed)
    inputs, outputs = rng.integers(0, 7, (2, 3)), np.array([[3, 4], [5, 6]])
    links = [link(formula, inputs, outputs, sparse=sparse)]
    space = FullSpace(
        problem(lambda x: x[0] * x[4], np.zeros(7), lambda x: [x[1] ** 3], links=links)
    )
    point, weights = rng.normal(size=7), rng.normal(size=5)

    x = casadi.SX.sym("x", 7)
    rows = [x[1] ** 3]
    for ins, outs in zip(inputs.tolist(), outputs.tolist(), strict=True):
        rows += [value - x[out] for value, out in zip(formula(x[ins]), outs, strict=True)]
    rows = casadi.vertcat(*rows)
    hessian = casadi.hessian(2 * x[0] * x[4] + casadi.dot(rows, weights), x)[0]
    expected = casadi.Function("f", [x], [rows, casadi.jacobian(rows, x), hessian])(point)

    at = space.at(point)
    jacobian = coo_array((at.jacobian, space.jacobian_pattern), (5, 7)).toarray()
    triangle = coo_array((at.hessian(2.0, weights), space.hessian_pattern), (7, 7)).toarray()
    assert at.constraints == pytest.approx(expected[0].full().ravel())
    assert jacobian == pytest.approx(expected[1].full())
    assert triangle == pytest.approx(np.tril(expected[2].full()))
    assert links[0].predictor.calls == {"at": 1, "hessian": 1}


def test_a_link_without_curvature_is_left_out_of_the_hessian():
    links = [link(formula, [0, 1, 2], [3, 4], curvature=False)]
    space = FullSpace(problem(lambda x: x[0] ** 2, np.ones(5), links=links))
    assert not space.has_curvature
    assert space.at(np.ones(5)).hessian(1.0, np.ones(2)).tolist() == [2.0]
