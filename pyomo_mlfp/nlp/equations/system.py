"""A part of the full space: some rows, as equations in as many variables or more."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.equations.linear_algebra import (
    Assembler,
    LeastNormFactors,
    LuFactors,
    suits_dense,
)
from pyomo_mlfp.nlp.full_space import FullSpace, FullSpacePoint, positions
from pyomo_mlfp.nlp.ordering.matching import Matching
from pyomo_mlfp.nlp.problem import Pattern
from pyomo_mlfp.nlp.program import EvaluationError, Matrix

_ROUNDING = 1e-14


class Box(NamedTuple):
    """Bounds that an iteration tries to stay within."""

    lower: Array
    upper: Array

    def approach(self, origin: Array, target: Array) -> Array:
        """`target`, but no variable goes more than 99% of the way from `origin` to a bound."""
        lowest = origin + 0.99 * np.minimum(self.lower - origin, 0.0)
        highest = origin + 0.99 * np.maximum(self.upper - origin, 0.0)
        return np.minimum(np.maximum(target, lowest), highest)

    def signs_only(self) -> "Box":
        """The box that keeps only the signs: a lower bound of 300 becomes one of 0."""
        return Box(np.where(self.lower >= 0, 0.0, -np.inf), np.where(self.upper <= 0, 0.0, np.inf))

    def relaxed_at(self, blocked: Mask) -> "Box":
        """Relax the bounds of the `blocked` variables to their signs.

        If that changes nothing, drop their bounds altogether.
        """
        signs = self.signs_only()
        specified = blocked & ((signs.lower != self.lower) | (signs.upper != self.upper))
        return Box(*np.where(specified, signs, self)) if specified.any() else self.without(blocked)

    def without(self, freed: Mask) -> "Box":
        return Box(np.where(freed, -np.inf, self.lower), np.where(freed, np.inf, self.upper))


class Equations:
    """The rows of `pairs`, to be solved for its columns with all other variables held."""

    def __init__(self, space: FullSpace, pairs: Matching) -> None:
        self.space = space
        self.rows, self.columns = pairs
        self.targets = space.constraint_lower[self.rows]
        problem = space.problem
        lower, upper = problem.lower[self.columns], problem.upper[self.columns]
        self.box = Box(lower, upper).without(lower == upper)
        # The size below which a variable counts as near zero.
        self.typical = np.minimum(1.0, np.maximum(np.abs(self.box.lower), np.abs(self.box.upper)))
        if problem.variable_scale is not None:
            given = 1.0 / np.abs(problem.variable_scale[self.columns])
            self.typical = np.where(np.isfinite(given), given, self.typical)
        self._guarded = np.zeros(0, np.intp)
        if problem.guarded is not None:
            self._guarded = self.columns[problem.guarded[self.columns]]

    @cached_property
    def bound_slack(self) -> Array:
        """By how much a solution may miss each variable's bounds.

        Besides what the problem allows, a bound is resolved only to 1e-14 of the variable's range.
        Flowsheets have bounds such as (1e-12, 100) on flows that come out at 0.97e-12.
        """
        widths = self.box.upper - self.box.lower
        rounding = np.minimum(
            _ROUNDING * np.where(widths < np.inf, widths, 0), 1e-11 * self.typical
        )
        return np.maximum(rounding, self.space.problem.bound_relax_factor * self.typical)

    @classmethod
    def with_own_links(cls, space: FullSpace, pairs: Matching) -> "Equations":
        """Equations that evaluate only the instances of links that occur in them."""
        owners, rows = space.link_of(pairs.rows), pairs.rows.copy()
        links, first_row = [], space.n_algebra_rows
        for number in np.unique(owners[owners >= 0]).tolist():
            link = space.problem.links[number]
            instances, picks = space.instances_of(number, pairs.rows[owners == number])
            links.append(
                replace(link, inputs=link.inputs[instances], outputs=link.outputs[instances])
            )
            rows[owners == number] = first_row + picks
            first_row += links[-1].outputs.size
        smaller = FullSpace(replace(space.problem, links=tuple(links)))
        return cls(smaller, Matching(rows, pairs.columns))

    @cached_property
    def pattern(self) -> Pattern:
        """The full Jacobian's pattern in the numbering of these equations, -1 outside them."""
        full = self.space.jacobian_pattern
        rows = positions(self.rows, self.space.n_rows)[full.rows]
        return Pattern(rows, positions(self.columns, self.space.problem.start.size)[full.columns])

    @cached_property
    def assemble(self) -> Assembler:
        shape = (self.rows.size, self.columns.size)
        n_entries = int(np.count_nonzero((self.pattern.rows | self.pattern.columns) >= 0))
        return Assembler(self.pattern, shape, sparse=not suits_dense(shape, n_entries))

    def at(self, x: Array, values: Array | None = None) -> "EquationPoint | None":
        """The state at `x`, with the unknowns set to `values`; None outside the domain."""
        if values is not None:
            x = x.copy()
            x[self.columns] = values
        if (guarded := self._guarded).size:
            problem = self.space.problem
            if ((x < problem.lower) | (x > problem.upper))[guarded].any():
                return None
        state = EquationPoint(self, self.space.at(x))
        try:
            is_finite = np.isfinite(state.values).all() and np.isfinite(state.residual).all()
        except EvaluationError:
            return None
        return state if is_finite else None


