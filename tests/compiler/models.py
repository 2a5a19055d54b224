import numpy as np
import pyomo.environ as pyo
from scipy.sparse import coo_array

from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass


def base_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize={0: 0.3, 1: 0.7, 2: -0.4})
    m.held = pyo.Var(initialize=1.3)
    m.held.fix()
    m.p = pyo.Param(initialize=-0.8, mutable=True)
    m.named = pyo.Expression(expr=m.x[0] * m.x[1] + m.p * m.x[2])
    return m


def compiled_derivatives(m, weights=(1.0,)):
    """The values of the user's rows, their Jacobian and their weighted Hessian, by `m.x`.

    The columns that stand for cut parts of an expression are eliminated by the chain rule.
    """
    compiled = compile_model(m)
    problem, n = compiled.problem, len(compiled.variables)
    algebra, x = problem.algebra, forward_pass(problem, problem.start)
    objective, rows = algebra.values(x)
    gradient, entries = algebra.derivatives(x)
    jacobian = coo_array((entries, algebra.jacobian_pattern), (len(rows), n)).toarray()
    slopes = np.vstack([gradient, jacobian])[: len(weights)]

    tangent = np.array([[v is w for v in m.x.values()] for w in compiled.variables], float)
    tangent = tangent.reshape(n, len(m.x))
    multipliers = np.r_[weights[1:], np.zeros(len(rows) + 1 - len(weights))]
    defining, cut = problem.definitions
    if len(cut):
        square = jacobian[np.ix_(defining, cut)]
        tangent[cut] = -np.linalg.solve(square, jacobian[defining] @ tangent)
        multipliers[defining] = -np.linalg.solve(square.T, (weights @ slopes)[cut])

    entries = algebra.hessian(x, weights[0], multipliers)
    lower = coo_array((entries, algebra.hessian_pattern), (n, n)).toarray()
    assert not np.triu(lower, 1).any()
    hessian = lower + np.tril(lower, -1).T
    return [objective, *rows][: len(weights)], slopes @ tangent, tangent.T @ hessian @ tangent
