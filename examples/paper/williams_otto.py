"""Example 11: the Williams-Otto process, by adaptive sampling and by a Latin hypercube."""

from typing import Any

import pyomo_mlfp as mlfp
from examples.paper.notebook import Notebook
from examples.paper.seeded_runs import Run, SeededRuns, draw_boxes, median
from examples.paper.tables import Finding, Report
from examples.processes.williams_otto import BOX, OPTIMAL_ROI, build_model

_ADAPTIVE, _HYPERCUBE = "one_shot", "one_shot, Latin hypercube"
_BUDGETS, _SMALL_BUDGETS = (100, 200, 350, 500, 1000), (30,)
_SEEDS = 10
_RANKING_SAMPLES = 50
# From this many adaptive samples on, the paper reports 121.1: the least that rounds to it.
_PAPER_BUDGET, _PAPER_ROI = 200, 121.05


def run(number: int, notebook: Notebook) -> Report:
    study = seeded_runs(number, notebook)
    budgets = _SMALL_BUDGETS if notebook.small else _BUDGETS
    main_budget = min(_PAPER_BUDGET, max(budgets))
    results = {
        (method, budget): study.runs(
            method, budget, draw=(method, budget) == (_ADAPTIVE, main_budget)
        )
        for method in (_ADAPTIVE, _HYPERCUBE)
        for budget in budgets
    }
    results["refine", main_budget] = study.runs("refine", main_budget, draw=True)
    _draw_seeds(study, results)
    findings = [_finding(study, *key, runs) for key, runs in results.items()]
    rows = [
        {"method": method, "budget": budget, **study.cells(runs)}
        for (method, budget), runs in results.items()
    ]
    ranking = notebook.once(f"{number}/ranking/samples {_RANKING_SAMPLES}", _rank_inputs)
    return Report(
        findings, {"medians over the seeds": rows, "influence of the inputs": ranking["rows"]}
    )


def seeded_runs(number: int, notebook: Notebook) -> SeededRuns:
    n_seeds = 1 if notebook.small else _SEEDS
    return SeededRuns(
        number, build_model, OPTIMAL_ROI, lambda roi, _: roi >= _PAPER_ROI, n_seeds, notebook
    )


def _rank_inputs() -> dict[str, Any]:
    """Section 3.2.1: each input's share of each output's variance, from a small data set."""
    data = mlfp.sample(build_model().plant, _RANKING_SAMPLES, method="lhs", seed=0)
    ranking = mlfp.rank_inputs(data)
    rows = [
        {"output": output}
        | {name: round(shares[name], 2) for name in BOX}
        | {"held-out R2": round(ranking.r2[output], 2)}
        for output, shares in ranking.items()
    ]
    return {"rows": rows}


def _finding(study: SeededRuns, method: str, budget: int, runs: list[Run]) -> Finding:
    paper_reaches = method != _HYPERCUBE and budget >= _PAPER_BUDGET
    remark = f"{study.n_matches(runs)} of {len(runs)} seeds reach 121.1"
    if n_infeasible := sum(not run["feasible"] for run in runs):
        remark += f"; {n_infeasible} infeasible"
    if paper_reaches and median(runs, "objective") < _PAPER_ROI:
        remark += "; SHORT of the paper"
    return Finding(
        method=method,
        objective=median(runs, "objective"),
        calls=median(runs, "calls"),
        optimum=OPTIMAL_ROI,
        paper=f"{'121.1' if paper_reaches else 'below 121.1'} from {budget:,} samples",
        remark=remark,
    )


def _draw_seeds(study: SeededRuns, results: dict[tuple[str, int], list[Run]]) -> None:
    titles = {_HYPERCUBE: "Latin hypercube", _ADAPTIVE: "adaptive", "refine": "refine"}
    with study.notebook.figure(f"example_{study.number}_seeds", columns=3) as axes:
        for panel, (shown, title) in zip(axes, titles.items(), strict=True):
            gaps = {
                str(budget): list(map(study.gap, runs))
                for (method, budget), runs in results.items()
                if method == shown
            }
            panel.sharey(axes[0])
            draw_boxes(panel, gaps, OPTIMAL_ROI - _PAPER_ROI)
            panel.set(title=title, xlabel="budget")
