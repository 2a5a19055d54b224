"""The trials so far as a table, best first, with their labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.feasibility import excess
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.trial import Trial


@dataclass(frozen=True, eq=False)
class RankedTrials:
    """One row for each trial that has a value. `limited` are the quantities with bounds."""

    designs: Array
    # The designs in the region's unit cube.
    units: Array
    objectives: Array
    feasible: Mask
    limited: Array
    lower: Array
    upper: Array
    # False where the trials differ neither in objective nor much in feasibility.
    has_clear_best: bool


def rank_trials(
    problem: BlackBoxProblem, trials: Sequence[Trial], lenience: float
) -> RankedTrials | None:
    """Until a trial is feasible, the share `lenience` of the least infeasible are labelled so."""
    trials = [trial for trial in trials if np.isfinite(trial.objective)]
    if not trials:
        return None
    nlp = problem.nlp
    lower = np.r_[nlp.constraint_lower, nlp.lower]
    upper = np.r_[nlp.constraint_upper, nlp.upper]
    limited = np.hstack([[trial.constraints for trial in trials], [trial.x for trial in trials]])
    informative = (np.isfinite(lower) | np.isfinite(upper)) & (np.ptp(limited, axis=0) > 0)
    # An equality that always holds varies by rounding alone.
    is_kept = np.all([trial.satisfied for trial in trials], axis=0)
    informative &= ~((lower == upper) & is_kept)
    informative[len(nlp.constraint_lower) + problem.design] = False
    limited, lower, upper = limited[:, informative], lower[informative], upper[informative]

    objectives = np.array([trial.objective for trial in trials])
    feasible = np.array([trial.meets_constraints for trial in trials])
    outside = np.array([not trial.within_bounds for trial in trials])
    has_clear_best = bool(np.ptp(objectives) > 0 or feasible.mean() < lenience)
    violations = (excess(limited, lower, upper) / np.ptp(limited, axis=0)).sum(axis=1)
    if feasible.any():
        violations[feasible] = 0.0
    else:
        feasible = violations <= np.quantile(violations, lenience)
        # No sample will ever meet an equality, so the nearly feasible are ranked by objective.
        if problem.equates_outputs:
            violations[feasible] = 0.0
    order = np.lexsort((objectives, outside, violations))
    designs = np.array([trial.design for trial in trials])
    return RankedTrials(
        designs[order],
        problem.region.to_unit(designs[order]),
        objectives[order],
        feasible[order],
        limited[order],
        lower,
        upper,
        has_clear_best,
    )
