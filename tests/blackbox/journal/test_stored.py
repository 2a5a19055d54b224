"""Journals that earlier versions wrote."""

import shutil
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_mlfp as mlfp
from tests.blackbox.models import Counted, bowl, model_of

DATA = Path(__file__).parent / "data"


def flowsheet(reactor, separator):
    m = pyo.ConcreteModel()
    m.celsius = pyo.Var(bounds=(20, 90), initialize=40)
    m.feed = pyo.Var([1, 2], bounds=(0, 1))
    m.pressure = pyo.Param(initialize=2.0, mutable=True)
    m.split = pyo.Var(initialize=0.5)
    m.split.fix()
    m.made = pyo.Var([1, 2], bounds=(0, None))
    m.reactor = mlfp.BlackBoxBlock(
        reactor, lambda m, t: [m.celsius + 273.15, m.feed[t], m.pressure], m.made, over=[1, 2]
    )
    m.separator = mlfp.BlackBoxBlock(separator, [m.made[1] + m.made[2], m.split], ["pure", "loss"])
    m.supply = pyo.Constraint(expr=m.feed[1] + m.feed[2] <= 1.5)
    m.sold = pyo.Var(bounds=(0, 3))
    m.sales = pyo.Constraint(expr=m.sold <= m.separator.outputs["pure"])
    m.profit = pyo.Objective(expr=m.sold - (m.celsius / 80) ** 2, sense=pyo.maximize)
    return m


def test_a_flowsheet_of_the_first_release_goes_on_and_repeats_no_run(tmp_path):
    path = Path(shutil.copy(DATA / "flowsheet_v1.jsonl", tmp_path))
    old = mlfp.read_journal(path, "reactor")
    reactor = Counted(lambda x: x[1] * x[0] / 300 * x[2] ** 0.5)
    m = flowsheet(reactor, lambda x: [x[0] * x[1], 0.1 * x[0]])
    assert mlfp.optimize(m, 12, journal=path).objective == pytest.approx(0.6232188)
    assert not reactor.calls
    result = mlfp.optimize(m, 16, journal=path)
    assert reactor.calls[0][0] == 313.15 and result.n_evaluations == 12 + len(reactor.calls) > 12
    assert not set(reactor.calls) & set(map(tuple, old.X))
    assert path.read_bytes().startswith((DATA / "flowsheet_v1.jsonl").read_bytes())


def test_a_journal_with_a_start_and_steps(tmp_path):
    path = Path(shutil.copy(DATA / "asynchronous_v1.jsonl", tmp_path))
    old = mlfp.read_journal(path)
    assert (len(old), len(old.failed)) == (5, 1) and [0.25, 0.5] in old.X.tolist()
    np.testing.assert_allclose(old.Y[:, 0], [bowl(x) for x in old.X])
    function = Counted(bowl)
    mlfp.optimize(model_of(function), 8, journal=path, batch_size=2, asynchronous=True)
    assert len(function.calls) == 2 and not set(function.calls) & set(map(tuple, old.X))
