"""Each whole job, from a trained network to the loaded solution, by each method."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock

import pyomo_mlfp as mlfp
from examples.benchmarks.speed.peers import HandWritten, add_omlt_block, frozen_double

TOLERANCE = 1e-8
SPEED_LIMIT = 0.35


def solve(m: pyo.ConcreteModel, method: str) -> int | None:
    """Solve and load; return the number of iterations where the solver tells it."""
    if method.startswith("mlfp"):
        results = pyo.SolverFactory(method.split()[0]).solve(m, options={"tol": TOLERANCE})
    else:
        barrier = "adaptive" if method.endswith("adaptive") else "monotone"
        options = {"tol": TOLERANCE, "mu_strategy": barrier, "print_level": 0, "sb": "yes"}
        # Else Pyomo logs a warning for each variable that ends a hair outside its bounds.
        options["honor_original_bounds"] = "yes"
        results = pyo.SolverFactory("cyipopt").solve(m, options=options)
    pyo.assert_optimal_termination(results)
    return results.solver.iterations if method.startswith("mlfp") else None


def design_model(network: Any, method: str, running_cost: float = 0.0) -> pyo.ConcreteModel:
    """Minimise the first output with the second at most zero, from the centre of the box."""
    start = np.zeros(network[0].in_features)
    m = pyo.ConcreteModel()
    if method.startswith("OMLT"):
        add_omlt_block(m, network, start, method.removeprefix("OMLT ").removesuffix(", adaptive"))
    else:
        m.x = pyo.Var(range(len(start)), bounds=(-2, 2), initialize=0)
        if method.startswith("mlfp"):
            m.net = mlfp.SurrogateBlock(network, inputs=m.x)
        else:
            m.net = ExternalGreyBoxBlock()
            m.net.set_external_model(HandWritten(frozen_double(network)), inputs=list(m.x.values()))
    cost, load = m.net.outputs.values()
    m.limit = pyo.Constraint(expr=load <= 0)
    if running_cost:
        cost = cost + running_cost * sum(x**2 for x in m.x.values())
    m.cost = pyo.Objective(expr=cost)
    return m


def control_model(network: Any, method: str, steps: int) -> pyo.ConcreteModel:
    """Make the pendulum follow a swing that is faster than its speed limit allows."""
    m = pyo.ConcreteModel()
    m.t = pyo.RangeSet(0, steps - 1)
    m.angle = pyo.Var(range(steps + 1), bounds=(-2, 2), initialize=0)
    m.speed = pyo.Var(range(steps + 1), bounds=(-SPEED_LIMIT, SPEED_LIMIT), initialize=0)
    m.torque = pyo.Var(m.t, bounds=(-1, 1), initialize=0)
    m.amplitude = pyo.Param(initialize=1.0, mutable=True)
    m.at_rest = pyo.Constraint([0, 1], rule=lambda m, i: (m.angle, m.speed)[i][0] == 0)

    def inputs(m: pyo.ConcreteModel, t: int) -> list[Any]:
        return [m.angle[t], m.speed[t], m.torque[t]]

    def outputs(m: pyo.ConcreteModel, t: int) -> list[Any]:
        return [m.angle[t + 1], m.speed[t + 1]]

    if method == "mlfp with equalities":
        m.net = mlfp.SurrogateBlock(network, inputs=inputs, over=m.t)
        m.step = pyo.Constraint(
            m.t, [0, 1], rule=lambda m, t, i: outputs(m, t)[i] == m.net.outputs[t, i]
        )
    elif method.startswith("mlfp"):
        m.net = mlfp.SurrogateBlock(network, inputs=inputs, outputs=outputs, over=m.t)
    else:
        shared = frozen_double(network)
        m.net = ExternalGreyBoxBlock(m.t)
        for t in m.t:
            m.net[t].set_external_model(HandWritten(shared), inputs(m, t), outputs(m, t))
    m.cost = pyo.Objective(
        expr=sum(
            (m.angle[t + 1] - m.amplitude * math.sin(0.05 * t)) ** 2 + 0.1 * m.torque[t] ** 2
            for t in m.t
        )
    )
    return m


def algebraic_model(n: int) -> pyo.ConcreteModel:
    """A chained Rosenbrock function with trigonometric-exponential and linear constraints."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(n), bounds=(-5, 5), initialize=lambda m, i: 1.0 if i % 2 else -1.2)
    m.cost = pyo.Objective(
        expr=sum(100 * (x[i] ** 2 - x[i + 1]) ** 2 + (x[i] - 1) ** 2 for i in range(n - 1))
    )
    m.balance = pyo.Constraint(
        range(1, n - 1),
        rule=lambda m, i: (
            3 * x[i] ** 3
            + 2 * x[i + 1]
            + 4 * x[i]
            + pyo.sin(x[i] - x[i + 1]) * pyo.sin(x[i] + x[i + 1])
            - x[i - 1] * pyo.exp(x[i - 1] - x[i])
            == 8
        ),
    )
    m.window = pyo.Constraint(
        range(0, n - 4, 2), rule=lambda m, i: sum(x[i + k] for k in range(5)) <= 9
    )
    return m
