"""The user's model with local models for its black boxes, solved within a trust region."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.optimization.refine.failure_boundary import Edge, fenced
from pyomo_mlfp.optimization.refine.geometry import Atlas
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
    at_edge: bool

    @property
    def design(self) -> Array:
        return self.expected.design


class Subproblem:
    """The designs within `radius` of `centre`, on its side of the `edge` of the failed runs."""

    def __init__(
        self,
        problem: BlackBoxProblem,
        atlas: Atlas,
        models: Sequence[LocalModel],
        centre: Trial,
        radius: float,
        edge: Edge | None,
    ) -> None:
        self._problem, self._atlas, self._models, self._centre = problem, atlas, models, centre
        self._box = atlas.around(centre.design, radius)
        self._radius, self._edge = radius, edge
        self.means = [model.predictor for model in models]

    def solve(self, predictors: Sequence[LocalPredictor], start: Array) -> Candidate:
        problem, centre, edge = self._problem, self._centre.design, self._edge
        nlp = problem.with_predictors(predictors, *self._box, start)
        if edge is not None:
            nlp = fenced(nlp, edge, problem.design, centre, self._atlas.widths)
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
            at_edge=self._is_at_edge(design),
        )

    def _is_at_edge(self, design: Array) -> bool:
        edge, offset = self._edge, (design - self._centre.design) / self._atlas.widths
        return edge is not None and edge.level(offset) > 1e-2 * edge.constant - 1e-8

    def guess(self, start: Array, rng: np.random.Generator) -> Array:
        """The best design under models drawn from those that fit the runs."""
        drawn = [model.draw(self._radius / 2, rng) for model in self._models]
        return self.solve(drawn, start).design

    def backed_off(self, proposal: Candidate, allowance: float, least: float = 0.0) -> Candidate:
        """The proposal moved inside its active inequalities, by the outputs' uncertainty.

        The objective pays at most `allowance` for this, and at least the share `least` of that.
        """
        pressures, x = self._pressures(proposal), proposal.expected.x
        count = np.count_nonzero(pressures)
        if not count or not proposal.feasible or not np.isfinite(x).all():
            return proposal
        predictors = []
        for box, model in zip(self._problem.boxes, self._models, strict=True):
            pressure = pressures[box.link.outputs].sum(axis=0)
            affordable = allowance / count / np.where(pressure == 0, np.inf, np.abs(pressure))
            doubt = model.deviations(x[box.link.inputs]).max(axis=0)
            shifts = np.sign(pressure) * np.clip(doubt, least * affordable, affordable)
            predictors.append(model.predictor.shifted(shifts))
        safer = self.solve(predictors, x)
        if not safer.feasible:
            return proposal
        expected = self._problem.predict(safer.design, self.means)
        return Candidate(expected, proposal.multipliers, True, proposal.at_edge)

    def _pressures(self, proposal: Candidate) -> Array:
        """What a rise in each black-box output costs, through the active inequalities."""
        nlp = self._problem.nlp
        rows, bounds = np.split(proposal.multipliers, [len(nlp.constraint_lower)])
        rows = np.where(nlp.constraint_lower < nlp.constraint_upper, rows, 0.0)
        pressures = np.where(nlp.lower < nlp.upper, bounds, 0.0)
        pattern = nlp.algebra.jacobian_pattern
        slopes = np.nan_to_num(nlp.algebra.derivatives(proposal.expected.x)[1])
        np.add.at(pressures, pattern.columns, slopes * rows[pattern.rows])
        outputs = np.concatenate([box.link.outputs.ravel() for box in self._problem.boxes])
        return np.where(np.isin(np.arange(len(pressures)), outputs), pressures, 0.0)
