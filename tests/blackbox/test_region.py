import operator

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, bowl, model_of


def constrained(*rules, n=2, bounds=(0, 1), function=bowl):
    m = model_of(function, n=n, bounds=bounds)
    m.known = pyo.ConstraintList()
    for rule in rules:
        m.known.add(rule(m.x))
    return m


@pytest.mark.parametrize("method", ["adaptive", "lhs", "sobol"])
@pytest.mark.parametrize(
    ("body", "lower", "upper"),
    [
        pytest.param(lambda x: x[0] + x[1], None, 0.7, id="inequality"),
        pytest.param(lambda x: x[0] + 2 * x[1], 1.0, 1.0, id="equality"),
        pytest.param(lambda x: x[0] - x[1], 0.1, 0.1001, id="thin band"),
        pytest.param(lambda x: x[0] ** 2 + x[1] ** 2, 0.5, 0.5, id="arc"),
        pytest.param(lambda x: (x[0] - 0.8) ** 2 + (x[1] - 0.1) ** 2, None, 1e-4, id="speck"),
    ],
)
def test_known_constraints_hold_at_every_call(method, body, lower, upper):
    function = Counted(bowl)
    m = constrained(lambda x: (lower, body(x), upper), function=function)
    mlfp.sample(m.box, 14, method, seed=0)
    bodies = body(np.array(function.calls).T)
    assert (len(function.calls), function.repeats) == (14, 0)
    assert (bodies <= upper + 2e-7).all() and (bodies >= (lower or -np.inf) - 2e-7).all()


@pytest.mark.parametrize("relation", [operator.le, operator.eq])
def test_constraints_among_tiny_inputs_hold(relation):
    m = constrained(lambda x: relation(x[0], x[1]), bounds=(0, 1e-8))
    X = mlfp.sample(m.box, 10, "lhs", seed=0).X
    assert len(X) == 10 and (X[:, 0] <= X[:, 1] + 1e-13).all()


def test_a_simplex_is_filled_evenly_and_not_on_its_faces():
    m = constrained(lambda x: sum(x.values()) == 1, n=5)
    X = mlfp.sample(m.box, 100, "lhs", seed=0).X
    assert np.allclose(X.sum(axis=1), 1, atol=2e-7)
    # Uniformly, each share follows Beta(1, 4).
    assert (X < 1e-6).mean() < 0.02 and X.std() == pytest.approx(np.sqrt(4 / 150), rel=0.15)


def test_constraints_through_other_variables_are_known_too():
    m = model_of()
    m.total = pyo.Var(bounds=(None, 0.5))
    m.balance = pyo.Constraint(expr=m.total == m.x[0] + m.x[1])
    totals = mlfp.sample(m.box, 30, "lhs", seed=0).X.sum(axis=1)
    assert len(totals) == 30 and totals.max() <= 0.5 + 2e-7 and np.median(totals) < 0.45


def test_an_undefined_expression_of_the_outputs_does_not_hinder_the_design():
    m = constrained(lambda x: x[0] == x[1] ** 2)
    m.limit = pyo.Constraint(expr=pyo.log(m.box.outputs["f"]) * m.x[0] ** 2 <= 1)
    X = mlfp.sample(m.box, 6, "lhs", seed=0).X
    assert len(X) == 6 and np.allclose(X[:, 0], X[:, 1] ** 2, atol=2e-7)


def test_linear_constraints_can_stand_in_for_bounds():
    m = constrained(lambda x: x[0] + 2 * x[1] <= 4, bounds=(0, None))
    X = mlfp.sample(m.box, 40, "lhs", seed=0).X
    assert (X @ [1, 2] <= 4 + 1e-6).all() and (X.max(axis=0) > [3, 1.5]).all()


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(2, 5), st.sampled_from([0.0, 1e-5, 0.1]))
def test_any_slab_through_the_box_is_sampled_within_it(seed, n, thickness):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=n)
    level = float(normal @ rng.uniform(0.2, 0.8, n))
    m = constrained(lambda x: (level, sum(normal[i] * x[i] for i in x), level + thickness), n=n)
    X = mlfp.sample(m.box, 8, "lhs", seed=seed).X
    assert len(X) == 8 and ((X >= 0) & (X <= 1)).all()
    assert (np.abs(X @ normal - level - thickness / 2) <= thickness / 2 + 2e-7).all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.x[1].setub(None), r"finite bounds, which these inputs lack: x\[1\]\."),
        (lambda m: m.known.add(m.x[0] + m.x[1] >= 3), r"region is empty.*known\[1\]"),
        (lambda m: m.known.add(m.x[0] ** 2 + m.x[1] ** 2 == 3), r"region is empty.*known\[1\]"),
        (lambda m: m.x[0].setlb(2), r"region is empty.*x\[0\]"),
        (lambda m: m.x.fix(0.5), "Every input of the black boxes is fixed"),
        (lambda m: m.box.deactivate(), "no active BlackBoxBlock"),
    ],
)
@pytest.mark.parametrize("start", [lambda m: mlfp.sample(m.box, 9), lambda m: mlfp.optimize(m, 9)])
def test_a_region_that_cannot_be_sampled_is_reported_before_any_call(spoil, message, start):
    function = Counted(bowl)
    m = constrained(function=function)
    spoil(m)
    with pytest.raises(ValueError, match=message):
        start(m)
    assert function.calls == []


@pytest.mark.parametrize("holder", ["spare", "output"])
def test_a_linear_conflict_apart_from_the_inputs_is_reported_before_any_call(holder):
    function = Counted(bowl)
    m = model_of(function)
    m.spare = pyo.Var()
    variable = m.spare if holder == "spare" else m.box.outputs["f"]
    variable.setub(1)
    m.harmless = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1.5)
    m.demand = pyo.Constraint(expr=variable >= 2)
    with pytest.raises(ValueError, match=r"region is empty.* satisfies demand\."):
        mlfp.optimize(m, 5)
    assert not function.calls


def test_a_tiny_coefficient_is_no_conflict():
    m = model_of()
    m.pressure = pyo.Var(bounds=(0, 1e9), initialize=5e8)
    m.demand = pyo.Constraint(expr=1e-10 * m.pressure >= 0.01)
    assert mlfp.optimize(m, 1).feasible


def test_an_input_that_never_has_a_value_is_reported():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.box = mlfp.BlackBoxBlock(sum, [pyo.log(m.x - 2)], ["f"])
    with pytest.raises(ValueError, match="has no value anywhere"):
        mlfp.sample(m.box, 5)
