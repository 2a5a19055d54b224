"""A first design, a search from its best point, and then searches of other basins."""

from collections.abc import Iterator

from itertools import islice
from pyomo_mlfp.optimization.refine.subproblem import Subproblem
import numpy as np
from scipy.spatial.distance import cdist

from pyomo_mlfp.optimization.refine.atlas import Atlas
from pyomo_mlfp.optimization.refine.descent import Descent, Ending
from pyomo_mlfp.optimization.refine.merit import Merit, has_value, spread
from pyomo_mlfp.optimization.refine.model import Learners
from pyomo_mlfp.optimization.refine.prior import T
from pyomo_mlfp.sampling.campaign import Campaign, Search
from pyomo_mlfp.sampling.trial import Trial

_RESTART_RADIUS = 0.15
_MOST_STARTS = 500


def refine(campaign: Campaign, *, restarts: int = 3) -> Search[str]:
    """Search until `restarts` searches in a row find nothing better; returns why it stopped."""
    atlas, learners = Atlas(campaign), Learners(campaign)
    yield from _first_design(campaign, atlas)
    optima: list[Trial] = []
    visited: set[Trial] = set()
    verdict, fruitless = None, 0
    while campaign.remaining:
        start = next(_starts(campaign, atlas, visited), None)
        if start is None:
            break
        scale = float(
            spread(
                np.array(
                    [t.objective for t in campaign.trials if has_value(t)][
                        : 2 * len(start.design) + 2
                    ]
                )
            )
        )
        radius = _RESTART_RADIUS if optima else T["r0"]
        descent = Descent(campaign, learners, start, radius, optima, scale or 1.0)
        before, known = campaign.best, len(campaign.trials)
        ending = yield from descent.run()
        if T.get("log"):
            print(ending)
        visited.update([start, *campaign.trials[known:]])
        optima.append(descent.centre)
        if verdict is None or _is_better(campaign.best, before, descent):
            verdict, fruitless = ending, 0
        elif ending is not Ending.BUDGET:
            fruitless += 1
        if fruitless >= restarts and (
            campaign.best.feasible or not restarts or fruitless >= 3 * restarts
        ):
            break
        yield from campaign.run(atlas.gaps(max(len(start.design) + 2, campaign.batch_size)))
        yield from _survey(campaign, atlas, learners, visited, optima)
    return _reason(campaign, verdict, fruitless)


def _first_design(campaign: Campaign, atlas: Atlas) -> Search[None]:
    """Enough successful runs for a linear model, and one more."""
    wanted = int(T["first"] * len(atlas.widths)) + T.get("plus", 2)
    while campaign.remaining:
        good = [trial for trial in campaign.trials if has_value(trial)]
        missing = max(wanted - len(good), not any(_is_start(t, atlas) for t in good))
        if missing <= 0:
            return
        box = (None, None)
        if good and len(campaign.trials) >= 2 * wanted:
            # Most of the region fails, so stay near what works.
            box = atlas.around(good[-1].design, wanted / len(campaign.trials) / 2)
        batches = -(-missing // campaign.batch_size)
        designs = atlas.gaps(batches * campaign.batch_size, box)
        if not len(designs):
            return
        yield from campaign.run(designs)


def _survey(campaign, atlas, learners, visited, optima):
    """Run the best optimum of a wide model that is not a known one."""
    starts = list(islice(_starts(campaign, atlas, visited), 6))
    if not starts or not campaign.remaining:
        return
    models = learners.fit(starts[0])
    found = []
    for start in starts:
        subproblem = Subproblem(
            campaign.study, atlas, models, start, 1.0, atlas.edge(start.design, ())
        )
        proposal = subproblem.solve(subproblem.means, start.x)
        if proposal.feasible and all(
            atlas.distance(proposal.design, o.design) > 0.1 for o in optima
        ):
            found.append(proposal.expected)
    if found:
        best = min(found, key=lambda trial: trial.objective)
        yield from campaign.run(best.design[None], [best.objective])


def _is_start(trial: Trial, atlas: Atlas) -> bool:
    return has_value(trial) and atlas.region.contains(trial.design)


def _starts(campaign: Campaign, atlas: Atlas, visited: set[Trial]) -> Iterator[Trial]:
    """The best trial, and then the good ones that are far from any better one."""
    trials = [trial for trial in campaign.trials if has_value(trial)]
    if not trials:
        return
    trials.sort(key=Merit.balanced(campaign.study.problem, trials))
    places = np.array([trial.design for trial in trials]) / atlas.widths
    fresh = np.array([i for i, t in enumerate(trials) if t not in visited], dtype=np.intp)[
        :_MOST_STARTS
    ]
    better = np.arange(len(trials)) < fresh[:, None]
    isolation = np.where(better, cdist(places[fresh], places), np.inf).min(axis=1)
    promise = isolation * (1 - np.arange(len(fresh)) / max(len(fresh), 1))
    for index in fresh[np.argsort(-promise, kind="stable")]:
        if _is_start(trials[index], atlas):
            yield trials[index]


def _is_better(after: Trial | None, before: Trial | None, descent: Descent) -> bool:
    assert after is not None and before is not None
    if not before.feasible:
        return after.feasible or after.violation < 0.9 * before.violation
    return after.objective < before.objective - 100 * descent.negligible - 2 * descent.noise


def _reason(campaign: Campaign, verdict: Ending | None, fruitless: int) -> str:
    if verdict is None or verdict is Ending.BUDGET:
        if campaign.remaining:
            return "Stopped: no run inside the region gave the model a value to start from."
        return "The budget ended before the search converged; a larger one would continue it."
    others = f" Searches from {fruitless} other starts found nothing better." if fruitless else ""
    return f"{'Stopped' if verdict is Ending.INFEASIBLE else 'Converged'}: {verdict.value}.{others}"
