"""The small versions of Examples 1 to 11."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from examples.benchmarks.black_box_problems import HARTMANN
from examples.paper import command, from_a_corner, small_budgets, williams_otto
from examples.paper.functions import FUNCTIONS, LOWER, UPPER
from examples.paper.notebook import Notebook
from examples.processes.williams_otto import OPTIMAL_ROI, PRODUCT_LIMIT, simulate


@pytest.fixture
def notebook(tmp_path):
    return Notebook(tmp_path, small=True)


def figures(notebook):
    return {path.stem for path in notebook.folder.glob("*.png")}


def test_the_command_knows_all_thirteen_examples():
    assert sorted(command.MODULES) == list(range(1, 14))


@pytest.mark.parametrize("known", FUNCTIONS.values(), ids=lambda known: known.problem.name)
def test_no_point_is_below_the_stated_minimisers(known):
    for minimiser in known.minimisers:
        assert known.function(np.array(minimiser)) == pytest.approx([known.minimum], abs=1e-9)
        assert known.distance(minimiser) == 0
    bounds = known.problem.bounds
    for start in np.random.default_rng(0).uniform(LOWER, UPPER, (5, len(bounds))):
        found = minimize(lambda x: known.function(x)[0], start, bounds=bounds)
        assert found.fun >= known.minimum - 1e-9


@pytest.mark.parametrize(
    ("number", "point", "value"),
    [
        (1, [2] * 10, 40),
        (2, [1, -1] * 5, 10 + 9 * 4),
        (3, [1, 1], 4 - 2.1 + 1 / 3 + 1),
        (4, [math.sqrt(math.pi / 2), 0], 0.5 + 0.5 / (1 + math.pi / 2000) ** 2),
        (5, [0, 0, 0, 2 * math.pi, 0], 2 + math.pi**2 / 1000),
        (6, [1] * 5, 20 - 20 * math.exp(-0.2)),
    ],
)
def test_the_functions_where_they_have_a_closed_form(number, point, value):
    assert FUNCTIONS[number].function(np.array(point, dtype=float)) == pytest.approx([value])


def test_example_3_and_the_constrained_camel(notebook):
    report = from_a_corner.run(3, notebook)
    found = {finding.method: finding for finding in report.findings}
    assert len(found) == 5
    assert found["multistart"].objective == pytest.approx(-1.0316, abs=0.1)
    assert found["multistart"].calls == 101
    for (answer,) in from_a_corner.step_by_step(3, notebook).values():
        assert [answer["objective"]] == FUNCTIONS[3].function(np.array(answer["point"]))
    adaptive, hypercube = report.tables["sampling under a constraint (section S1)"]
    assert float(adaptive["feasible"][:-1]) > float(hypercube["feasible"][:-1]) + 10
    assert figures(notebook) == {"example_3_network", "example_3_constrained_samples"}


def test_example_7(notebook):
    report = small_budgets.run(7, notebook)
    assert [finding.method for finding in report.findings] == ["one_shot", "refine"]
    for finding in report.findings:
        (run,) = small_budgets.seeded_runs(7, notebook).runs(finding.method, 40)
        assert [finding.objective] == HARTMANN.function(np.array(run["point"]))
        assert finding.calls <= 40
        assert ("SHORT" in finding.remark) == (finding.objective > -3.86)
    assert len(figures(notebook)) == 4


def test_example_11_and_that_it_resumes(notebook, tmp_path, monkeypatch):
    # Example 7 draws the same figures.
    monkeypatch.setattr("examples.paper.seeded_runs.SeededRuns._draw", lambda *arguments: None)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path, dpi: path.touch())
    report = williams_otto.run(11, notebook)
    assert len(report.findings) == 3
    for finding in report.findings:
        (run,) = williams_otto.seeded_runs(11, notebook).runs(finding.method, 30)
        outputs = simulate(run["point"])
        assert finding.objective == outputs["roi"] <= OPTIMAL_ROI
        assert outputs["product"] <= PRODUCT_LIMIT + 1e-6
    assert [row["output"] for row in report.tables["influence of the inputs"]] == ["roi", "product"]
    monkeypatch.setattr("pyomo_mlfp.optimize", pytest.fail)
    resumed = Notebook(tmp_path, small=True)
    assert williams_otto.run(11, resumed) == report
    assert figures(resumed) == {"example_11_seeds"}


def test_an_infeasible_answer_never_counts_as_a_match(notebook):
    study = williams_otto.seeded_runs(11, notebook)
    answer = {"objective": 125.0, "point": [], "feasible": False}
    assert study.n_matches([answer, answer | {"feasible": True}]) == 1
    assert study.gap(answer) == math.inf
