import re
import sys
from functools import partial

import pytest
from pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver import PyomoCyIpoptSolver

import pyomo_mlfp as mlfp
from examples import reformer


def test_every_solver_finds_the_known_optimum(outside_data, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["reformer", str(outside_data / "reformer.csv")])
    monkeypatch.setattr(mlfp, "fit", partial(mlfp.fit, max_iter=16))
    reformer.main()
    printed = capsys.readouterr().out
    assert "2800 successful runs" in printed
    found = dict(re.findall(r"^(\w+) +H2 ([\d.]+) at bypass fraction 0\.1000", printed, re.M))
    assert list(found) == [solver for solver in reformer.SOLVERS if not reformer.absence(solver)]
    for hydrogen in found.values():
        assert float(hydrogen) == pytest.approx(0.3317, abs=5e-4)


def test_a_solver_that_is_not_installed_is_said_to_be_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert reformer.absence("mlfp") is reformer.absence("mlfp_ipopt") is None
    monkeypatch.setattr(PyomoCyIpoptSolver, "available", lambda *_, **__: False)
    assert "cyipopt is not installed" in reformer.absence("cyipopt")
