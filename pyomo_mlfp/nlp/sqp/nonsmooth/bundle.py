"""The subproblem at a kink, with its cuts, and the generalised KKT test."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.kkt_error import optimality_error
from pyomo_mlfp.nlp.sqp.nonsmooth.cuts import Cuts, Linearisation, with_cuts
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, Step, max_norm
from pyomo_mlfp.nlp.sqp.scaling import ScaledModel
from pyomo_mlfp.nlp.sqp.step import SubproblemSolver


class Bundle:
    """The cutting planes near the iterate, and the weight of the proximal term.

    `solve` sets `step`, in which a row's multiplier includes those of its cuts, and `error`, the
    KKT error with the convex combination of gradients that the cuts' multipliers give.
    """

    def __init__(
        self, program: Program, model: ScaledModel, active_set: Array, proximity: float
    ) -> None:
        n = len(model.point.x)
        self._program, self._proximity = program, proximity
        self._solver = SubproblemSolver(~program.defining)
        self._is_equality = program.constraint_lower == program.constraint_upper
        self._cuts = Cuts.through(model.point, np.zeros(len(active_set) - n + 1), np.zeros(n), 0.0)
        self._guess = np.concatenate([active_set[:n], [-1.0], active_set[n:]])
        # Cuts bound a row on one side only, so an equality keeps the side of its multiplier.
        self.equality_sides = active_set[n:] * self._is_equality
        self.has_active_cuts = False

    def solve(self, model: ScaledModel) -> bool:
        """False if the subproblem has no solution."""
        n, m = len(model.point.x), len(self.equality_sides)
        was_loose = np.zeros(m, bool)
        for _ in range(8):
            cuts = self._cuts
            relaxed = self.equality_sides * (np.bincount(cuts.functions, minlength=m + 1)[:m] > 0)
            quadratic = with_cuts(model, cuts, relaxed, self._proximity)
            if (whole := self._solve(quadratic, n + 1 + m)) is None:
                return False
            weights, step = whole.multipliers[n + 1 + m :], model.quadratic.own_part(whole)
            step.multipliers[n:] += np.bincount(cuts.functions, weights * cuts.sides, m + 1)[:m]
            is_loose: Mask = (relaxed != 0) & (step.multipliers[n:] == 0)
            if not is_loose.any():
                break
            # These equalities are inactive on their kept side. Try the other side, then no cuts.
            self.equality_sides = np.where(is_loose, -self.equality_sides, self.equality_sides)
            self._cuts = cuts.flipped(is_loose).without(is_loose & was_loose)
            was_loose |= is_loose
        else:
            return False
        self.equality_sides = np.sign(step.multipliers[n:]) * self._is_equality
        self._cuts = replace(cuts, ages=np.where(weights > 0, 0.0, cuts.ages + 1))
        self.step, self._direction, self.has_active_cuts = (
            step,
            whole.direction,
            bool(weights.any()),
        )
        residual = quadratic.residual(whole.multipliers)
        gap = max_norm(weights * np.maximum(quadratic.upper[n + 1 + m :], 0.0))
        self.error = max(
            optimality_error(model, step.multipliers, residual[:n]),
            abs(residual[n]),
            gap / (model.objective_size / model.objective_unit or 1.0),
        )
        return True

    def predicted_change(self, model: ScaledModel) -> float:
        """The change of the objective along the step, in the user's units."""
        change = model.quadratic.gradient @ self.step.direction + self._direction[-1]
        return float(change) * model.objective_unit

    def drop_far_cuts(self) -> bool:
        """Drop the cuts from beyond the sampling radius if one is active; whether one was."""
        is_far = self._cuts.distances > parameters.SAMPLING_RADIUS
        if not (is_far & (self._cuts.ages == 0)).any():
            return False
        self._cuts = self._cuts[~is_far]
        return True

    def add_cuts(self, model: ScaledModel, point: Point, penalties: Array) -> float:
        """Add the cuts at `point` that the step violates; the rise in its predicted merit."""
        program, offset = self._program, point.x - model.point.x
        middle = np.nan_to_num((program.constraint_lower + program.constraint_upper) / 2)
        sides = np.where(
            self._is_equality, self.equality_sides, np.sign(point.constraints - middle)
        )
        cuts = Cuts.through(point, np.append(sides, 1.0), offset, self._distance(model, offset))
        rows, limits = cuts.inequalities(model)
        excess = np.maximum(rows @ self._direction - limits, 0.0)
        self._cuts = self._cuts[self._cuts.ages < parameters.MAX_CUT_AGE] + cuts[excess > 1e-12]
        weights = np.append(penalties * model.units[len(offset) :], model.objective_unit)
        return float(weights[cuts.functions] @ excess)

    def move(self, model: ScaledModel, previous: Point, row_multipliers: Array) -> None:
        """Keep the last iterate's linearisations, where they differ from the present ones."""
        offset = model.point.x - previous.x
        changes = abs(Linearisation.at(model.point).normals - Linearisation.at(previous).normals)
        sizes = np.append(model.row_sizes, model.objective_size)
        has_changed = changes @ model.variable_sizes > 1e-9 * sizes
        sides = np.append(np.sign(row_multipliers), 1.0) * has_changed
        distance = self._distance(model, offset)
        kept = self._cuts[self._cuts.ages < parameters.MAX_CUT_AGE].moved(offset, distance)
        self._cuts = (kept + Cuts.through(previous, sides, -offset, distance)).valid(model)

    def update_proximity(self, length: float, ratio: float) -> None:
        """Adapt the proximal weight to the ratio of the actual to the predicted reduction."""
        if length < 1:
            self._proximity *= 2.0
        elif ratio > 0.5:
            self._proximity /= 10.0 if ratio > 0.99 else 2.0
        elif ratio < -3:
            self._proximity *= 1.2
        self._proximity = min(
            max(self._proximity, parameters.MIN_PROXIMITY), 1 / parameters.SAMPLING_RADIUS
        )

    def _solve(self, quadratic: QuadraticProgram, first_cut: int) -> Step | None:
        guess = np.concatenate([self._guess[:first_cut], 1.0 * (self._cuts.ages == 0)])
        guess *= np.isfinite(np.where(guess > 0, quadratic.upper, quadratic.lower))
        guess[quadratic.lower == quadratic.upper] = 1.0
        if (subproblem := self._solver.solve(quadratic, guess, np.inf)) is None:
            return None
        self._guess = np.sign(subproblem.step.multipliers)
        return subproblem.step

    def _distance(self, model: ScaledModel, offset: Array) -> float:
        return max_norm(offset * ~self._program.dependent / model.variable_sizes)
