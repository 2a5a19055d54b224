"""The figures of Examples 12 and 13."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

import pyomo_mlfp as mlfp
from examples.paper.notebook import Notebook
from examples.processes.flowsheet.process import Process
from pyomo_mlfp import plots


def draw_runs(
    notebook: Notebook, name: str, result: mlfp.OptimizationResult, optimum: float
) -> None:
    with notebook.figure(f"{name}_runs", columns=2) as (left, right):
        plots.convergence(result, optimum=optimum, ax=left)
        plots.samples(result.data, ax=right).locator_params(axis="x", nbins=5)


def draw_network(
    notebook: Notebook,
    name: str,
    process: Process,
    network: mlfp.Surrogate,
    unseen: mlfp.Dataset,
    optimum: Mapping[str, float],
) -> None:
    with notebook.figure(f"{name}_parity", rows=2, columns=3) as axes:
        plots.parity(network, unseen, ax=axes)
        for spare in axes.flat[len(process.outputs) :]:
            spare.remove()
    with notebook.figure(f"{name}_slices", columns=len(process.box)) as axes:
        for panel in plots.slices(network, optimum, ax=axes):
            panel.sharey(axes[0])
            panel.locator_params(axis="x", nbins=5)
        axes[0].autoscale(axis="y")
    with notebook.figure(f"{name}_iterates", columns=1 + len(process.limits)) as axes:
        _draw_iterates(axes, process, network, most=3 if notebook.small else 50)


def _draw_iterates(axes: Any, process: Process, network: mlfp.Surrogate, most: int) -> None:
    """The paper's Figures 11 and 12: each iterate on the network, validated by the simulator."""
    iterates = _iterates(process, network, most)
    curves = {
        "true": ([process.simulate(x) for x in iterates], "-o"),
        "predicted": (
            [dict(zip(process.outputs, y, strict=True)) for y in network.predict(iterates)],
            "--",
        ),
    }
    decisions = [dict(zip(process.box, x, strict=True)) for x in iterates]
    for label, (outputs, style) in curves.items():
        costs = list(itertools.starmap(process.cost, zip(decisions, outputs, strict=True)))
        axes[0].plot(costs, style, markersize=3, label=label)
        for panel, name in zip(axes[1:], process.limits, strict=True):
            panel.plot([values[name] for values in outputs], style, markersize=3)
    for panel, name in zip(axes, ["cost", *process.limits], strict=True):
        panel.set(xlabel="iteration", ylabel=name)
        panel.locator_params(axis="x", integer=True)
    axes[0].legend()


def _iterates(process: Process, network: mlfp.Surrogate, most: int) -> Any:
    """The solver is deterministic, so a run cut off after k iterations ends at the k-th iterate."""
    iterates = []
    for limit in range(most + 1):
        decisions, optimal = process.solve_surrogate(network, options={"max_iter": limit})
        iterates.append(decisions)
        if optimal:
            break
    return np.array(iterates)
