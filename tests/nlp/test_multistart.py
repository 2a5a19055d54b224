import casadi
import numpy as np
import pytest

from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from tests.nlp.problems import INF, link, problem

# The stationary points of `wells`: the global minimum, the maximum and the local minimum.
BEST, _, OTHER = np.sort(np.roots([4, 0, -4, 0.3]).real)


def wells(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]


def two_wells(bound=2.0):
    links = [link(lambda x: [wells(x)], [0], [1])]
    return problem(lambda x: x[1], [1, 0], links=links, lower=[-bound, -INF], upper=[bound, INF])


@pytest.mark.parametrize("bound", [2.0, 1e4, 1e20, INF])
def test_the_best_optimum_is_returned_and_each_is_listed_once(bound):
    assert solve(two_wells(bound), Settings()).x[0] == pytest.approx(OTHER)
    solution = solve(two_wells(bound), Settings(multistart=8))
    assert solution.status is Status.OPTIMAL
    assert solution.x[0] == pytest.approx(BEST)
    assert [each.x[0] for each in solution.local_optima] == pytest.approx([BEST, OTHER])


@pytest.mark.parametrize("start", [0.0, 0.12])
@pytest.mark.parametrize(("unit", "cost"), [(1e6, 1.0), (1e12, 1e-9), (1e-9, 1e9)])
def test_starts_fill_the_bounds_in_any_units(unit, cost, start):
    def objective(x):
        return cost * ((x[0] / unit - 0.1) ** 2 * (x[0] / unit - 0.9) ** 2 - 0.05 * x[0] / unit)

    whole = problem(objective, [start * unit], lower=0, upper=unit)
    solution = solve(whole, Settings(multistart=6))
    other, _, best = np.sort(np.roots([4, -6, 2.36, -0.23]).real)
    assert [each.x[0] / unit for each in solution.local_optima] == pytest.approx([best, other])


def test_a_seed_repeats_and_the_first_start_is_the_users():
    def starts(seed):
        solution = solve(
            two_wells(), Settings(multistart=5, seed=seed, max_iter=0, log=lines.append)
        )
        return solution.x.tolist()

    lines = []
    assert starts(1) == starts(1) != starts(2)
    assert "Start 1 of 5" in lines[0]
    assert float(lines[4].split()[1]) == pytest.approx(wells([1.0]))


def test_starts_that_fail_are_tolerated():
    whole = problem(lambda x: x[0] - casadi.log(x[0] - 8), [-9], lower=-10, upper=10)
    assert solve(whole, Settings()).status is Status.EVALUATION_FAILED
    solution = solve(whole, Settings(multistart=17))
    assert solution.status is Status.OPTIMAL
    assert solution.x == pytest.approx([9])


def test_only_the_independent_variables_are_varied():
    whole = problem(
        lambda x: x[1], [1, 0], lambda x: [x[1] ** 3 + x[1] - wells(x)], independent=[0]
    )
    assert solve(whole, Settings(multistart=6)).x[0] == pytest.approx(BEST)


@pytest.mark.parametrize("n_lines_later", [0, 2])
def test_an_interrupt_keeps_the_best_so_far(n_lines_later):
    lines = []

    def interrupt(line):
        lines.append(line)
        if "Start 7 of 50" in lines[-1 - n_lines_later :][:1]:
            raise KeyboardInterrupt

    solution = solve(two_wells(), Settings(multistart=50, log=interrupt))
    assert solution.status is Status.INTERRUPTED
    assert solution.x[0] == pytest.approx(BEST)
    assert "Start 8 of 50" not in lines


def test_one_time_limit_covers_all_starts():
    lines = []
    solution = solve(two_wells(), Settings(multistart=50, time_limit=0.0, log=lines.append))
    assert solution.status is Status.TIME_LIMIT
    assert "Start 2 of 50" not in lines