class EquationPoint:
    """Equations at one point. Derivatives may raise `EvaluationError`."""

    def __init__(self, equations: Equations, evaluation: FullSpacePoint) -> None:
        self.equations, self.evaluation, self.x = equations, evaluation, evaluation.x
        self.values = self.x[equations.columns]

    def moved_to(self, values: Array) -> "EquationPoint | None":
        return self.equations.at(self.x, values)

    @cached_property
    def residual(self) -> Array:
        return self.evaluation.constraints[self.equations.rows] - self.equations.targets

    @cached_property
    def scale(self) -> Array:
        return np.maximum(np.abs(self.values), self.equations.typical)

    @cached_property
    def jacobian(self) -> Matrix:
        return self.equations.assemble(self.evaluation.jacobian)

    @cached_property
    def room(self) -> Array:
        """The distance of each variable from its nearer bound; negative beyond it."""
        lower, upper = self.equations.box
        return np.minimum(self.values - lower, upper - self.values)

    @cached_property
    def factor(self) -> LuFactors:
        if self.values.size == self.equations.rows.size:
            return LuFactors(self.jacobian, self.scale)
        # Affine scaling: a variable near a bound moves less, if others can move in its place.
        reach = np.sqrt(self.scale * np.clip(self.room, 1e-3 * self.scale, self.scale))
        return LeastNormFactors(self.jacobian, reach)

    def amplification(self) -> Array:
        """Per unknown, roughly how many times a relative error in the equations grows in it."""
        errors = self.factor.row_sizes * scattered(self.residual.size, 1)[:, 0]
        growth = np.abs(self.factor.solve(errors) / self.scale)
        return np.nan_to_num(growth, nan=1e300, posinf=1e300)

    def term_sizes(self, factor: LuFactors) -> Array:
        """The size of each equation's terms, with the slopes that `factor` was made from."""
        return factor.magnitudes @ np.abs(self.values) + np.abs(self.equations.targets)

    def rounding_errors(self, factor: LuFactors) -> Array:
        """Per unknown, a generous estimate of the error that rounding in the equations leaves."""
        errors = self.term_sizes(factor)[:, None] * scattered(self.residual.size, 2)
        return _ROUNDING * np.nan_to_num(np.abs(factor.solve(errors)).sum(axis=1), posinf=0.0)


@lru_cache(maxsize=8)
def scattered(size: int, count: int) -> Array:
    """Columns of numbers in [-1, 1] that match no symmetry of a model, and repeat in every run."""
    return np.cos(np.arange(1.0, size * count + 1) ** 2).reshape(count, size).T
