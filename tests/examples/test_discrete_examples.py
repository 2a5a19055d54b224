import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

from examples import co2_whole_stages, superstructure
from examples.processes.co2_capture.simulator import BOX, annual_cost, simulate
from tests.models import solved, values


def test_the_superstructure_agrees_with_a_grid_over_the_true_units():
    s, surrogates = superstructure, superstructure.fitted_units()
    time, temperature, effort = np.meshgrid(
        *(np.linspace(*box, 50) for box in (s.TIME, s.TEMPERATURE, s.EFFORT)), sparse=True
    )
    for price in (40, 100):
        profits = {}
        for names in itertools.product(s.REACTORS, s.SEPARATORS):
            (react, *first), (separate, *second) = s.REACTORS[names[0]], s.SEPARATORS[names[1]]
            cost = first[0] + first[1] * time + second[0] + second[1] * effort
            profits[names] = (price * separate(react(time, temperature), effort) - cost).max()
        m = s.build_model(surrogates, price)
        solved(m)
        assert tuple(s.chosen_units(m)) == max(profits, key=profits.get)
        assert m.profit() == pytest.approx(max(profits.values()), rel=2e-3)


def least_cost(absorber, stripper):
    """By the simulator alone: amine costs money, so the least that meets the purity is best."""

    def excess_purity(amine):
        return simulate([amine, absorber, stripper])["methane_purity"] - 0.97

    amine = brentq(excess_purity, *BOX["amine"], xtol=1e-7)
    decisions = [amine, absorber, stripper]
    return annual_cost(dict(zip(BOX, decisions, strict=True)), simulate(decisions))


def test_the_co2_plant_with_whole_stages(monkeypatch):
    # Further starts take most of the time, and all end at the same optimum.
    monkeypatch.setattr("pyomo_mlfp.nlp.branching.relaxations._STARTS", 1)
    m = co2_whole_stages.equation_model()
    solved(m, options={"independent_vars": [m.x["amine"]]})
    assert values(m.x)[1:] == pytest.approx([3, 4], abs=1e-9)
    assert m.cost() == pytest.approx(least_cost(3, 4), rel=1e-6)
    assert m.cost() < min(least_cost(*stages) for stages in ((3, 3), (3, 5), (4, 4)))
