"""One number to compare trials by: the objective, plus a weighted sum of the violations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.nlp.problem import Problem


@dataclass(frozen=True, eq=False)
class TrialMerit:
    """`weights` has an entry for each row of the problem, and then for each column."""

    lower: Array
    upper: Array
    weights: Array

    @classmethod
    def balanced(cls, nlp: Problem, trials: Sequence[Trial]) -> "TrialMerit":
        """Weighs each constraint so that it varies, over `trials`, as much as the objective."""
        spreads = spread(np.array([_values(trial) for trial in trials]))
        scale = float(spread(np.array([trial.objective for trial in trials]))) or 1.0
        return cls(
            np.concatenate([nlp.constraint_lower, nlp.lower]),
            np.concatenate([nlp.constraint_upper, nlp.upper]),
            scale / np.where(spreads > 0, spreads, 1.0),
        )

    def reweighted(self, weights: Array) -> "TrialMerit":
        return TrialMerit(self.lower, self.upper, weights)

    def __call__(self, trial: Trial) -> float:
        return trial.objective + self.penalty(trial) if has_value(trial) else np.inf

    def penalty(self, trial: Trial) -> float:
        values = _values(trial)
        return float(self.weights @ np.maximum(self.lower - values, values - self.upper).clip(0))


class PenaltyUpdate:
    """Keeps the weights above the multipliers, which makes the merit an exact penalty function."""

    def __init__(self) -> None:
        self._multipliers: Array | float = 0.0

    def merit(
        self, balanced: TrialMerit, here: Trial, expected: Trial, multipliers: Array | None
    ) -> TrialMerit:
        """`multipliers` are the subproblem's, or None where it had no feasible point."""
        if multipliers is None:
            merit = balanced.reweighted(100 * balanced.weights)
        else:
            # Powell's rule: follow a multiplier up at once, and down by halves.
            self._multipliers = np.maximum(
                np.abs(multipliers), (np.abs(multipliers) + self._multipliers) / 2
            )
            merit = balanced.reweighted(np.maximum(1.5 * self._multipliers, 0.1 * balanced.weights))
        if here.feasible or not has_value(expected):
            return merit
        # A step toward feasibility must count as progress, whatever it costs.
        fall = merit.penalty(here) - merit.penalty(expected)
        cost = expected.objective - here.objective
        if 0 < fall < 1.2 * cost:
            return merit.reweighted(merit.weights * 1.5 * cost / fall)
        return merit


def has_value(trial: Trial) -> bool:
    """False where a run failed, or gave outputs at which the model cannot be evaluated."""
    return bool(np.isfinite(trial.objective))


def global_merits(nlp: Problem, trials: Sequence[Trial]) -> Array:
    """Merits that rank trials across the region, where no multipliers are known.

    An infeasible trial gets no credit for an objective below the best feasible one, which may fall
    without limit outside the constraints.
    """
    # Later trials crowd at the optima, and show little of the spreads.
    first = [trial for trial in trials if has_value(trial)][: 3 * len(trials[0].design) + 6]
    merit = TrialMerit.balanced(nlp, first)
    floor = min((trial.objective for trial in trials if trial.feasible), default=-np.inf)
    return np.array([merit(trial) + max(floor - trial.objective, 0.0) for trial in trials])


def is_better(one: Trial, other: Trial, resolution: float) -> bool:
    """Whether `one` is clearly better: by `resolution`, or by a tenth of the violation."""
    if not other.feasible:
        return one.feasible or one.relative_violation < 0.9 * other.relative_violation
    return one.feasible and one.objective < other.objective - resolution


def spread(values: Array) -> Array:
    """The median distance from the median, or the mean distance where most values are equal."""
    distances = np.abs(values - np.median(values, axis=0))
    typical, mean = np.median(distances, axis=0), distances.mean(axis=0)
    return np.where(typical > 1e-9 * mean, typical, mean)


def _values(trial: Trial) -> Array:
    return np.concatenate([trial.constraints, trial.x])
