"""Problems and links written as formulas, differentiated by CasADi."""

from collections import Counter
from functools import cached_property

import casadi
import numpy as np

from pyomo_mlfp.nlp.problem import Definitions, Link, Pattern, Problem
from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.solve import solve
from pyomo_mlfp.surrogates.predictor import Predictor

INF = np.inf


def pattern_of(matrix):
    return Pattern(*(np.array(part, np.intp) for part in matrix.sparsity().get_triplet()))


def column(entries):
    return casadi.vertcat(casadi.SX(0, 1), *entries)


class FormulaAlgebra:
    is_smooth = True

    def __init__(self, x, f, c):
        weight, y = casadi.SX.sym("weight"), casadi.SX.sym("y", c.numel())
        jacobian = casadi.jacobian(c, x)
        hessian = casadi.tril(casadi.hessian(weight * f + casadi.dot(y, c), x)[0])
        self.jacobian_pattern, self.hessian_pattern = pattern_of(jacobian), pattern_of(hessian)
        self._values = casadi.Function("values", [x], [f, c])
        self._derivatives = casadi.Function("first", [x], [casadi.gradient(f, x), jacobian])
        self._hessian = casadi.Function("second", [x, weight, y], [hessian])
        self.n_evaluations = 0

    def values(self, x):
        self.n_evaluations += 1
        f, c = self._values(x)
        return float(f), c.full().ravel()

    def derivatives(self, x):
        gradient, jacobian = self._derivatives(x)
        return gradient.full().ravel(), np.array(jacobian.nonzeros())

    def hessian(self, x, objective_weight, multipliers):
        return np.array(self._hessian(x, objective_weight, multipliers).nonzeros())


class FormulaPredictor(Predictor):
    """Counts its calls. With `sparse`, it gives the values of its patterns."""

    def __init__(self, formula, width, *, curvature=True, smooth=True, sparse=False):
        x = casadi.SX.sym("x", width)
        y = column(formula(x))
        weights = casadi.SX.sym("weights", y.numel())
        jacobian, hessian = casadi.jacobian(y, x), casadi.hessian(casadi.dot(weights, y), x)[0]
        self.shape, self.curvature, self.smooth = (y.numel(), width), curvature, smooth
        self.patterns, self.shapes = (None, None), (self.shape, (width, width))
        if sparse:
            hessian = casadi.tril(hessian)
            self.patterns = (pattern_of(jacobian), pattern_of(hessian))
            self.shapes = ((jacobian.nnz(),), (hessian.nnz(),))
            jacobian, hessian = column(jacobian.nonzeros()), column(hessian.nonzeros())
        self.outputs = casadi.Function("outputs", [x], [y])
        self.jacobian = casadi.Function("jacobian", [x], [casadi.vec(jacobian.T)])
        self.hessian = casadi.Function("hessian", [x, weights], [casadi.vec(hessian)])
        self.calls = Counter()

    n_inputs = property(lambda self: self.shape[1])
    n_outputs = property(lambda self: self.shape[0])
    has_curvature = property(lambda self: self.curvature)
    is_smooth = property(lambda self: self.smooth)

    def at(self, points):
        self.calls["at"] += 1
        return FormulaPass(self, points)


class FormulaPass:
    def __init__(self, predictor, points):
        self.predictor, self.points = predictor, points
        self.outputs = predictor.outputs(points.T).full().T

    @cached_property
    def jacobian(self):
        values = self.predictor.jacobian(self.points.T).full().T
        return values.reshape(len(self.points), *self.predictor.shapes[0])

    def hessian(self, weights):
        assert self.predictor.curvature, "this link has no Hessian"
        self.predictor.calls["hessian"] += 1
        values = self.predictor.hessian(self.points.T, weights.T).full().T
        return values.reshape(len(self.points), *self.predictor.shapes[1])


def link(formula, inputs, outputs, **kinds):
    inputs, outputs = np.atleast_2d(inputs), np.atleast_2d(outputs)
    predictor = FormulaPredictor(formula, inputs.shape[1], **kinds)
    return Link("link", inputs, outputs, predictor, *predictor.patterns)


def problem(
    objective,
    start,
    constraints=lambda x: [],
    *,
    links=(),
    lower=-INF,
    upper=INF,
    definitions=((), ()),
    independent=None,
):
    """`constraints(x)` lists `(lower, body, upper)`, or a bare body that must be zero."""
    start = np.array(start, float)
    x = casadi.SX.sym("x", start.size)
    rows = [row if isinstance(row, tuple) else (0, row, 0) for row in constraints(x)]
    return Problem(
        start=start,
        lower=np.zeros(start.size) + lower,
        upper=np.zeros(start.size) + upper,
        constraint_lower=np.array([row[0] for row in rows], float),
        constraint_upper=np.array([row[2] for row in rows], float),
        algebra=FormulaAlgebra(x, casadi.SX(objective(x)), column(row[1] for row in rows)),
        links=tuple(links),
        definitions=Definitions(*(np.array(part, np.intp) for part in definitions)),
        variable_names=[f"x{number}" for number in range(start.size)],
        constraint_names=[f"c{number}" for number in range(len(rows))],
        independent=None if independent is None else np.array(independent, np.intp),
    )


def optimum(whole, **settings):
    solution = solve(whole, Settings(**settings))
    assert solution.status is Status.OPTIMAL, solution.message
    return solution
