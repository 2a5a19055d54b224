"""The user's model with local models for its black boxes, solved within a trust region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.problem import WHOLE, BlackBoxProblem
from pyomo_mlfp.blackbox.subproblem import solved, whole_bounds
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.nlp.derived import Quadric, with_inequality
from pyomo_mlfp.nlp.program import Solution
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.optimization.refine.coordinates import Box, Coordinates
from pyomo_mlfp.optimization.refine.failure_boundary import FailureBoundary
from pyomo_mlfp.optimization.refine.model import LocalModel
from pyomo_mlfp.optimization.refine.predictor import LocalPredictor

_SETTINGS = Settings(max_iter=30, tol=1e-9)
_MOST_DIVES, _MOST_NODES = 3, 20


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design worth running, and the trial that the models expect of it."""

    expected: Trial
    # Of the rows, then of the columns' bounds; zero for the trust region's.
    multipliers: Array
    feasible: bool
    at_boundary: bool

    @property
    def design(self) -> Array:
        return self.expected.design


class Subproblem:
    """The designs in a `box` around `centre`, on its side of the `boundary` of the failed runs."""

    def __init__(
        self,
        problem: BlackBoxProblem,
        coordinates: Coordinates,
        models: Sequence[LocalModel],
        centre: Trial,
        box: Box,
        boundary: FailureBoundary | None,
    ) -> None:
        self._problem, self._models, self._centre = problem, models, centre.design
        self._box, self._boundary = whole_bounds(*box, problem.region.integer), boundary
        self._widths = coordinates.widths_at(centre.design)
        self.means = [model.predictor for model in models]

    def solve(
        self, predictors: Sequence[LocalPredictor], start: Array, holds_integers: bool = False
    ) -> Candidate:
        """With `holds_integers`, those of the design stay as they are in `start`."""
        problem, centre, box = self._problem, self._centre, self._box
        if holds_integers:
            box = self._holding_integers(start[problem.design])
        solution = self._solved(predictors, start, box)
        if self._fractions(solution).any():
            solution = self._rounded(predictors, solution, box)
        design = self._inside(solution.x[problem.design], box)
        rows, bounds = len(problem.nlp.constraint_lower), solution.bound_multipliers.copy()
        bounds[problem.design] = 0.0
        boundary, offset = self._boundary, (design - centre) / self._widths
        return Candidate(
            expected=problem.predict(design, predictors),
            multipliers=np.nan_to_num(np.concatenate([solution.multipliers[:rows], bounds])),
            feasible=solution.feasible,
            at_boundary=boundary is not None and boundary.is_near(offset),
        )

    def backed_off(self, proposal: Candidate, allowance: float, least: float = 0.0) -> Candidate:
        """The proposal moved inside its active inequalities, by the outputs' uncertainty.

        The objective pays at most `allowance` for this, and at least the share `least` of that.
        """
        multipliers, x = self._output_multipliers(proposal, False), proposal.expected.x
        count = np.count_nonzero(multipliers)
        if not count or not proposal.feasible or not np.isfinite(x).all():
            return proposal
        predictors = []
        for box, model in zip(self._problem.boxes, self._models, strict=True):
            multiplier = multipliers[box.read_columns].sum(axis=0)
            affordable = allowance / count / np.where(multiplier == 0, np.inf, np.abs(multiplier))
            deviation = model.deviations(x[box.link.inputs]).max(axis=0)
            shifts = np.sign(multiplier) * np.clip(deviation, least * affordable, affordable)
            predictors.append(model.predictor.shifted(shifts))
        return self._adjusted(proposal, predictors)

    def optimistic(self, proposal: Candidate, radius: float) -> Candidate:
        """The optimum if the least certain slopes are steep, of outputs in no active constraint."""
        if not proposal.feasible or not radius or not np.isfinite(proposal.expected.x).all():
            return proposal
        multipliers = self._output_multipliers(proposal, True)
        predictors = [
            model.optimistic(radius, abs(multipliers[box.read_columns]).sum(axis=0) == 0)
            for box, model in zip(self._problem.boxes, self._models, strict=True)
        ]
        is_same = all(one is other for one, other in zip(predictors, self.means, strict=True))
        return proposal if is_same else self._adjusted(proposal, predictors)

    def _adjusted(self, proposal: Candidate, predictors: Sequence[LocalPredictor]) -> Candidate:
        other = self.solve(predictors, proposal.expected.x, holds_integers=True)
        if not other.feasible:
            return proposal
        return replace(proposal, expected=self._problem.predict(other.design, self.means))

    def _rounded(
        self, predictors: Sequence[LocalPredictor], relaxed: Solution, box: Box
    ) -> Solution:
        """Dive to whole numbers: fix the most fractional on its better side, and solve again."""
        design, solution = self._problem.design, relaxed
        for _ in range(_MOST_DIVES):
            if not (fractions := self._fractions(solution)).any():
                break
            index, sides = np.argmax(fractions), []
            for rounding in (np.floor, np.ceil):
                lower, upper = box[0].copy(), box[1].copy()
                lower[index] = upper[index] = rounding(solution.x[design[index]])
                sides.append((self._solved(predictors, solution.x, (lower, upper)), (lower, upper)))
            solution, box = min(sides, key=lambda side: _rank(side[0]))
        if self._fractions(solution).any():
            held = self._holding_integers(self._inside(solution.x[design], self._box))
            solution = self._solved(predictors, solution.x, held)
        if (np.abs(solution.x[design] - self._centre) < 0.5)[self._problem.region.integer].all():
            return solution
        unmoved = self._solved(predictors, relaxed.x, self._holding_integers(self._centre))
        return min(unmoved, solution, key=_rank)

    def _fractions(self, solution: Solution) -> Array:
        """How far each integer of the design is from a whole number."""
        design = solution.x[self._problem.design]
        fractions = np.abs(design - design.round())
        return np.where(self._problem.region.integer & (fractions > WHOLE), fractions, 0.0)

    def _solved(self, predictors: Sequence[LocalPredictor], start: Array, box: Box) -> Solution:
        """The design's integers are relaxed, and the model's others are not."""
        problem, boundary = self._problem, self._boundary
        nlp = problem.with_predictors(predictors, *box, start)
        if boundary is not None:
            terms = boundary.constant, boundary.slope, boundary.curvature
            quadric = Quadric(problem.design, self._centre, self._widths, *terms)
            nlp = with_inequality(nlp, quadric, "boundary of the failed runs")
        others = problem.integer.copy()
        others[problem.design] = False
        return solved(nlp, _SETTINGS, others, _MOST_NODES)

    def _holding_integers(self, design: Array) -> Box:
        integer, (lower, upper) = self._problem.region.integer, self._box
        return np.where(integer, design, lower), np.where(integer, design, upper)

    def _inside(self, design: Array, box: Box) -> Array:
        """The nearest design of the region, or else the centre."""
        region, design = self._problem.region, np.clip(design, *box)
        if not np.isfinite(design).all():
            return self._centre
        whole = np.where(region.integer, design.round() + 0.0, design)
        projection = whole if region.contains(whole) else region.project(design, *box)
        return self._centre if projection is None else projection

    def _output_multipliers(self, proposal: Candidate, with_equalities: bool) -> Array:
        """What a rise in each black-box output costs, through the active constraints."""
        nlp = self._problem.nlp
        rows, bounds = np.split(proposal.multipliers, [len(nlp.constraint_lower)])
        rows = np.where((nlp.constraint_lower < nlp.constraint_upper) | with_equalities, rows, 0.0)
        multipliers = np.where((nlp.lower < nlp.upper) | with_equalities, bounds, 0.0)
        pattern = nlp.algebra.jacobian_pattern
        slopes = np.nan_to_num(nlp.algebra.derivatives(proposal.expected.x)[1])
        np.add.at(multipliers, pattern.columns, slopes * rows[pattern.rows])
        outputs = np.concatenate([box.read_columns.ravel() for box in self._problem.boxes])
        return np.where(np.isin(np.arange(len(multipliers)), outputs), multipliers, 0.0)


def _rank(solution: Solution) -> tuple[bool, float]:
    return not solution.feasible, solution.objective if solution.feasible else solution.violation
