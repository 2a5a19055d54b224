import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import pyomo_mlfp as mlfp
from tests.models import solved

SOLVENTS = {"DEA": 3, "MDEA": 5, "MEA": 1}
SIZES = {10: 3, 20: 5, 25: 1}


def priced(prices):
    """The cost is the flow plus the price of the kind."""
    runs = pd.DataFrame({"flow": np.linspace(0, 1, 12), "kind": list(prices) * (12 // len(prices))})
    columns = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    costs = runs["flow"] + runs["kind"].map(prices)
    return make_pipeline(columns, LinearRegression()).fit(runs, costs)


def model(prices, kind):
    m = pyo.ConcreteModel()
    m.flow = pyo.Var(bounds=(0.25, 1))
    m.net = mlfp.SurrogateBlock(priced(prices), inputs=[m.flow, kind(m)], outputs=["cost"])
    m.total = pyo.Objective(expr=m.net.outputs["cost"])
    return m


def variable(**keywords):
    def declare(m):
        m.kind = pyo.Var(**keywords)
        return m.kind

    return declare


def by_binaries(m):
    m.taken = pyo.Var(list(SIZES), within=pyo.Binary, initialize={10: 1, 20: 0, 25: 0})
    m.one = pyo.Constraint(expr=sum(m.taken.values()) == 1)
    m.kind = pyo.Expression(expr=sum(size * m.taken[size] for size in SIZES))
    return m.kind


@pytest.mark.parametrize(
    ("prices", "kind", "best", "cost"),
    [
        (SOLVENTS, variable(within=pyo.Integers, initialize=0), 2, 1.25),
        (SIZES, variable(initialize=10), 25, 1.25),
        (SIZES, variable(bounds=(11, 24), within=pyo.Integers), 20, 5.25),
        (SIZES, by_binaries, 25, 1.25),
    ],
)
def test_the_solver_chooses_among_the_levels(prices, kind, best, cost):
    m = model(prices, kind)
    solved(m)
    assert (pyo.value(m.kind), m.total()) == approx((best, cost), abs=1e-9)


@pytest.mark.parametrize(
    ("prices", "kind", "cost"),
    [
        (SOLVENTS, variable(), 1.25),
        (SOLVENTS, lambda m: "MDEA", 5.25),
        (SIZES, variable(bounds=(11, 24)), 5.25),
        (SIZES, by_binaries, 1.25),
    ],
)
def test_full_space_keeps_to_the_levels(prices, kind, cost):
    m = pyo.TransformationFactory("mlfp.full_space").create_using(model(prices, kind))
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(m))
    assert m.total() == approx(cost)


def test_a_label_keeps_its_meaning_when_the_model_is_swapped(our_solver):
    m = model(SOLVENTS, lambda m: "MEA")
    solved(m, our_solver)
    assert m.total() == approx(1.25)
    m = m.clone()
    m.net.set_surrogate(priced({"MEA": 7, "PZ": 2}))
    solved(m, our_solver)
    assert m.total() == approx(7.25)
    with pytest.raises(ValueError, match="'MEA' is no category"):
        m.net.set_surrogate(priced({"AMP": 7, "PZ": 2}))


def test_a_fixed_value_that_is_no_level(our_solver):
    m = model(SIZES, variable())
    m.kind.fix(15)
    with pytest.raises(ValueError, match=r"'kind' of the block 'net'.*15.*\[10, 20, 25\]"):
        solved(m, our_solver)


def test_a_category_is_free_where_its_disjunct_is_off():
    m = pyo.ConcreteModel()
    m.size, m.cost = pyo.Var(bounds=(0, 30)), pyo.Var()
    m.built = Disjunct()
    m.built.net = mlfp.SurrogateBlock(priced(SIZES), inputs=[0.5, m.size])
    m.built.price = pyo.Constraint(expr=m.cost == m.built.net.outputs[0])
    m.fine = pyo.Param(initialize=2, mutable=True)
    m.choice = Disjunction(expr=[m.built, [m.size == 0, m.cost == m.fine]])
    m.total = pyo.Objective(expr=m.cost)
    for m.fine.value, best in ((2, (25, 1.5)), (1, (0, 1))):
        solved(m)
        assert (m.size.value, m.cost.value) == approx(best)


def test_what_makes_no_discrete_choice_refuses():
    with pytest.raises(ValueError, match="'kind' of the block 'net' is categorical and free"):
        solved(model(SIZES, variable()), "mlfp_ipopt")
    m = model(SIZES, variable())
    with pytest.raises(ValueError, match="is categorical and free"):
        m.net.get_external_model()
    m = pyo.ConcreteModel()
    with pytest.raises(ValueError, match=r"'kind' is categorical.*SurrogateBlock"):
        m.box = ExternalGreyBoxBlock(external_model=mlfp.SurrogateGreyBox(priced(SIZES)))


def test_a_rewritten_block_takes_a_fixed_category_only():
    m = model(SIZES, variable(initialize=20))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.flow] = 10
    scale = pyo.TransformationFactory("core.scale_model").create_using
    with pytest.raises(ValueError, match="free categorical input, and a transformation"):
        solved(scale(m))
    m.kind.fix()
    assert solved(scale(m)).problem.upper_bound == approx(5.25)
