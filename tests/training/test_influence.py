import numpy as np
from pytest import approx
from scipy.stats import qmc

import pyomo_mlfp as mlfp


def test_ishigami_against_its_closed_form():
    X = np.pi * (2 * qmc.LatinHypercube(4, rng=0).random(200) - 1)
    y = np.sin(X[:, 0]) + 7 * np.sin(X[:, 1]) ** 2 + 0.1 * X[:, 2] ** 4 * np.sin(X[:, 0])
    ranking = mlfp.rank_inputs(mlfp.Dataset(X, y, input_names=list("abcd"), output_names=["y"]))
    assert list(ranking["y"]) == list("abcd")
    assert ranking["y"] == approx({"a": 0.558, "b": 0.442, "c": 0.244, "d": 0}, abs=0.04)
    assert ranking.r2["y"] > 0.9
    assert str(ranking).startswith("y  (R2 0.9")


def test_each_output_has_its_own_order_whatever_the_units():
    unit = qmc.LatinHypercube(2, rng=0).random(20)
    X = np.column_stack([1e6 * unit[:, 0], 1e-6 * unit[:, 1], np.ones(20)])
    Y = np.column_stack([unit @ [2, 1], 1e-20 * unit @ [1, 3], np.ones(20)])
    ranking = mlfp.rank_inputs(mlfp.Dataset(X, Y))
    assert ranking[0] == approx({0: 0.8, 1: 0.2, 2: 0}, abs=0.03)
    assert list(ranking[1]) == [1, 0, 2]
    assert ranking[2] == {0: 0, 1: 0, 2: 0}


def test_a_single_input_has_all_the_influence():
    x = np.linspace(0, 1, 8)
    assert mlfp.rank_inputs(mlfp.Dataset(x, x**2))[0] == {0: 1}
