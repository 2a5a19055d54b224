"""A problem with every variable kept, and each link written as equalities."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from pyomo_mlfp._arrays import Array, Indices
from pyomo_mlfp.nlp.problem import Link, Pattern, Problem
from pyomo_mlfp.surrogates.predictor import Pass


class FullSpace:
    """All variables; the algebra's rows, then a row `link(x) - x[output] == 0` per link output.

    The patterns never change, and their repeated entries add up. The Hessian is the lower triangle,
    and leaves out the links that have no curvature.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.n_algebra_rows = problem.constraint_lower.size
        # The variable that each link row computes.
        self.outputs = join_indices([link.outputs.ravel() for link in problem.links])
        self.link_rows: list[slice] = []
        self.n_rows = self.n_algebra_rows
        for link in problem.links:
            self.link_rows.append(slice(self.n_rows, self.n_rows + link.outputs.size))
            self.n_rows += link.outputs.size
        zeros = np.zeros(self.outputs.size)
        self.constraint_lower = np.concatenate([problem.constraint_lower, zeros])
        self.constraint_upper = np.concatenate([problem.constraint_upper, zeros])
        self.output_slopes = zeros - 1.0

    @property
    def has_curvature(self) -> bool:
        """Whether the Hessian accounts for every link."""
        return all(link.predictor.has_curvature for link in self.problem.links)

    @property
    def is_smooth(self) -> bool:
        links = self.problem.links
        return self.problem.algebra.is_smooth and all(link.predictor.is_smooth for link in links)

    @cached_property
    def jacobian_pattern(self) -> Pattern:
        parts = [self.problem.algebra.jacobian_pattern]
        for link, rows in zip(self.problem.links, self.link_rows, strict=True):
            parts.append(link_jacobian_pattern(link, rows.start))
        parts.append(Pattern(np.arange(self.n_algebra_rows, self.n_rows), self.outputs))
        return join_patterns(parts)

    @cached_property
    def link_hessians(self) -> dict[int, "HessianLayout"]:
        """By the link's number, for the links that have curvature."""
        return {
            number: HessianLayout(link.inputs, link.hessian_pattern)
            for number, link in enumerate(self.problem.links)
            if link.predictor.has_curvature
        }

    @cached_property
    def hessian_pattern(self) -> Pattern:
        parts = [layout.pattern for layout in self.link_hessians.values()]
        return join_patterns([self.problem.algebra.hessian_pattern, *parts])

    def at(self, x: Array) -> "FullSpacePoint":
        """Evaluate on demand at `x`, which the caller will not change."""
        return FullSpacePoint(self, x)

    def link_of(self, rows: Indices) -> Indices:
        """The number of the link that each row belongs to, or -1 for the algebra."""
        return np.searchsorted(self._first_link_rows, rows, side="right") - 1

    @cached_property
    def _first_link_rows(self) -> Indices:
        return np.array([rows.start for rows in self.link_rows], np.intp)

    def instances_of(self, number: int, rows: Indices) -> tuple[Indices, Indices]:
        """The instances that hold some rows of a link, and the rows' places among their outputs."""
        width = self.problem.links[number].outputs.shape[1]
        owners, outputs = np.divmod(rows - self.link_rows[number].start, width)
        instances, places = np.unique(owners, return_inverse=True)
        return instances, places * width + outputs

    def row_name(self, row: int) -> str:
        """For messages."""
        if row < self.n_algebra_rows:
            return self.problem.constraint_names[row]
        output = int(self.outputs[row - self.n_algebra_rows])
        return f"the equation of {self.problem.variable_names[output]}"


