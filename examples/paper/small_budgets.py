"""Examples 7 to 10: test functions as expensive black boxes, on the paper's budgets."""

from examples.benchmarks.black_box_problems import HARTMANN, POWELL, ROSENBROCK, TRID
from examples.paper.notebook import Notebook
from examples.paper.seeded_runs import SeededRuns, draw_boxes, median
from examples.paper.tables import Finding, Report

# Each problem, and the objective that the paper reports.
PROBLEMS = {7: (HARTMANN, -3.86), 8: (POWELL, 0.08), 9: (ROSENBROCK, 0.05), 10: (TRID, -49.99)}
_SEEDS = 30
_SMALL_BUDGET = 40


def run(number: int, notebook: Notebook) -> Report:
    problem, paper = PROBLEMS[number]
    study = seeded_runs(number, notebook)
    budget = _SMALL_BUDGET if notebook.small else problem.budget
    methods = {method: study.runs(method, budget, draw=True) for method in ("one_shot", "refine")}
    with notebook.figure(f"example_{number}_seeds") as panel:
        gaps = {method: list(map(study.gap, runs)) for method, runs in methods.items()}
        draw_boxes(panel, gaps, paper - problem.optimum)
        panel.set_title(problem.name.capitalize())
    findings = [
        Finding(
            method=method,
            objective=median(runs, "objective"),
            calls=median(runs, "calls"),
            optimum=problem.optimum,
            paper=f"{paper} from {problem.budget} calls",
            remark=f"{study.n_matches(runs)} of {len(runs)} seeds as good as the paper"
            + ("" if median(runs, "objective") <= paper else "; SHORT of the paper"),
        )
        for method, runs in methods.items()
    ]
    rows = [{"method": method, **study.cells(runs)} for method, runs in methods.items()]
    return Report(findings, {"medians over the seeds": rows})


def seeded_runs(number: int, notebook: Notebook) -> SeededRuns:
    problem, paper = PROBLEMS[number]
    return SeededRuns(
        number,
        problem.model,
        problem.optimum,
        lambda objective, _: objective <= paper,
        1 if notebook.small else _SEEDS,
        notebook,
    )
