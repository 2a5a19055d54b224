"""The figures of Examples 12 and 13."""

import itertools
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

import pyomo_mlfp as mlfp
from examples.paper.notebook import Notebook
from examples.processes.flowsheet.process import Process
from pyomo_mlfp import plots


def draw(
    notebook: Notebook, name: str, process: Process, result: mlfp.OptimizationResult, optimum: float
) -> None:
    """The runs of one search, and what its network has learned if it has one."""
    with notebook.figure(f"{name}_runs", columns=2) as (left, right):
        plots.convergence(result, optimum=optimum, ax=left)
        plots.samples(result.data, ax=right)
    network = result.surrogate
    if network is None:
        return
    plant = process.black_box_model().plant
    unseen = mlfp.sample(plant, 10 if notebook.small else 200, method="lhs", seed=99, margin=0)
    with notebook.figure(f"{name}_parity", rows=2, columns=3) as axes:
        plots.parity(network, unseen, ax=axes)
    with notebook.figure(f"{name}_slices", columns=len(process.box)) as axes:
        plots.slices(network, list(result.inputs.values()), ax=axes)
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
        model = process.black_box_model()
        model.plant.set_surrogate(network)
        with LoggingIntercept(module="pyomo_mlfp"):  # it would warn of each early stop
            results = pyo.SolverFactory("mlfp").solve(model, options={"max_iter": limit})
        iterates.append([x.value for x in model.x.values()])
        if pyo.check_optimal_termination(results):
            break
    return np.array(iterates)
