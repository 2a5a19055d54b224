import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.network import Port
from pytest import approx

import pyomo_mlfp as mlfp


def plant():
    """A tank with a second-order reaction, whose rate constant stands outside it."""
    m = pyo.ConcreteModel()
    m.rate = pyo.Param(initialize=1.0, mutable=True)
    m.tank = pyo.Block()
    tank = m.tank
    tank.time, tank.feed = pyo.Var(initialize=1), pyo.Var(initialize=1)
    tank.left = pyo.Var(bounds=(0, None))
    tank.balance = pyo.Constraint(expr=tank.feed - tank.left == m.rate * tank.time * tank.left**2)
    tank.inlet = Port(initialize={"feed": tank.feed})
    m.elsewhere = pyo.Var(initialize=7)
    return m


def left(time, feed, rate=1.0):
    return (np.sqrt(1 + 4 * rate * time * feed) - 1) / (2 * rate * time)


def state(m):
    return [
        (v.name, v.value, v.fixed, v.stale) for v in m.component_data_objects(pyo.Var)
    ], m.rate.value


def test_a_unit_is_solved_in_a_copy():
    m = plant()
    before, tank = state(m), m.tank
    simulate = mlfp.as_simulator(
        tank, inputs=[tank.time, tank.inlet, m.rate], outputs=[tank.left, 1 - tank.left / tank.feed]
    )
    tank.balance.deactivate()
    assert simulate([2, 3, 0.5]) == approx([left(2, 3, 0.5), 1 - left(2, 3, 0.5) / 3])
    assert state(m) == before
    assert pickle.loads(pickle.dumps(simulate))([1, 2, 1])[0] == approx(1)
    points = np.random.default_rng(0).uniform(1, 5, (12, 3))
    with ThreadPoolExecutor(3) as threads:
        assert [y[0] for y in threads.map(simulate, points)] == approx(left(*points.T))


def test_each_solve_starts_from_the_nearest_converged_run():
    m = pyo.ConcreteModel()
    m.heat, m.state = pyo.Var(), pyo.Var(initialize=-2)
    m.steady = pyo.Constraint(expr=m.state**3 - 3 * m.state == m.heat)
    simulate = mlfp.as_simulator(m, inputs=m.heat, outputs=m.state)
    # Between heats of -2 and 2 there are three steady states.
    assert [simulate(heat)[0] for heat in (-18, 18)] == approx([-3, 3])
    assert simulate(-1.9)[0] < -1
    assert min(simulate(heat)[0] for heat in (12, 7, 3.5, 1.9)) > 1
    assert simulate(-1.8)[0] < -1


def test_a_failed_solve_is_a_failed_run():
    m = plant()
    m.tank.time.fix(1)
    simulate = mlfp.as_simulator(m, inputs=[m.tank.feed], outputs={"left": m.tank.left})
    with pytest.raises(RuntimeError, match="was not solved"):
        simulate([-1])
    design = pyo.ConcreteModel()
    design.feed = pyo.Var(bounds=(-1, 3))
    design.tank = mlfp.BlackBoxBlock(simulate, inputs=[design.feed], outputs=["left"])
    data = mlfp.sample(design.tank, 8, "lhs", seed=0)
    assert (data.failed < 0).all()
    assert approx(left(1, data.X)) == data.Y
    assert len(data.X) == 6


def test_a_model_with_an_objective_is_optimised():
    m = plant()
    m.cost = pyo.Objective(expr=(m.tank.left - 1) ** 2)
    assert mlfp.as_simulator(m, [m.tank.feed], [m.tank.time])([3]) == approx(2)


@pytest.mark.parametrize(
    ("inputs", "outputs", "error", "message"),
    [
        ("[t.time]", "[t.left]", ValueError, "do not determine 'tank.left'.*tank.feed"),
        ("[t.time, t.feed]", "[m.elsewhere]", ValueError, "'elsewhere' is in no active constraint"),
        ("[t.time, t.time]", "[t.left]", ValueError, "'tank.time' is listed twice"),
        ("[2 * t.time]", "[t.left]", TypeError, "cannot be set"),
        ("[other.tank.time]", "[t.left]", ValueError, "not of the block's model"),
        ("[t.time, t.feed]", "[other.tank.left]", ValueError, "not of the block's model"),
        ("['time']", "[t.left]", TypeError, "inputs holds 'time'"),
    ],
)
def test_bad_input_is_named(inputs, outputs, error, message):
    m = plant()
    names = {"m": m, "t": m.tank, "other": plant()}
    with pytest.raises(error, match=message):
        mlfp.as_simulator(m.tank, eval(inputs, names), eval(outputs, names))


def test_a_wrong_count_of_inputs():
    m = plant()
    with pytest.raises(ValueError, match=r"each of: tank\.time, tank\.feed"):
        mlfp.as_simulator(m.tank, [m.tank.time, m.tank.feed], [m.tank.left])([1])
