"""Where the variables and the constraints of the outer problem stand in the full space."""

from functools import cached_property

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.full_space import FullSpace, positions
from pyomo_mlfp.nlp.ordering.matching import Matching
from pyomo_mlfp.nlp.problem import Pattern


class OuterLayout:
    """Columns: the independent variables, then the dependent ones; constants are left out.

    Rows: the outer rows of the full space, a row for each dependent variable with a bound, and
    then the defining rows. The first two kinds are the constraints of the outer problem.
    """

    def __init__(self, space: FullSpace, matching: Matching) -> None:
        self.space = space
        problem = space.problem
        self.defining, self.dependent = matching
        is_free = problem.lower != problem.upper
        is_free[self.dependent] = False
        self.independent = is_free.nonzero()[0]
        self.columns = np.concatenate([self.independent, self.dependent])

        is_outer = (space.constraint_lower > -np.inf) | (space.constraint_upper < np.inf)
        is_outer[self.defining] = False
        self.outer = is_outer.nonzero()[0]
        has_bound = (problem.lower > -np.inf) | (problem.upper < np.inf)
        self.bounded = self.dependent[has_bound[self.dependent]]
        self.n_outer = self.outer.size + self.bounded.size
        self.shape = (self.n_outer + self.defining.size, self.columns.size)
        self.column_places = positions(self.columns, problem.start.size)
        self.bound_slopes = np.ones(self.bounded.size)

    def outer_rows(self, of_rows: Array, of_variables: Array) -> Array:
        return np.concatenate([of_rows[self.outer], of_variables[self.bounded]])

    def all_rows(self, of_rows: Array, of_variables: Array) -> Array:
        parts = [of_rows[self.outer], of_variables[self.bounded], of_rows[self.defining]]
        return np.concatenate(parts)

    def full_multipliers(self, of_outer: Array, of_defining: Array) -> Array:
        """One per row of the full space."""
        multipliers = np.zeros(self.space.n_rows)
        multipliers[self.outer] = of_outer[: self.outer.size]
        multipliers[self.defining] = of_defining
        return multipliers

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        """For the full space's values followed by `bound_slopes`."""
        full = self.space.jacobian_pattern
        row_places = positions(self.outer, self.space.n_rows)
        row_places[self.defining] = np.arange(self.n_outer, self.shape[0])
        rows = np.concatenate([row_places[full.rows], np.arange(self.outer.size, self.n_outer)])
        return Pattern(rows, self.column_places[np.concatenate([full.columns, self.bounded])])

    def scales(self) -> tuple[Array, Array]:
        """The user's factors per row and per variable of the full space, NaN where not given."""
        space, problem = self.space, self.space.problem
        of_variables, of_algebra = problem.variable_scale, problem.constraint_scale
        if of_variables is None:
            of_variables = np.full(problem.start.size, np.nan)
        if of_algebra is None:
            of_algebra = np.full(space.n_algebra_rows, np.nan)
        return np.concatenate([of_algebra, of_variables[space.outputs]]), of_variables
