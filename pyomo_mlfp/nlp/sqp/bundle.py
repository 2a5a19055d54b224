"""The subproblem at a kink, with its cuts, and the generalised KKT test."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import Point, Program
from pyomo_mlfp.nlp.sqp.cuts import Cuts, Linearisation, with_cuts
from pyomo_mlfp.nlp.sqp.quadratic import Quadratic, Step, largest
from pyomo_mlfp.nlp.sqp.scaling import Model
from pyomo_mlfp.nlp.sqp.subproblem import Proposer
from pyomo_mlfp.nlp.sqp.termination import optimality_error

# Only gradients from within this many units of the variables count in the KKT test.
NEAR = 1e-5
# A cut is dropped after this many subproblems without a multiplier.
MOST_IDLE = 20
LEAST_PROXIMITY = 1e-6


class Bundle:
    """After `solve`: `step`, in which a row's multiplier includes its cuts', and `error`."""

    def __init__(self, program: Program, model: Model, sides: Array, proximity: float) -> None:
        n = len(model.point.x)
        self._program, self._proposer, self._proximity = program, Proposer(), proximity
        self._is_equality = program.constraint_lower == program.constraint_upper
        self._cuts = Cuts.through(model.point, np.zeros(len(sides) - n + 1), np.zeros(n), 0.0)
        self._guess = np.concatenate([sides[:n], [-1.0], sides[n:]])
        # For each equality, the side against which the objective pushes it.
        self.pushes = sides[n:] * self._is_equality
        self.uses_cuts = False

    def solve(self, model: Model) -> bool:
        """False if the subproblem has no solution."""
        n, m = len(model.point.x), len(self.pushes)
        was_loose = np.zeros(m, bool)
        for _ in range(8):
            cuts = self._cuts
            relaxed = self.pushes * (np.bincount(cuts.functions, minlength=m + 1)[:m] > 0)
            quadratic = with_cuts(model, cuts, relaxed, self._proximity)
            if (whole := self._solve(quadratic, n + 1 + m)) is None:
                return False
            weights, step = whole.multipliers[n + 1 + m :], model.quadratic.own_part(whole)
            step.multipliers[n:] += np.bincount(cuts.functions, weights * cuts.sides, m + 1)[:m]
            is_loose: Mask = (relaxed != 0) & (step.multipliers[n:] == 0)
            if not is_loose.any():
                break
            # Nothing holds these equalities on their kept side: try the other, then no cuts.
            self.pushes = np.where(is_loose, -self.pushes, self.pushes)
            self._cuts = cuts.turned(is_loose).without(is_loose & was_loose)
            was_loose |= is_loose
        else:
            return False
        self.pushes = np.sign(step.multipliers[n:]) * self._is_equality
        self._cuts = replace(cuts, idle=np.where(weights > 0, 0.0, cuts.idle + 1))
        self.step, self._direction, self.uses_cuts = step, whole.direction, bool(weights.any())
        residual = quadratic.residual(whole.multipliers)
        gap = largest(weights * np.maximum(quadratic.upper[n + 1 + m :], 0.0))
        self.error = max(
            optimality_error(model, step.multipliers, residual[:n]),
            abs(residual[n]),
            gap / (model.objective_size / model.objective_unit or 1.0),
        )
        return True

    def predicted_change(self, model: Model) -> float:
        """Of the objective, in the user's units."""
        change = model.quadratic.gradient @ self.step.direction + self._direction[-1]
        return float(change) * model.objective_unit

    def drop_far_cuts(self) -> bool:
        """If the last solution rests on any; whether it did."""
        is_far = self._cuts.distances > NEAR
        if not (is_far & (self._cuts.idle == 0)).any():
            return False
        self._cuts = self._cuts[~is_far]
        return True

    def cut(self, model: Model, point: Point, penalties: Array) -> float:
        """Add the linearisations at `point` that the step violates; what that costs the step."""
        program, offset = self._program, point.x - model.point.x
        middle = np.nan_to_num((program.constraint_lower + program.constraint_upper) / 2)
        sides = np.where(self._is_equality, self.pushes, np.sign(point.constraints - middle))
        cuts = Cuts.through(point, np.append(sides, 1.0), offset, self._distance(model, offset))
        rows, limits = cuts.inequalities(model)
        excess = np.maximum(rows @ self._direction - limits, 0.0)
        self._cuts = self._cuts[self._cuts.idle < MOST_IDLE] + cuts[excess > 1e-12]
        prices = np.append(penalties * model.units[len(offset) :], model.objective_unit)
        return float(prices[cuts.functions] @ excess)

    def move(self, model: Model, previous: Point, row_multipliers: Array) -> None:
        """Keep the last iterate's linearisations, where they differ from the present ones."""
        offset = model.point.x - previous.x
        turns = abs(Linearisation.at(model.point).normals - Linearisation.at(previous).normals)
        sizes = np.append(model.row_sizes, model.objective_size)
        sides = np.append(np.sign(row_multipliers), 1.0) * (
            turns @ model.variable_sizes > 1e-9 * sizes
        )
        distance = self._distance(model, offset)
        kept = self._cuts[self._cuts.idle < MOST_IDLE].moved(offset, distance)
        self._cuts = (kept + Cuts.through(previous, sides, -offset, distance)).valid(model)

    def adapt(self, length: float, ratio: float) -> None:
        """Let the next step be longer or shorter, after one that gained `ratio` of its promise."""
        if length < 1:
            self._proximity *= 2.0
        elif ratio > 0.5:
            self._proximity /= 10.0 if ratio > 0.99 else 2.0
        elif ratio < -3:
            self._proximity *= 1.2
        self._proximity = min(max(self._proximity, LEAST_PROXIMITY), 1 / NEAR)

    def _solve(self, quadratic: Quadratic, first_cut: int) -> Step | None:
        guess = np.concatenate([self._guess[:first_cut], 1.0 * (self._cuts.idle == 0)])
        guess *= np.isfinite(np.where(guess > 0, quadratic.upper, quadratic.lower))
        guess[quadratic.lower == quadratic.upper] = 1.0
        relaxable = np.concatenate([~self._program.defining, np.zeros(len(self._cuts), bool)])
        if (proposal := self._proposer.propose(quadratic, guess, np.inf, relaxable)) is None:
            return None
        self._guess = np.sign(proposal.step.multipliers)
        return proposal.step

    def _distance(self, model: Model, offset: Array) -> float:
        return largest(offset * ~self._program.dependent / model.variable_sizes)
