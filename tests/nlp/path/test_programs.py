from dataclasses import replace

import casadi
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass
from pyomo_mlfp.nlp.path.programs import PathProgram
from pyomo_mlfp.nlp.path.simulation import plan_simulation
from pyomo_mlfp.nlp.program import EvaluationError
from tests.nlp.problems import INF, link, problem


def program_of(whole, **options):
    return PathProgram(plan_simulation(FullSpace(whole)), whole.start, **options)


def mixing(x):
    return [0.4 * casadi.sin(x[0] + x[1]) + 0.1 * x[0] * casadi.cos(x[1])]


@given(seed=st.integers(0, 10_000), loops=st.booleans(), sparse=st.booleans())
def test_reduced_derivatives_match_differences_however_links_are_wired(seed, loops, sparse):
    rng = np.random.default_rng(seed)
    outputs = rng.permutation(np.arange(3, 9))
    inputs = np.array([rng.integers(0, 9 if loops else output, 2) for output in outputs])
    links = [link(mixing, inputs[k::2], outputs[k::2, None], sparse=sparse) for k in range(2)]
    whole = problem(
        lambda x: casadi.sumsqr(x[3:]) + x[0] * x[8],
        np.r_[rng.normal(size=2), 0.7, np.zeros(6)],
        lambda x: [(-INF, x[1] * x[5] + x[7] ** 2, 1)],
        links=links,
        lower=[-INF, -INF, 0.7] + [-INF] * 6,
        upper=[INF, INF, 0.7] + [INF] * 5 + [0.1],
    )
    program = program_of(whole)
    with np.errstate(all="ignore"):
        point, weights = program.at(program.start), rng.normal(size=2)
    assert point.x.size == 2
    assert np.abs(whole_residual(point)).max() < 1e-13

    ahead, behind = ([program.at(point.x + h * e, point) for e in np.eye(2)] for h in (1e-5, -1e-5))

    def slopes(read):
        pairs = zip(ahead, behind, strict=True)
        return pytest.approx(np.array([read(a) - read(b) for a, b in pairs]) / 2e-5, abs=1e-7)

    assert point.gradient == slopes(lambda p: p.objective)
    assert slopes(lambda p: p.constraints) == point.jacobian.T
    assert point.hessian(0.5, weights) == slopes(lambda p: 0.5 * p.gradient + weights @ p.jacobian)
    assert [each.predictor.calls["hessian"] for each in links] == [1, 1]


def whole_residual(point):
    space = point.layout.space
    return space.at(point.evaluation.x).constraints[space.n_algebra_rows :]


def test_links_and_definitions_take_one_pass_each_in_dependency_order():
    links = [link(lambda x: [x[0] ** 2], [2], [3]), link(lambda x: [x[0] + 1], [0], [1])]
    whole = problem(
        lambda x: x[3],
        [1, 0, 0, 0],
        lambda x: [x[2] - 3 * x[1]],
        links=links,
        definitions=([0], [2]),
    )
    point = program_of(whole).at(np.array([1.0]))
    assert (point.objective, *point.gradient) == (36.0, 36.0)
    assert point.hessian(1.0, np.zeros(0)).tolist() == [[18.0]]
    assert [each.predictor.calls for each in links] == [{"at": 1, "hessian": 1}] * 2


def chain(length, step=lambda x: [0.9 * casadi.sin(x[0]) + x[1]]):
    states, controls = np.arange(length + 1), length + 1 + np.arange(length)
    links = [link(step, np.c_[states[:-1], controls], states[1:, None])]
    start = np.r_[np.zeros(length + 1), np.full(length, 0.1)]
    return problem(casadi.sumsqr, start, links=links)


def test_a_long_chain_is_lifted_and_evaluated_in_a_few_batches():
    whole = chain(300)
    program = program_of(whole)
    point = program.at(program.start)
    assert program.is_sparse
    assert whole.links[0].predictor.calls["at"] <= 15
    assert program.dependent.sum() == program.defining.sum() == 300
    states = [0.0]
    for _ in range(300):
        states.append(0.9 * np.sin(states[-1]) + 0.1)
    assert point.evaluation.x[:301] == pytest.approx(states, abs=1e-13)


def test_a_chain_that_defeats_newtons_method_is_passed_through_step_by_step():
    whole = chain(40, lambda x: [3.8 * x[0] * (1 - x[0]) + 0.1 * x[1]])
    program = program_of(whole)
    assert np.abs(whole_residual(program.at(program.start))).max() < 1e-13


def test_the_forward_pass_keeps_what_it_is_told_to():
    whole = chain(3, lambda x: [2 * x[0] + x[1]])
    x = np.array([1.0, 0, 10, 0, 1, 1, 1])
    assert forward_pass(whole, x)[:4].tolist() == [1, 3, 7, 15]
    assert forward_pass(whole, x, keep=x == 10)[:4].tolist() == [1, 3, 10, 21]


def test_values_and_derivatives_that_are_not_finite_are_evaluation_errors():
    links = [link(lambda x: [casadi.sqrt(x[0])], [0], [1])]
    program = program_of(problem(lambda x: x[0], [1, 1], links=links))
    with pytest.raises(EvaluationError):
        program.at(np.array([-1.0]))
    with pytest.raises(EvaluationError):
        _ = program.at(np.array([0.0])).gradient


def test_an_infinite_slope_in_a_constant_does_no_harm():
    links = [link(lambda x: [casadi.sqrt(x[0]) + x[1] ** 2], [0, 1], [2])]
    whole = problem(lambda x: x[2], [0, 3, 0], links=links, lower=0, upper=[0, INF, INF])
    assert program_of(whole).at(np.array([3.0])).gradient.tolist() == [6.0]


@pytest.mark.parametrize("lifted", [False, True])
def test_scaling_factors_follow_their_variables_and_rows(lifted):
    whole = problem(
        lambda x: x[1],
        [1, 1],
        lambda x: [(0, x[0] + x[1], 9)],
        links=[link(lambda x: [x[0] ** 2], [0], [1])],
        upper=[INF, 5],
    )
    whole = replace(whole, variable_scale=np.array([2.0, 3.0]), constraint_scale=np.array([7.0]))
    program = program_of(whole, lifted=lifted)
    assert program.variable_scale.tolist() == [2.0, 3.0][: 1 + lifted]
    assert program.constraint_scale.tolist() == [7.0, 3.0, 3.0][: 2 + lifted]