class FullSpacePoint:
    """A full-space problem at one point, with one pass through each link.

    Values may be NaN or infinite, and a link may raise `EvaluationError`.
    """

    def __init__(self, space: FullSpace, x: Array, passes: dict[int, Pass] | None = None) -> None:
        self.space = space
        self.x = x
        self._passes = {} if passes is None else passes

    def link_pass(self, number: int) -> Pass:
        if number not in self._passes:
            link = self.space.problem.links[number]
            self._passes[number] = link.predictor.at(self.x[link.inputs])
        return self._passes[number]

    @cached_property
    def algebra_values(self) -> tuple[float, Array]:
        return self.space.problem.algebra.values(self.x)

    @cached_property
    def _algebra_derivatives(self) -> tuple[Array, Array]:
        return self.space.problem.algebra.derivatives(self.x)

    @property
    def objective(self) -> float:
        return self.algebra_values[0]

    @cached_property
    def constraints(self) -> Array:
        parts = [self.algebra_values[1]]
        for number, link in enumerate(self.space.problem.links):
            parts.append((self.link_pass(number).outputs - self.x[link.outputs]).ravel())
        return np.concatenate(parts)

    @property
    def gradient(self) -> Array:
        return self._algebra_derivatives[0]

    @cached_property
    def jacobian(self) -> Array:
        """The values that go with `jacobian_pattern`."""
        numbers = range(len(self.space.problem.links))
        parts = [self.link_pass(number).jacobian.ravel() for number in numbers]
        return np.concatenate([self._algebra_derivatives[1], *parts, self.space.output_slopes])

    def hessian(self, objective_weight: float, multipliers: Array) -> Array:
        """The values that go with `hessian_pattern`, for one multiplier per row."""
        space = self.space
        of_algebra = multipliers[: space.n_algebra_rows]
        parts = [space.problem.algebra.hessian(self.x, objective_weight, of_algebra)]
        for number, layout in space.link_hessians.items():
            shape = space.problem.links[number].outputs.shape
            weights = multipliers[space.link_rows[number]].reshape(shape)
            parts.append(layout.values(self.link_pass(number).hessian(weights)))
        return np.concatenate(parts)


class HessianLayout:
    """Places one Hessian per row of `inputs`, dense or with pattern `local`, in the triangle."""

    def __init__(self, inputs: Indices, local: Pattern | None = None) -> None:
        self._is_dense = local is None
        self._local = _lower_triangle(inputs.shape[1]) if local is None else local
        first, second = inputs[:, self._local.rows], inputs[:, self._local.columns]
        self.pattern = Pattern(np.maximum(first, second).ravel(), np.minimum(first, second).ravel())
        # Where one variable is two inputs, both mirrored entries land on the diagonal.
        self._counts = 1.0 + ((first == second) & (self._local.rows != self._local.columns))

    def values(self, hessians: Array) -> Array:
        if self._is_dense:
            hessians = hessians[:, self._local.rows, self._local.columns]
        return (hessians * self._counts).ravel()


def link_jacobian_pattern(link: Link, first_row: int) -> Pattern:
    """Where the flattened Jacobian of a pass stands, given the row of the link's first output."""
    n_instances, n_outputs = link.outputs.shape
    if link.jacobian_pattern is None:
        rows = np.arange(first_row, first_row + link.outputs.size).repeat(link.inputs.shape[1])
        return Pattern(rows, link.inputs.repeat(n_outputs, axis=0).ravel())
    first_rows = first_row + n_outputs * np.arange(n_instances)
    rows = first_rows[:, None] + link.jacobian_pattern.rows
    return Pattern(rows.ravel(), link.inputs[:, link.jacobian_pattern.columns].ravel())


def positions(chosen: Indices, size: int) -> Indices:
    """For each of `range(size)`, its place in `chosen`, or -1."""
    places = np.full(size, -1, np.intp)
    places[chosen] = np.arange(chosen.size)
    return places


def join_indices(parts: Sequence[Indices]) -> Indices:
    return np.concatenate(parts, dtype=np.intp) if parts else np.zeros(0, np.intp)


def join_patterns(parts: Sequence[Pattern]) -> Pattern:
    rows = join_indices([part.rows for part in parts])
    return Pattern(rows, join_indices([part.columns for part in parts]))


@lru_cache(maxsize=16)
def _lower_triangle(size: int) -> Pattern:
    return Pattern(*np.tril_indices(size))
