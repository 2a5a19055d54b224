import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_mlfp as mlfp
from pyomo_mlfp.blackbox.axes import Axes
from tests.blackbox.models import model_of


def dose(x):
    return (np.log10(abs(x[0])) + 5) ** 2 + (x[1] - 0.3) ** 2 + 1


def dosing(bounds=(1e-6, 1)):
    m = model_of(dose)
    m.x[0].bounds = bounds
    return m


@given(st.integers(-30, 30), st.integers(3, 12), st.sampled_from([1, -1]), st.floats(0, 1))
def test_the_unit_cube_maps_both_ways_and_its_faces_exactly(power, decades, sign, unit):
    lower, upper = sorted(sign * 3.0 * 10.0 ** np.array([power, power + decades]))
    axes = Axes(np.array([lower, 2.0]), np.array([upper, 5.0]), np.array([True, False]))
    points = axes.from_unit(np.array([[0, 0], [unit, unit], [1, 1]]))
    assert points[0, 0] == lower <= points[1, 0] <= upper == points[2, 0]
    assert axes.to_unit(points[1]) == pytest.approx([unit, unit], abs=1e-12)


@pytest.mark.parametrize("bounds", [(1e-6, 1), (-1, -1e-6)])
def test_a_hypercube_gives_each_decade_its_share(bounds):
    X = mlfp.sample(dosing(bounds).box, 12, "lhs", seed=0).X
    assert sorted(np.floor(np.log10(abs(X[:, 0])))) == sorted([*range(-6, 0)] * 2)


def test_traces_in_a_mixture_are_sampled_in_their_logarithm():
    m = model_of(np.sum, n=3, bounds=(1e-6, 1))
    m.total = pyo.Constraint(expr=sum(m.x.values()) == 1)
    X = mlfp.sample(m.box, 20, "lhs", seed=0).X
    assert np.allclose(X.sum(axis=1), 1, atol=1e-7) and (X < 1e-3).mean() > 0.15


def test_adaptive_sampling_gathers_in_the_right_decade():
    data = mlfp.sample(dosing().box, 40, seed=0)
    assert data.Y.min() < 1.01 and 5e-7 <= data.X[:, 0].min() <= data.X[:, 0].max() <= 1.05


def test_refine_converges_where_the_optimum_is():
    result = mlfp.optimize(dosing(), 30, seed=0, restarts=0)
    assert result.inputs["x[0]"] == pytest.approx(1e-5, rel=1e-2)


def test_one_shot_fits_the_logarithm_of_an_expression_and_only_what_is_read(tmp_path):
    m = pyo.ConcreteModel()
    m.z, m.x = pyo.Var(bounds=(-6, 0)), pyo.Var(bounds=(0, 1))
    m.box = mlfp.BlackBoxBlock(lambda x: [x[1], dose(x)], [10**m.z, m.x], ["unread", "f"])
    m.cost = pyo.Objective(expr=m.box.outputs["f"])
    result = mlfp.optimize(m, 30, seed=0, strategy="one_shot")
    assert result.objective < 1.001
    result.surrogate.save(tmp_path / "net")
    assert mlfp.load(tmp_path / "net").predict([2e-5, 0.4]) == pytest.approx([0.4, 1.1], abs=0.02)
