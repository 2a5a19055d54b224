"""A point of the feasible path, with derivatives by the implicit function theorem.

With independent variables `u`, dependent ones `y` and defining rows `h(u, y) = 0`, the tangent of
the path is `Z = [I; -h_y^-1 h_u]`. Reduced first derivatives are the full ones times `Z`. The
reduced Hessian is `Z'WZ`, where `W` is the Hessian of the full Lagrangian with the multipliers of
`h` that make it stationary in `y`: one weighted Hessian per link, however many outputs it has.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.equations.linear_algebra import add_up, to_dense
from pyomo_mlfp.nlp.equations.system import EquationPoint
from pyomo_mlfp.nlp.full_space import FullSpacePoint
from pyomo_mlfp.nlp.path.reduction import Reduction
from pyomo_mlfp.nlp.program import EvaluationError, Matrix


class PathPoint:
    """What the reduced and the lifted form of a point share."""

    def __init__(self, reduction: Reduction, solved: FullSpacePoint | EquationPoint) -> None:
        self.reduction, self.layout = reduction, reduction.layout
        if isinstance(solved, EquationPoint):
            self.state, solved = solved, solved.evaluation
        self.evaluation = solved
        if not np.isfinite(solved.x).all():
            raise EvaluationError("A dependent variable has no finite value.")
        self.x = solved.x[reduction.variables]
        self.objective = float(solved.objective)
        self.constraints = self._constraints()
        if not (math.isfinite(self.objective) and np.isfinite(self.constraints).all()):
            raise EvaluationError("The objective or a constraint has no finite value.")

    def _constraints(self) -> Array:
        raise NotImplementedError

    @cached_property
    def rounding_errors(self) -> Array:
        """Per variable of the full space, the error that solving equations has left in it."""
        errors = np.zeros(self.evaluation.x.size)
        if self.reduction.has_noisy_bounds:
            with suppress(EvaluationError):
                state = self.state
                # Pivoting passes on errors of second order, even to a variable that is exactly 0.
                least = 1e-28 * state.scale * (state.equations.box.lower == 0)
                errors[self.layout.dependent] = state.rounding_errors(state.factor) + least
        return errors

    def _values_for_bounds(self) -> Array:
        """The variables, each moved away from its nearer bound by its rounding error.

        The value and the gradient of an absent component are rounding errors. Without this room,
        its bound of zero would be an active constraint with a random normal.
        """
        x, problem = self.evaluation.x, self.layout.space.problem
        if not self.reduction.has_noisy_bounds:
            return x
        inwards = np.where(x - problem.lower <= problem.upper - x, 1.0, -1.0)
        return x + inwards * (problem.lower < problem.upper) * self.rounding_errors

    @cached_property
    def state(self) -> EquationPoint:
        return EquationPoint(self.reduction.simulation.equations, self.evaluation)

    @cached_property
    def full_gradient(self) -> Array:
        return _finite(self.evaluation.gradient[self.layout.columns])

    @cached_property
    def full_jacobian(self) -> Matrix:
        return self.reduction.full_jacobian(self.evaluation)

    @property
    def row_sizes(self) -> Array:
        """The size of each outer row's terms, in which a link's output counts as its own terms."""
        evaluation, space = self.evaluation, self.layout.space
        rows, columns = space.jacobian_pattern
        slopes, sizes = np.nan_to_num(np.abs(evaluation.jacobian), posinf=0.0), np.abs(evaluation.x)
        sizes[space.outputs] = add_up(rows, slopes * sizes[columns], space.n_rows)[
            space.n_algebra_rows :
        ]
        return self.layout.outer_rows(add_up(rows, slopes * sizes[columns], space.n_rows), sizes)

    def adjoint(self, objective_weight: float, of_outer: Array) -> Array:
        """The multipliers of the defining rows that go with those of the outer constraints."""
        first = self.layout.independent.size
        slopes = of_outer @ self.full_jacobian[: self.layout.n_outer]
        slopes = (slopes + objective_weight * self.full_gradient)[first:]
        if self.reduction.is_flat:
            return slopes
        return _finite(-self.state.factor.solve_transposed(slopes))


class ReducedPoint(PathPoint):
    """Dense, over the independent variables."""

    def _constraints(self) -> Array:
        evaluation = self.evaluation
        if self.reduction.has_outer_links:
            return self.layout.outer_rows(evaluation.constraints, self._values_for_bounds())
        return self.layout.outer_rows(evaluation.algebra_values[1], self._values_for_bounds())

    @cached_property
    def tangent(self) -> Array:
        size = self.x.size
        slopes = to_dense(self.full_jacobian[self.layout.n_outer :, :size])
        if not self.reduction.is_flat:
            right, slopes = slopes, _finite(-self.state.factor.solve(slopes))
            if self.reduction.has_noisy_bounds:
                # Iterative refinement clears the rounding errors from rows that should be zero.
                slopes -= self.state.factor.solve(self.state.jacobian @ slopes + right)
        return np.concatenate([self.reduction.identity, slopes])

    @cached_property
    def gradient(self) -> Array:
        return _finite(self.full_gradient @ self.tangent)

    @cached_property
    def jacobian(self) -> Array:
        return _finite(self.full_jacobian[: self.layout.n_outer] @ self.tangent)

    def multipliers(self, objective_weight: float, given: Array) -> Array:
        """One per row of the full space."""
        return self.layout.full_multipliers(given, self.adjoint(objective_weight, given))

    def hessian(self, objective_weight: float, multipliers: Array) -> Array:
        weights = self.multipliers(objective_weight, multipliers)
        full = self.reduction.curvature.hessian(self.evaluation, objective_weight, weights)
        if not self.layout.dependent.size:
            return to_dense(full)
        reduced = self.tangent.T @ (full @ self.tangent)
        return _finite(0.5 * (reduced + reduced.T))


class LiftedPoint(PathPoint):
    """Sparse, over the independent and the dependent variables."""

    def _constraints(self) -> Array:
        return self.layout.all_rows(self.evaluation.constraints, self._values_for_bounds())

    @property
    def gradient(self) -> Array:
        return self.full_gradient

    @property
    def jacobian(self) -> Matrix:
        return self.full_jacobian

    def multipliers(self, objective_weight: float, given: Array) -> Array:
        """One per row of the full space."""
        return self.layout.full_multipliers(given, given[self.layout.n_outer :])

    def hessian(self, objective_weight: float, multipliers: Array) -> Matrix:
        weights = self.multipliers(objective_weight, multipliers)
        return self.reduction.curvature.hessian(self.evaluation, objective_weight, weights)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise EvaluationError("A derivative is not finite.")
    return values
