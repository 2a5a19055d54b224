"""The paper's adaptive sampling: a small Latin hypercube, then more in shrinking regions."""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.sampling.campaign import Campaign, Search
from pyomo_mlfp.sampling.classifier import Classifier, lenient_classifier, nearest_run_failed
from pyomo_mlfp.sampling.region import Region
from pyomo_mlfp.sampling.study import Study
from pyomo_mlfp.sampling.trial import Trial, excess

_FIRST_SHARE = 0.1
_ROUNDS = 30
# Half the width of the first and the last region, as shares of the box.
_FIRST_RADIUS = 0.4
_LAST_RADIUS = 0.03
# A region reaches into the margin by at most this share of its radius.
_OVERHANG = 0.25
# Until a trial is feasible, these shares of the least infeasible stand in, first and last.
_FIRST_LENIENCE = 0.3
_LAST_LENIENCE = 0.03


def adaptive(campaign: Campaign, region: Region, count: int) -> Search[Classifier | None]:
    """Spend `count` trials in `region`, and return the last classifier."""
    trials, dimension = campaign.trials, len(region.lower)
    goal = len(trials) + count
    first = max(round(_FIRST_SHARE * goal), min(2 * dimension + 2, math.ceil(goal / 2)))
    first = min(_in_batches(first - len(trials), campaign), count)
    yield from campaign.run(region.spread(first, campaign.rng))
    begun, classifier = len(trials), None
    size = _in_batches(max(math.ceil((goal - begun) / _ROUNDS), dimension), campaign)
    while (wanted := min(size, goal - len(trials))) > 0:
        before = len(trials)
        progress = (before - begun) / max(goal - begun - size, 1)
        centre, classifier = _lessons(campaign.study, trials, region, min(progress, 1.0))
        box = _around(centre, campaign.study.region, region, min(progress, 1.0))
        yield from campaign.run(_promising(campaign, region, box, classifier, wanted))
        if len(trials) == before:
            yield from campaign.run(region.spread(wanted, campaign.rng))
        if len(trials) == before:
            break
    return classifier


def _in_batches(count: int, campaign: Campaign) -> int:
    return math.ceil(count / campaign.batch_size) * campaign.batch_size


def _between(first: float, last: float, progress: float) -> float:
    return first * (last / first) ** progress


def _lessons(
    study: Study, trials: Sequence[Trial], region: Region, progress: float
) -> tuple[Array | None, Classifier | None]:
    """The design to sample round, if one stands out, and the classifier, if one is needed."""
    usable = [trial for trial in trials if np.isfinite(trial.objective)]
    if not usable:
        return None, None
    designs = np.array([trial.design for trial in usable])
    objectives = np.array([trial.objective for trial in usable])
    labels = np.array([trial.meets_constraints for trial in usable])
    inside = np.array([trial.within_bounds for trial in usable])
    centre = None
    if not labels.any():
        violations = _violations(study, usable)
        labels = violations <= np.quantile(
            violations, _between(_FIRST_LENIENCE, _LAST_LENIENCE, progress)
        )
        # No sample will ever meet an equality, so the objective must have its say now.
        if not study.equates_outputs or not np.ptp(objectives):
            centre = designs[np.argmin(violations)]
    if centre is None and (np.ptp(objectives) or labels.mean() < _FIRST_LENIENCE):
        centre = designs[_best(objectives, labels, inside)]
    if not study.constrains_outputs:
        return centre, None
    return centre, lenient_classifier(designs, labels, region.lower, region.upper)


def _best(objectives: Array, labels: Mask, inside: Mask) -> int:
    return int(np.lexsort((objectives, ~inside, ~labels))[0])


def _violations(study: Study, trials: Sequence[Trial]) -> Array:
    """Each trial's violations, summed in units of each constraint's typical one."""
    problem = study.problem
    rows = np.array([trial.constraints for trial in trials])
    columns = excess(np.array([trial.x for trial in trials]), problem.lower, problem.upper)
    columns[:, study.design] = 0.0
    table = np.hstack([excess(rows, problem.constraint_lower, problem.constraint_upper), columns])
    table = table[:, table.max(axis=0) > study.tolerance * 1e-3]
    return (table / table.mean(axis=0)).sum(axis=1)


def _around(
    centre: Array | None, bounds: Region, region: Region, progress: float
) -> tuple[Array, Array]:
    if centre is None:
        return region.lower, region.upper
    radius = _between(_FIRST_RADIUS, _LAST_RADIUS, progress) * (bounds.upper - bounds.lower)
    centre = np.clip(centre, bounds.lower, bounds.upper)
    return (
        np.maximum(centre - radius, bounds.lower - _OVERHANG * radius),
        np.minimum(centre + radius, bounds.upper + _OVERHANG * radius),
    )


def _promising(
    campaign: Campaign,
    region: Region,
    box: tuple[Array, Array],
    classifier: Classifier | None,
    count: int,
) -> Array:
    """A Latin hypercube in `box`, drawn larger until `count` of its points pass the filters."""
    designs = np.array([trial.design for trial in campaign.trials]).reshape(-1, len(region.lower))
    failed = np.array([np.isinf(trial.objective) for trial in campaign.trials], dtype=bool)
    for factor in (1, 3, 10):
        candidates = region.spread(factor * count, campaign.rng, *box)
        if not len(candidates):
            break
        doubts = np.zeros(len(candidates))
        if classifier is not None:
            doubts = np.maximum(-classifier(candidates), 0.0)
        risky = nearest_run_failed(candidates, designs, failed, region.upper - region.lower)
        candidates = candidates[np.lexsort((doubts, risky))]
        if np.count_nonzero((doubts == 0) & ~risky) >= count:
            break
    return candidates[:count]
