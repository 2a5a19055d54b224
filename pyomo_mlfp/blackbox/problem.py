"""A model with black boxes, as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.evaluation_order import EvaluationOrder
from pyomo_mlfp.blackbox.names import Spellings
from pyomo_mlfp.blackbox.region import Region, region_of
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.blackbox.trial import Trial, excess, holds
from pyomo_mlfp.nlp.derived import part_of
from pyomo_mlfp.nlp.problem import Link, Problem
from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.surrogates.predictor import Predictor

TOLERANCE = 1e-6


def checked_tolerance(tolerance: Any) -> float:
    if not (isinstance(tolerance, Real) and 0 < float(tolerance) < np.inf):
        raise ValueError(f"tolerance must be a positive number, not {tolerance!r}.")
    return float(tolerance)


@dataclass(frozen=True, eq=False)
class BlackBox:
    """A link of the problem whose true function can be called."""

    name: str
    link: Link
    function: Callable[[Array], Any]
    input_spellings: Spellings
    output_spellings: Spellings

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

    With `solves=False`, `assess` leaves the model's other free variables as they are.
    """

    def __init__(
        self,
        nlp: Problem,
        boxes: Sequence[BlackBox],
        tolerance: float = TOLERANCE,
        *,
        solves: bool = True,
    ) -> None:
        self.nlp, self.boxes, self.tolerance = nlp, tuple(boxes), tolerance
        self.box_of_link = {nlp.links.index(box.link): box for box in boxes}
        self.order = EvaluationOrder(nlp, self.box_of_link)
        self.design = self.order.design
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
        """The problem with a predictor for each black box, and the design within a box."""
        nlp, region = self.nlp, self.region
        all_lower, all_upper = nlp.lower.copy(), nlp.upper.copy()
        all_lower[self.design], all_upper[self.design] = region.box(lower, upper)
        if start is not None:
            nlp = replace(nlp, start=np.where(np.isfinite(start), start, nlp.start))
        return replace(nlp, lower=all_lower, upper=all_upper, links=self._links(predictors))

    def forward(self, design: Array, predictors: Sequence[Predictor]) -> Array:
        """The whole vector that follows from a design, with predictors for the black boxes."""
        x, links = self.point(design), self._links(predictors)
        for stage in self.order.stages:
            self.order.advance(x, stage, links)
        return x

    def predict(self, design: Array, predictors: Sequence[Predictor]) -> Trial:
        """The trial that the predictors expect."""
        return self.assess(self.forward(design, predictors))

    def assess(self, x: Array) -> Trial:
        """Judge `x`, whose settled columns are filled in, after optimising the other ones."""
        if not all(np.isfinite(x[box.link.outputs]).all() for box in self.boxes):
            return replace(self.judge(x), failed=True)
        if not self._solves or not np.isfinite(x).all():
            return self.judge(x)
        part = part_of(self.nlp, x, self._open_columns, self._open_rows)
        solution = solved(part, Settings(max_iter=200))
        if solution.status is Status.UNBOUNDED:
            raise ValueError(
                "The objective is unbounded in the variables that no black box reads. Give them "
                "bounds, or add the constraints that determine them."
            )
        x = np.where(self._open_columns, solution.x, x)
        trial = self.judge(x, self._open_rows & solution.feasible)
        # A loop of surrogate blocks that the solve left open violates no row.
        if trial.meets_constraints and not solution.feasible:
            return replace(trial, meets_constraints=False, violation=solution.violation)
        return trial

    def judge(self, x: Array, solved_rows: Mask | bool = False) -> Trial:
        """The objective and violations at `x`. `solved_rows` count as satisfied."""
        nlp, tolerance = self.nlp, self.tolerance
        objective, rows = nlp.algebra.values(x)
        row_bounds = nlp.constraint_lower, nlp.constraint_upper
        columns_hold = holds(x, nlp.lower, nlp.upper, tolerance)
        within_bounds = bool(columns_hold[self.design].all())
        columns_hold[self.design] = True
        rows_hold = holds(rows, *row_bounds, tolerance) | solved_rows
        violations = np.r_[excess(rows, *row_bounds), excess(x, nlp.lower, nlp.upper)]
        has_value = bool(np.isfinite(objective) and np.isfinite(violations).all())
        return Trial(
            design=x[self.design],
            x=x,
            constraints=np.array(rows),
            objective=float(objective) if has_value else np.inf,
            violation=float(violations.max()) if has_value else np.inf,
            meets_constraints=has_value and bool(rows_hold.all() and columns_hold.all()),
            within_bounds=within_bounds,
        )

    def _links(self, predictors: Sequence[Predictor]) -> tuple[Link, ...]:
        links = list(self.nlp.links)
        for index, predictor in zip(self.box_of_link, predictors, strict=True):
            links[index] = replace(links[index], predictor=predictor)
        return tuple(links)
