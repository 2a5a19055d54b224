"""The user's start, whole numbers and inputs that span decades. The optima are in closed form."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import BlackBoxProblem
from tests.optimization.refine.helpers import answer, refine


def model_of(function, bounds, **options):
    return BlackBoxProblem("test", function, bounds, np.nan, 0, **options).model()


@pytest.mark.parametrize("reach", [0.1, 0.01])
def test_the_search_works_outward_from_a_start_amid_failures(reach):
    start = np.array([0.62, 0.31, 0.77, 0.45])

    def simulate(x):
        offset = (x - start) / reach
        return [np.nan if offset @ offset > 1 else np.sum((offset - 0.3) ** 2)]

    m = model_of(simulate, [(0, 1)] * 4)
    m.x.set_values(dict(enumerate(start)))
    assert mlfp.optimize(m, 40, seed=0, restarts=0).objective < 1e-6


def test_a_narrow_well_around_the_start_is_descended():
    centre = np.array([0.62, 0.31, 0.77])
    m = model_of(lambda x: [min(0.0, np.sum((x - centre) ** 2) / 0.15**2 - 1)], [(0, 1)] * 3)
    m.x.set_values(dict(enumerate(centre + 0.03)))
    assert mlfp.optimize(m, 35, seed=0, restarts=0).objective == pytest.approx(-1, abs=1e-3)


def test_an_integer_is_optimised_with_the_input_that_follows_it():
    calls = []

    def simulate(x):
        calls.append(x[0])
        return [np.cosh((x[0] - 17.3) / 10) + 20 * (x[1] - x[0] / 8) ** 2]

    result = mlfp.optimize(
        model_of(simulate, [(5, 40), (0, 6)], integers=(0,)), 60, seed=0, restarts=0
    )
    np.testing.assert_allclose(answer(result), [17, 17 / 8], atol=1e-3)
    assert result.message.startswith("Converged")
    assert all(call == round(call) for call in calls)


def test_an_output_limit_rounds_an_integer_up():
    m = model_of(
        lambda x: [x[0] + (x[1] - 0.5) ** 2, np.exp(-x[0] / 5) - np.exp(-12.3 / 5)],
        [(1, 30), (0, 1)],
        integers=(0,),
        n_inequalities=1,
    )
    np.testing.assert_allclose(
        answer(mlfp.optimize(m, 40, seed=0, restarts=0)), [13, 0.5], atol=2e-3
    )


def test_each_choice_is_judged_at_its_own_best_setting():
    def simulate(x):
        assert sorted(x[1:]) == [0, 0, 1]
        best, floor = x[1:] @ np.array([[0.1, 1.0], [0.9, 0.8], [0.5, 0.9]])
        return [floor + 5 * (x[0] - best) ** 2]

    m = model_of(simulate, [(0, 1)] * 4, choice=(1, 2, 3))
    m.x.set_values(dict(enumerate([0.1, 1, 0, 0])))
    result = mlfp.optimize(m, 40, seed=0, restarts=0)
    np.testing.assert_allclose(answer(result), [0.9, 0, 1, 0], atol=1e-3)


def test_integers_alone_follow_a_diagonal_valley():
    def valley(x):
        return 10 * (x[0] - x[1] - 2.2) ** 2 + (x[0] + x[1] - 21.3) ** 2 / 10

    m = model_of(lambda x: [valley(x)], [(0, 30)] * 2, integers=(0, 1))
    least = min(map(valley, itertools.product(range(31), repeat=2)))
    assert mlfp.optimize(m, 30, seed=0, restarts=0).objective == pytest.approx(least)


def test_a_few_choices_are_all_run_and_it_says_so():
    m = model_of(lambda x: [np.sin(5 * x[0] + 3 * x[1])], [(0, 2), (0, 1)], integers=(0, 1))
    result = mlfp.optimize(m, 30, seed=0)
    assert result.n_evaluations == 6
    assert result.message.startswith("Finished")


@pytest.mark.parametrize(
    ("bounds", "budget"), [((1e-6, 1), 20), ((-1, -1e-6), 20), ((0, 1), 60), ((-1, 0), 60)]
)
def test_an_optimum_decades_below_the_upper_bound_is_found(bounds, budget):
    def simulate(x):
        return [1 + (np.log10(abs(x[0]) + 1e-7) + 5) ** 2 + (x[1] - 0.3) ** 2]

    assert refine(simulate, [bounds, (0, 1)], budget=budget).objective < 1.001


def test_a_dip_just_off_a_bound_of_zero_is_not_missed():
    def simulate(x):
        return [x[0] + 1 - np.exp(-(np.log10(x[0] * 1e5 + 1e-9) ** 2) / 2) + (x[1] - 0.3) ** 2]

    assert refine(simulate, [(0, 1)] * 2, budget=60).objective < 1e-3


def test_an_input_that_is_a_power_of_ten_is_modelled_in_its_logarithm():
    m = pyo.ConcreteModel()
    m.z = pyo.Var(bounds=(-8, 0))
    m.box = mlfp.BlackBoxBlock(lambda x: (np.log10(x[0]) + 5) ** 2, [10**m.z], ["y"])
    m.cost = pyo.Objective(expr=m.box.outputs["y"])
    assert mlfp.optimize(m, 10, seed=0, restarts=0).objective < 1e-6
