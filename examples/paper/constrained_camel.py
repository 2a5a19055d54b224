"""Section S1: where the samples fall when a black-box constraint cuts the box in half."""

from typing import Any

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import Array, BlackBoxProblem
from examples.paper.functions import FUNCTIONS, camel
from examples.paper.notebook import Notebook
from pyomo_mlfp import plots

# Each method's title, and the share of its samples that the paper found feasible.
_METHODS = {"adaptive": ("adaptive", 0.9123), "lhs": ("Latin hypercube", 0.513)}
_SAMPLES, _SMALL_SAMPLES = 500, 60


def camel_below_the_diagonal(x: Array) -> list[float]:
    return [*camel(x), x[1] - x[0]]


PROBLEM = BlackBoxProblem(
    "camel", camel_below_the_diagonal, [(-1, 1)] * 2, FUNCTIONS[3].minimum, _SAMPLES, 1
)


def compare(notebook: Notebook) -> list[dict[str, Any]]:
    """A row for each method of sampling."""
    n_samples = _SMALL_SAMPLES if notebook.small else _SAMPLES
    shares = notebook.once(f"3/S1/samples {n_samples}", lambda: _sample(notebook, n_samples))
    return [
        {
            "sampling": title,
            "samples": n_samples,
            "feasible": f"{shares[method]:.1%}",
            "paper": f"{paper_share:.1%}",
        }
        for method, (title, paper_share) in _METHODS.items()
    ]


def _sample(notebook: Notebook, n_samples: int) -> dict[str, Any]:
    model, shares = PROBLEM.model(), {}
    with notebook.figure("example_3_constrained_samples", columns=2) as axes:
        for panel, (method, (title, _)) in zip(axes, _METHODS.items(), strict=True):
            data = mlfp.sample(model.box, n_samples, method, seed=0)
            shares[method] = data.feasible.mean()
            plots.samples(data, ax=panel)
            panel.plot([-1, 1], [-1, 1], color="black", linewidth=0.8)
            panel.set_title(title, pad=26)
    return shares
