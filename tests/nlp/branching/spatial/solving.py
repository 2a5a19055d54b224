"""Solving globally, and checking the proof against a value that is known to be attained."""

import numpy as np
import pyomo.environ as pyo

import pyomo_mlfp  # noqa: F401


def proved(m, attained=None, *, gap=1e-5, most_nodes=50_000):
    """Solve to an absolute gap. The bound must not pass the value `attained`."""
    results = pyo.SolverFactory("mlfp_global").solve(m, abs_gap=gap, timelimit=40)
    pyo.assert_optimal_termination(results)
    assert results.solver.iterations <= most_nodes
    (objective,) = m.component_data_objects(pyo.Objective, active=True)
    sense, problem = objective.sense, results.problem
    assert 0 <= problem.upper_bound - problem.lower_bound <= gap
    assert problem.lower_bound - 1e-9 <= objective() <= problem.upper_bound + 1e-9
    if attained is not None:
        bound = problem.lower_bound if sense > 0 else problem.upper_bound
        assert sense * bound <= sense * attained + 1e-9
    for constraint in m.component_data_objects(pyo.Constraint, active=True, descend_into=False):
        assert min(constraint.lslack(), constraint.uslack()) > -1e-6
    return objective()


def model_on(lower, upper):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(lower)), bounds=lambda m, i: (float(lower[i]), float(upper[i])))
    return m


def point_of(m):
    return np.array([variable.value for variable in m.x.values()])


def grid(lower, upper, count):
    axes = np.meshgrid(*np.linspace(lower, upper, count).T)
    return np.column_stack([axis.ravel() for axis in axes])
