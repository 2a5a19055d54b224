"""Small surrogates whose optima are known in closed form."""

import numpy as np
import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from pyomo_mlfp.surrogates.networks.network import Network


def bowl(centre, input_names=None, output_names=None):
    """The outputs are the squared distance from `centre`, and the sum of the inputs."""
    n = len(centre)
    # x + 1 squared, less x squared, less 1, is 2x.
    first = np.vstack([np.eye(n)] * 3)
    shifts = np.concatenate([-np.asarray(centre, float), np.ones(n), np.zeros(n)])
    second = np.array([[1] * n + [0] * 2 * n, [0] * n + [0.5] * n + [-0.5] * n], dtype=float)
    network = Network((first, second), (shifts, np.array([0, -n / 2])), ("square", "identity"))
    return mlfp.Surrogate(network, input_names, output_names)


def solved(model, solver="mlfp", **keywords):
    results = pyo.SolverFactory(solver).solve(model, **keywords)
    pyo.assert_optimal_termination(results)
    return results


def values(variable):
    return [member.value for member in variable.values()]
