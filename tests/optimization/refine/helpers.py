import numpy as np

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import BlackBoxProblem
from pyomo_mlfp.optimization.refine.gp.warps import InputScaling
from pyomo_mlfp.optimization.refine.model import BoxFitter


def refine(function, bounds, *, inequalities=0, equalities=0, budget=100, restarts=0, **options):
    """Minimise the first output of `function`; the others are `<= 0`, and then `== 0`."""
    problem = BlackBoxProblem("test", function, bounds, np.nan, budget, inequalities, equalities)
    return mlfp.optimize(problem.model(), budget, **{"seed": 0, "restarts": restarts, **options})


def answer(result):
    return np.array(list(result.inputs.values()))


def scaling_at(centre, width, signed):
    return InputScaling(centre, width, 0 * centre, signed, np.zeros(len(centre), dtype=bool))


def learned(inputs, outputs, positive=False):
    """The model around the first run, from runs that arrive one at a time, in a unit box."""
    n = inputs.shape[1]
    fitter = BoxFitter(n, outputs.shape[1])
    scaling = scaling_at(inputs[0], np.ones(n), np.full(n, positive))
    for count in range(max(n + 2, len(inputs) - 12), len(inputs) + 1):
        model = fitter.fit(inputs[:count], outputs[:count], scaling, outputs[0], inputs[:0])
    return model
