"""The user's model with local models for its black boxes, solved within a trust region."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.nlp.derived import Quadric, with_inequality
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.optimization.refine.failure_boundary import FailureBoundary
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.model import LocalModel
from pyomo_mlfp.optimization.refine.predictor import LocalPredictor

_SETTINGS = Settings(max_iter=30, tol=1e-9)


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
    """The designs within `radius` of `centre`, on its side of the `boundary` of the failed runs."""

    def __init__(
        self,
        problem: BlackBoxProblem,
        geometry: Geometry,
        models: Sequence[LocalModel],
        centre: Trial,
        radius: float,
        boundary: FailureBoundary | None,
    ) -> None:
        self._problem, self._geometry, self._models, self._centre = (
            problem,
            geometry,
            models,
            centre,
        )
        self._box = geometry.around(centre.design, radius)
        self._radius, self._boundary = radius, boundary
        self.means = [model.predictor for model in models]

    def solve(self, predictors: Sequence[LocalPredictor], start: Array) -> Candidate:
        problem, centre, boundary = self._problem, self._centre.design, self._boundary
        nlp = problem.with_predictors(predictors, *self._box, start)
        if boundary is not None:
            terms = boundary.constant, boundary.slope, boundary.curvature
            quadric = Quadric(problem.design, centre, self._geometry.widths, *terms)
            nlp = with_inequality(nlp, quadric, "boundary of the failed runs")
        solution = solved(nlp, _SETTINGS)
        design = np.clip(solution.x[problem.design], *self._box)
        if not np.isfinite(design).all():
            design = centre
        if not problem.region.contains(design):
            projection = problem.region.project(design, *self._box)
            design = centre if projection is None else projection
        rows, bounds = len(problem.nlp.constraint_lower), solution.bound_multipliers.copy()
        bounds[problem.design] = 0.0
        return Candidate(
            expected=problem.predict(design, predictors),
            multipliers=np.nan_to_num(np.concatenate([solution.multipliers[:rows], bounds])),
            feasible=solution.feasible,
            at_boundary=self._is_at_boundary(design),
        )

    def _is_at_boundary(self, design: Array) -> bool:
        boundary, offset = self._boundary, (design - self._centre.design) / self._geometry.widths
        return boundary is not None and boundary.level(offset) > 1e-2 * boundary.constant - 1e-8

    def sampled_optimum(self, start: Array, rng: np.random.Generator) -> Array:
        """Thompson sampling: the best design under models drawn from the posterior."""
        drawn = [model.draw(self._radius / 2, rng) for model in self._models]
        return self.solve(drawn, start).design

    def backed_off(self, proposal: Candidate, allowance: float, least: float = 0.0) -> Candidate:
        """The proposal moved inside its active inequalities, by the outputs' uncertainty.

        The objective pays at most `allowance` for this, and at least the share `least` of that.
        """
        multipliers, x = self._output_multipliers(proposal), proposal.expected.x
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
        safer = self.solve(predictors, x)
        if not safer.feasible:
            return proposal
        expected = self._problem.predict(safer.design, self.means)
        return Candidate(expected, proposal.multipliers, True, proposal.at_boundary)

    def _output_multipliers(self, proposal: Candidate) -> Array:
        """What a rise in each black-box output costs, through the active inequalities."""
        nlp = self._problem.nlp
        rows, bounds = np.split(proposal.multipliers, [len(nlp.constraint_lower)])
        rows = np.where(nlp.constraint_lower < nlp.constraint_upper, rows, 0.0)
        multipliers = np.where(nlp.lower < nlp.upper, bounds, 0.0)
        pattern = nlp.algebra.jacobian_pattern
        slopes = np.nan_to_num(nlp.algebra.derivatives(proposal.expected.x)[1])
        np.add.at(multipliers, pattern.columns, slopes * rows[pattern.rows])
        outputs = np.concatenate([box.read_columns.ravel() for box in self._problem.boxes])
        return np.where(np.isin(np.arange(len(multipliers)), outputs), multipliers, 0.0)
