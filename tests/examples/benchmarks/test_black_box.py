import numpy as np
import pytest
from scipy.optimize import minimize

from examples.benchmarks import black_box
from examples.benchmarks import black_box_wide as wide
from examples.benchmarks.black_box_methods import calls_to_solve, refine, refine_from_start

PROBLEMS = {problem.name: problem for problem in black_box.PROBLEMS}


# Williams-Otto's optimum is tested with the process.
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name != "williams_otto"])
def test_the_stated_optimum_is_what_slsqp_finds(name):
    problem = PROBLEMS[name]
    lower, upper = np.array(problem.bounds, dtype=float).T
    sizes = 1 + np.abs(problem.function(lower + 0.4 * (upper - lower)))
    split = 1 + problem.n_inequalities

    def outputs(unit):
        return np.array(problem.function(lower + unit * (upper - lower))) / sizes

    def objective_from(start):
        found = minimize(
            lambda u: outputs(u)[0],
            np.full(len(lower), start),
            method="SLSQP",
            bounds=[(0, 1)] * len(lower),
            constraints=[
                {"type": "ineq", "fun": lambda u: -outputs(u)[1:split]},
                {"type": "eq", "fun": lambda u: outputs(u)[split:]},
            ],
            options={"ftol": 1e-12, "maxiter": 200},
        )
        values = outputs(found.x) * sizes
        return values[0] if problem.violation(values) < 1e-4 else np.inf

    optimum = pytest.approx(problem.optimum, rel=1e-6, abs=1e-6)
    assert any(objective_from(start) == optimum for start in (0.4, 0.7, 0.2, 0.55))


@pytest.mark.parametrize(
    ("name", "cap"), [("powell", 80), ("williams_otto", 110), ("g04", 20), ("spring", 35)]
)
def test_refine_needs_few_calls(name, cap):
    assert calls_to_solve(refine, PROBLEMS[name], seed=0) <= cap


def test_the_benchmark_reports_and_resumes(tmp_path, capsys, monkeypatch):
    path = tmp_path / "results.jsonl"
    arguments = ["--seeds", "1", "--parts", "classic", "--problems", "g04", "--results", str(path)]
    black_box.main(arguments)
    table = capsys.readouterr().out
    assert "| g04 | 5 |" in table
    with path.open("a", encoding="utf-8") as file:
        file.write('["refine/g0')
    monkeypatch.setattr(black_box, "calls_to_solve", lambda *_: pytest.fail("run again"))
    black_box.main(arguments)
    assert capsys.readouterr().out == table


def test_a_coupled_function_takes_fewer_calls_than_cobyqa_needs():
    problem = next(problem for problem in wide.COUPLED if problem.name == "soft_maximum_10")
    assert calls_to_solve(refine_from_start, problem, seed=0) <= 85


OPTIMA = {
    "hartmann_6": [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
    "shekel": [4, 4, 4, 4],
    "ackley": [0, 0, 0],
    "levy": [1, 1, 1, 1, 1],
    "schwefel": [420.9687, 420.9687],
    "michalewicz": [2.202906, 1.570796, 1.284992],
    "g08": [1.2279713, 4.2453733],
    "gramacy": [0.195123, 0.404666],
    "g13": [-1.717143, 1.595709, 1.827247, -0.763641, -0.763645],
    "townsend": [2.0052938, 1.1944509],
    "column": [25, 1.237995, 1.718608],
    "extraction": [7, 0.582047, 321.0605, 0, 0, 1, 0],
    "monod_fit": [0.9, 2.1, 0.07, 0.45],
    "batch_reactor": [392.335, 349.224, 336.179, 329.704, 326.096],
}


@pytest.mark.parametrize("name", OPTIMA)
def test_the_wide_sets_optima_are_reached_at_their_known_points(name):
    problem = next(problem for problem in wide.WIDE if problem.name == name)
    outputs = problem.function(np.array(OPTIMA[name], dtype=float))
    assert outputs[0] == pytest.approx(problem.optimum, rel=1e-4, abs=1e-4)
    assert problem.violation(outputs) < 1e-4
