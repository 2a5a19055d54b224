"""A model with black boxes, as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.axes import spans_decades
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.feasibility import Tolerance, Violations, violations_at
from pyomo_mlfp.blackbox.names import Spellings
from pyomo_mlfp.blackbox.region import Region, region_of
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.nlp.derived import part_of
from pyomo_mlfp.nlp.problem import Link, Problem
from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.surrogates.predictor import Predictor

# A value this near to a whole number counts as that number.
WHOLE = 1e-6
_PROBES = 64


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A link of the problem whose true function can be called."""

    name: str
    link: Link
    function: Callable[[Array], Any]
    input_spellings: Spellings
    output_spellings: Spellings
    # The positions of the outputs that the model reads, which alone need a surrogate. Never empty.
    read: Indices

    @property
    def read_columns(self) -> Indices:
        """The columns of those outputs, with a row for each instance."""
        return self.link.outputs[:, self.read]

    @property
    def input_names(self) -> tuple[Any, ...]:
        return self.input_spellings[0]

    @property
    def output_names(self) -> tuple[Any, ...]:
        return self.output_spellings[0]

    @property
    def n_instances(self) -> int:
        return len(self.link.inputs)


class BlackBoxProblem:
    """A problem, its black boxes, and the design variables that decide their inputs.

    `integer` marks the columns that must be whole. Predictors stand for the outputs that the model
    reads. With `solves=False`, `assess` leaves the model's other free variables as they are.
    """

    def __init__(
        self,
        nlp: Problem,
        boxes: Sequence[BlackBox],
        integer: Mask,
        tolerance: Tolerance,
        *,
        solves: bool = True,
    ) -> None:
        self.nlp, self.boxes, self.tolerance = nlp, tuple(boxes), tolerance
        self.box_of_link = {nlp.links.index(box.link): box for box in boxes}
        self.order = EvaluationOrder(nlp, self.box_of_link, integer)
        self.design, self.integer = self.order.design, integer
        self._unread = np.zeros(len(integer), dtype=bool)
        for box in boxes:
            self._unread[np.delete(box.link.outputs, box.read, axis=1)] = True
        self.design_names = [nlp.variable_names[column] for column in self.design]
        self._open_columns = ~self.order.settled
        self._open_rows = self.order.rows_with(self._open_columns)
        self._solves = solves and bool(self._open_columns.any())
        self.judges_fully = solves or not self._open_columns.any()

    @cached_property
    def region(self) -> Region:
        """Raises where the designs are unbounded, or none satisfies the input constraints."""
        return region_of(self.nlp, self.order)

    @property
    def constrains_outputs(self) -> bool:
        """Whether it can take a run to tell if a design is feasible."""
        uncertain = self.order.uncertain
        rows = self.order.rows_with(uncertain)
        rows[self.nlp.definitions.rows] = False
        rows &= np.isfinite(self.nlp.constraint_lower) | np.isfinite(self.nlp.constraint_upper)
        bounded = np.isfinite(self.nlp.lower) | np.isfinite(self.nlp.upper)
        return bool(rows.any() or bounded[uncertain].any())

    @property
    def equates_outputs(self) -> bool:
        """Whether an equality constrains the outputs, with no other variable free to satisfy it."""
        nlp, order = self.nlp, self.order
        rows = order.rows_with(order.uncertain) & ~self._open_rows
        rows[[step.row for stage in order.stages for step in stage.assignments]] = False
        equalities = nlp.constraint_lower == nlp.constraint_upper
        pinned = (nlp.lower == nlp.upper) & order.uncertain
        return bool((rows & equalities).any() or pinned.any())

    def logarithmic_inputs(self, box: BlackBox) -> Mask:
        """Which inputs of a black box span decades in the region, such as `10**z`."""
        return np.asarray(self._logarithmic_columns[box.link.inputs].all(axis=0))

    @cached_property
    def _logarithmic_columns(self) -> Mask:
        region, constraints = self.region, self.region.constraints
        units = np.random.default_rng(0).random((_PROBES, len(self.design)))
        # Corners hold the extremes of most expressions, and show where one reaches zero.
        corners = np.vstack([units.round(), 0 * units[:1], 0 * units[:1] + 1])
        designs = region.from_unit(np.vstack([units, corners]))
        values = np.array([constraints.completed(self.point(design)) for design in designs])
        lower, upper = np.fmin.reduce(values), np.fmax.reduce(values)
        # A square such as `z**2` also seems to span decades, but most of its values are large.
        sizes = np.sort(np.abs(values[:_PROBES]), axis=0)
        logarithmic = spans_decades(lower, upper) & (sizes[-1] > 10 * sizes[_PROBES // 2])
        logarithmic[self.design] = region.logarithmic
        return logarithmic

    def point(self, design: Array) -> Array:
        """A whole vector with this design, and NaN for all that is computed from it."""
        x = np.where(self.order.computed & self.order.settled, np.nan, self.nlp.start)
        x[self.design] = design
        return x

    def with_predictors(
        self,
        predictors: Sequence[Predictor],
        lower: Array | None = None,
        upper: Array | None = None,
        start: Array | None = None,
    ) -> Problem:
        """The problem with a predictor for each black box, and the design within a box.

        Its integers are relaxed, unless `integer` is passed to `solved`.
        """
        nlp, region = self.nlp, self.region
        all_lower, all_upper = nlp.lower.copy(), nlp.upper.copy()
        all_lower[self.design], all_upper[self.design] = region.box(lower, upper)
        if start is not None:
            nlp = replace(nlp, start=np.where(np.isfinite(start), start, nlp.start))
        all_lower[self._unread] = all_upper[self._unread] = 0.0
        nlp = replace(nlp, start=np.where(self._unread, 0.0, nlp.start))
        return replace(nlp, lower=all_lower, upper=all_upper, links=self._links(predictors))

    def forward(self, design: Array, predictors: Sequence[Predictor]) -> Array:
        """The whole vector that follows from a design, with predictors for the black boxes."""
        x, links = np.where(self._unread, 0.0, self.point(design)), self._links(predictors)
        for stage in self.order.stages:
            self.order.advance(x, stage, links)
        return x

    def predict(self, design: Array, predictors: Sequence[Predictor]) -> Trial:
        """The trial that the predictors expect."""
        return self.assess(self.forward(design, predictors))

    def assess(self, x: Array, typical: Array | None = None) -> Trial:
        """Judge `x`, whose settled columns are filled in, after optimising the other ones."""
        if not all(np.isfinite(x[box.link.outputs]).all() for box in self.boxes):
            return replace(self.judge(x, typical), failed=True)
        if not self._solves or not np.isfinite(x).all():
            return self.judge(x, typical)
        part = part_of(self.nlp, x, self._open_columns, self._open_rows)
        solution = solved(part, Settings(max_iter=200), self.integer & self._open_columns)
        if solution.status is Status.UNBOUNDED:
            raise ValueError(
                "The objective is unbounded in the variables that no black box reads. Give them "
                "bounds, or add the constraints that determine them."
            )
        unsolved = 0.0 if solution.feasible else solution.violation or np.inf
        return self._after_solve(np.where(self._open_columns, solution.x, x), typical, unsolved)

    def reassess(self, trial: Trial, typical: Array) -> Trial:
        """Judge a trial again, without a solve, with other typical sizes of the columns."""
        if trial.violation in (0, np.inf):
            return trial
        return replace(
            self._after_solve(trial.x, typical, trial.unsolved), predicted=trial.predicted
        )

    def judge(self, x: Array, typical: Array | None, solved_rows: Mask | bool = False) -> Trial:
        """The objective and violations at `x`. `solved_rows` count as satisfied."""
        objective, rows = self.nlp.algebra.values(x)
        amounts, shares, allowed = self.violations(x, rows, typical)
        allowed[: len(rows)] |= solved_rows
        design = len(rows) + self.design
        has_value = bool(np.isfinite(objective) and np.isfinite(amounts).all())
        return Trial(
            design=x[self.design],
            x=x,
            constraints=np.array(rows),
            objective=float(objective) if has_value else np.inf,
            violation=float(amounts.max()) if has_value else np.inf,
            relative_violation=float(shares.max()) if has_value else np.inf,
            satisfied=allowed,
            meets_constraints=has_value and bool(np.delete(allowed, design).all()),
            within_bounds=bool(allowed[design].all()),
        )

    def violations(self, x: Array, rows: Array, typical: Array | None) -> Violations:
        """Of each row and column. An integer is violated by its distance from a whole number."""
        amounts, shares, allowed = violations_at(self.nlp, x, rows, self.tolerance, typical)
        if self.integer.any():
            fractions = np.r_[np.zeros_like(rows), self.integer * np.nan_to_num(abs(x - x.round()))]
            amounts, shares = np.maximum(amounts, fractions), np.maximum(shares, fractions)
            allowed = allowed & (fractions <= WHOLE)
        return Violations(amounts, shares, allowed)

    def _after_solve(self, x: Array, typical: Array | None, unsolved: float | None) -> Trial:
        trial = replace(
            self.judge(x, typical, self._open_rows & (unsolved == 0)), unsolved=unsolved
        )
        # A loop of surrogate blocks that the solve left open violates no row.
        if trial.meets_constraints and unsolved:
            return replace(trial, meets_constraints=False, violation=unsolved, relative_violation=1)
        return trial

    def _links(self, predictors: Sequence[Predictor]) -> tuple[Link, ...]:
        links = list(self.nlp.links)
        for (index, box), predictor in zip(self.box_of_link.items(), predictors, strict=True):
            links[index] = replace(links[index], outputs=box.read_columns, predictor=predictor)
        return tuple(links)
