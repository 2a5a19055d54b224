"""Long chains, and models with thousands of variables."""

from dataclasses import replace

import casadi
import numpy as np
import pytest
from casadi import sin, sumsqr, tanh

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.problems import INF, link, optimum, problem


def regulator(length, gain, form):
    """Minimise the squares of states and controls, with `x' = gain x + u` from `x = 1`."""
    states, controls = np.arange(length + 1), length + 1 + np.arange(length)
    size = (2 if form == "chain" else 3) * length + 1
    outputs = states[1:] if form == "chain" else controls + length
    lower, upper = np.full(size, -INF), np.full(size, INF)
    lower[0] = upper[0] = 1
    return problem(
        lambda x: sumsqr(x[: 2 * length + 1]),
        np.zeros(size),
        lambda x: [x[int(k) + 1] - x[int(out)] for k, out in enumerate(outputs) if form != "chain"],
        links=[
            link(lambda x: [gain * x[0] + x[1]], np.c_[states[:-1], controls], outputs[:, None])
        ],
        lower=lower,
        upper=upper,
        independent=controls if form == "chosen" else None,
    )


@pytest.mark.parametrize("form", ["chain", "tied", "chosen"])
@pytest.mark.parametrize("gain", [0.9, 1.0, 1.05, 30.0])
@pytest.mark.parametrize("length", [20, 300])
def test_control_matches_riccatis_recursion_whether_stable_or_not(length, gain, form):
    cost = 1.0
    for _ in range(length):
        cost = 1 + gain**2 * cost / (1 + cost)
    solution = optimum(regulator(length, gain, form))
    assert solution.objective == pytest.approx(cost)
    assert solution.bound_multipliers[0] == pytest.approx(-2 * cost)
    assert solution.iterations <= 6


def test_dynamics_that_turn_unstable_on_the_way_are_released_there():
    whole, lines = regulator(60, 1.0, "chain"), []
    (wiring,) = whole.links
    # The state rests at 1, where it is stable, and is wanted at 0, where it is not.
    wells = link(lambda x: [x[0] + 0.4 * sin(np.pi * x[0]) + x[1]], wiring.inputs, wiring.outputs)
    whole = replace(whole, links=(wells,), start=np.r_[np.ones(61), np.zeros(60)])
    solution = optimum(whole, log=lines.append)
    assert solution.x[10:61] == pytest.approx(0, abs=1e-3)
    assert lines[0].startswith("Following the feasible path")
    assert any(line.startswith("Leaving the feasible path") for line in lines)
    assert solution.iterations <= 40


def test_a_long_double_integrator_stays_on_the_path():
    length, lines = 600, []
    position, speed, force = (np.arange(length + 1) + k * (length + 1) for k in range(3))
    step = link(
        lambda x: [x[0] + x[1], x[1] + x[2]],
        np.c_[position, speed, force][:-1],
        np.c_[position, speed][1:],
    )
    whole = problem(lambda x: sumsqr(x - 0.1), np.zeros(3 * length + 3), links=[step])
    optimum(replace(whole, independent=np.r_[0, speed[0], force]), log=lines.append)
    assert not any(line.startswith("Leaving") for line in lines)


def pendulum(first):
    whole = regulator(250, 0.5, "chain")
    whole.lower[0] = whole.upper[0] = first
    (wiring,) = whole.links
    swing = link(lambda x: [0.8 * sin(x[0]) + tanh(x[1])], wiring.inputs, wiring.outputs)
    return replace(whole, links=(swing,))


def test_a_long_chain_is_solved_again_with_one_pass_per_step():
    first, moved = optimum(pendulum(1.0)), pendulum(1.05)
    again = solve(replace(moved, start=first.x), Settings(), previous=first)
    assert again.status is Status.OPTIMAL
    assert again.iterations <= 3
    # One pass is at the start, and one checks the states that have decayed to zero.
    assert moved.links[0].predictor.calls["at"] <= again.iterations + 2
    assert again.objective == pytest.approx(optimum(moved).objective)


def test_a_second_solve_that_is_cut_short_ends_on_the_path():
    first = optimum(pendulum(1.0))
    again = solve(replace(pendulum(2.0), start=first.x), Settings(max_iter=1), previous=first)
    assert (again.status, again.iterations) == (Status.ITERATION_LIMIT, 1)
    states, controls = again.x[:251], again.x[251:]
    assert states[1:] == pytest.approx(0.8 * np.sin(states[:-1]) + np.tanh(controls), abs=1e-13)


def test_few_independent_variables_with_very_many_bounded_dependent_ones():
    size = 1200

    def conduction(x):
        padded = casadi.vertcat(0, x[2:], x[1])
        heat = (x[0] - x[2:] ** 3) / (size + 1) ** 2
        return casadi.vertsplit(padded[:-2] - 2 * x[2:] + padded[2:] + heat)

    whole = problem(
        lambda x: -x[0] + 100 * (x[1] - 0.05) ** 2,
        np.r_[5, 0, np.zeros(size)],
        conduction,
        upper=np.r_[INF, INF, np.full(size, 0.1)],
        independent=[0, 1],
    )
    solution = optimum(whole)
    assert solution.x[2:].max() == pytest.approx(0.1, abs=1e-8)
    assert np.abs(solution.constraints).max() < 1e-14
    assert solution.iterations <= 15


def test_a_large_model_without_links_passes_straight_through():
    target = np.linspace(-1, 1, 10_000)
    solution = optimum(problem(lambda x: sumsqr(x - target), np.ones(10_000), lower=0))
    assert solution.x == pytest.approx(np.maximum(target, 0), abs=1e-6)
