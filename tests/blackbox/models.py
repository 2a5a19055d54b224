"""Small models with black boxes."""

import numpy as np
import pyomo.environ as pyo

import pyomo_mlfp as mlfp


class Counted:
    """A function that remembers its calls, and can be interrupted at one of them."""

    def __init__(self, function, interrupt_at=None):
        self.function, self.interrupt_at, self.calls = function, interrupt_at, []

    def __call__(self, x):
        if len(self.calls) == self.interrupt_at:
            self.interrupt_at = None
            raise KeyboardInterrupt
        self.calls.append(tuple(x))
        return self.function(x)

    @property
    def repeats(self):
        return len(self.calls) - len(set(self.calls))


def bowl(x):
    """Least, 0, at (0.3, 0.6)."""
    return (x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2


def bowl_and_sum(x):
    return bowl(x), x[0] + x[1]


def camel(x):
    """The paper's equation S1, and its constraint."""
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2, b - a


def model_of(function=bowl, outputs=("f",), n=2, bounds=(0, 1)):
    """Minimise the first output of `m.box` over `m.x`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), bounds=bounds)
    m.box = mlfp.BlackBoxBlock(function, inputs=m.x, outputs=list(outputs))
    m.cost = pyo.Objective(expr=m.box.outputs[outputs[0]])
    return m


def state_of(m):
    """All that a search might leave changed."""
    variables = [*m.x.values(), *m.box.outputs.values()]
    return [(v.value, v.lb, v.ub, v.fixed) for v in variables], m.box.surrogate


def values(variable):
    return np.array([member.value for member in variable.values()])
