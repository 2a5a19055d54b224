"""Programs written as formulas, differentiated by CasADi."""

from functools import cached_property

import casadi
import numpy as np
from scipy.sparse import csr_array

from pyomo_mlfp.nlp.program import EvaluationError
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import minimize


class Formulas:
    """`objective(x)` is an expression; `constraints(x)` a list of `(lower, body, upper)`."""

    def __init__(
        self,
        objective,
        start,
        constraints=lambda x: [],
        lower=-np.inf,
        upper=np.inf,
        *,
        sparse=False,
        smooth=True,
    ):
        self.start = np.array(start, dtype=float)
        n = len(self.start)
        x = casadi.SX.sym("x", n)
        f, rows = casadi.SX(objective(x)), constraints(x)
        c = casadi.vertcat(casadi.SX(0, 1), *[row[1] for row in rows])
        weight, y = casadi.SX.sym("weight"), casadi.SX.sym("y", c.numel())
        self.values = casadi.Function("values", [x], [f, c])
        self.gradient = casadi.Function("gradient", [x], [casadi.gradient(f, x)])
        self.jacobian = casadi.Function("jacobian", [x], [casadi.jacobian(c, x)])
        hessian = casadi.hessian(weight * f + casadi.dot(y, c), x)[0]
        self.hessian = casadi.Function("hessian", [x, weight, y], [hessian])
        self.lower, self.upper = np.zeros(n) + lower, np.zeros(n) + upper
        self.constraint_lower, self.constraint_upper = (
            np.concatenate([[], *(np.full(casadi.SX(row[1]).numel(), row[side]) for row in rows)])
            for side in (0, 2)
        )
        self.dependent, self.defining = np.zeros(n, bool), np.zeros(c.numel(), bool)
        self.is_sparse, self.is_smooth = sparse, smooth
        self.objective_scale = np.nan
        self.variable_scale, self.constraint_scale = np.full(n, np.nan), np.full(c.numel(), np.nan)
        self.visited = []

    def at(self, x, near=None):
        self.visited.append(x.copy())
        return FormulaPoint(self, x)


class FormulaPoint:
    def __init__(self, program, x):
        self.program, self.x = program, x
        f, c = program.values(x)
        self.objective, self.constraints = float(finite(f.full())[0, 0]), finite(c.full()).ravel()

    @cached_property
    def gradient(self):
        return finite(self.program.gradient(self.x).full()).ravel()

    @cached_property
    def jacobian(self):
        return self._matrix(self.program.jacobian(self.x))

    def hessian(self, objective_weight, multipliers):
        return self._matrix(self.program.hessian(self.x, objective_weight, multipliers))

    def _matrix(self, matrix):
        if not self.program.is_sparse:
            return finite(matrix.full())
        matrix = csr_array(matrix.sparse())
        finite(matrix.data)
        return matrix


def finite(values):
    if not np.isfinite(values).all():
        raise EvaluationError("a formula is not finite")
    return values


def solve(program, multipliers=None, **settings):
    return minimize(program, Settings(**settings), multipliers=multipliers)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def hs71(objective_factor=1.0, row_factors=(1.0, 1.0), units=(1.0,) * 4, **options):
    """Hock and Schittkowski's problem 71, in other units."""
    units, (first, second) = np.array(units), row_factors

    def objective(x):
        x = x / units
        return objective_factor * (x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])

    def rows(x):
        x = x / units
        return [
            (25 * first, first * x[0] * x[1] * x[2] * x[3], np.inf),
            (40 * second, second * casadi.sumsqr(x), 40 * second),
        ]

    return Formulas(objective, units * [1, 5, 5, 1], rows, units, 5 * units, **options)


HS71_SOLUTION = np.array([1.0, 4.74299963, 3.82114998, 1.37940829])
