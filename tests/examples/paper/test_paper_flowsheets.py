"""The small versions of Examples 12 and 13."""

import numpy as np
import pytest

from examples.paper import co2_capture, distillation, rivals
from examples.paper.notebook import Notebook
from examples.processes.distillation.simulator import DISTILLATION


def check_optima(report):
    """The two solvers agree, and no answer that meets the purities costs less."""
    feasible_path, ipopt = (row["true cost"] for row in report.tables["the equations"])
    assert feasible_path == pytest.approx(ipopt, rel=1e-6)
    assert [finding.method for finding in report.findings] == ["one_shot", "refine"]
    for finding in report.findings:
        assert finding.calls <= 30
        assert finding.objective >= ipopt * (1 - 1e-5)


def test_example_12(tmp_path, monkeypatch):
    # Example 13 draws the same figures.
    for name in ("draw_runs", "draw_network"):
        monkeypatch.setattr(f"examples.paper.flowsheet_figures.{name}", lambda *arguments: None)
    report = distillation.run(12, Notebook(tmp_path, small=True))
    check_optima(report)
    table = {row["method"]: row for row in report.tables["Table 1"]}
    assert len(table) == 9
    assert table["refine"]["true cost"] < table["GA on the simulator"]["true cost"]


def test_example_13_and_its_figures(tmp_path):
    report = co2_capture.run(13, Notebook(tmp_path, small=True))
    check_optima(report)
    refined = report.findings[1]
    assert refined.objective == pytest.approx(refined.optimum, rel=1e-3)
    assert len(list(tmp_path.glob("small/example_13_*.png"))) == 5
    assert co2_capture.run(13, Notebook(tmp_path, small=True)) == report


def test_a_failed_run_is_the_worst_possible_for_the_rivals():
    problem = rivals.UnitProblem(DISTILLATION, rivals.simulated(DISTILLATION))
    costs, excesses = problem.assess(np.array([[0.5] * 5, [0.5, -1, 0.5, 0.5, 0.5]]))
    assert np.isfinite(costs).tolist() == [True, False]
    assert (excesses[0] < 0).all()
    assert np.isposinf(excesses[1]).all()
    assert problem.calls == 2
