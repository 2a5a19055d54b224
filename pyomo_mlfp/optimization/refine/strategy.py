"""A first design, a search from its best point, and then searches of other basins."""

import math

from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.optimization.refine.local_result import LocalResult, StopReason
from pyomo_mlfp.optimization.refine.merit import is_better
from pyomo_mlfp.optimization.refine.multistart import Restarts
from pyomo_mlfp.optimization.refine.tools import SearchTools
from pyomo_mlfp.sampling.designs import new_designs

_RESTARTS = 3
# While no point is feasible there is no answer at all, which is worth more tries.
_PATIENCE_WHILE_INFEASIBLE = 3


def refine(history: History, *, restarts: int | None = None) -> Search[str]:
    """Search until `restarts` searches in a row find nothing better; returns why it stopped.

    By default that is `3 w^2` searches, where `w` is the number of basins seen.
    """
    tools = SearchTools(history)
    searches, verdict, unsuccessful = Restarts(tools), None, 0
    yield from searches.begin()
    while history.remaining and (before := history.best) is not None:
        is_settled = verdict is not None and not _is_overtaken(tools, verdict)
        if is_settled:
            yield from searches.explore()
        if (result := (yield from searches.descend())) is None:
            break
        after = history.best or before
        if verdict is None or not is_settled or is_better(after, before, result.resolution):
            is_abandoned = result.reason in (StopReason.KNOWN, StopReason.WORSE)
            verdict, unsuccessful = verdict if is_abandoned and verdict else result, 0
        elif result.reason is not StopReason.BUDGET:
            unsuccessful += 1
        count = unsuccessful // (1 if after.feasible else _PATIENCE_WHILE_INFEASIBLE)
        if restarts is None:
            goes_on = yield from searches.has_basins(math.isqrt(count // _RESTARTS) + 1)
        else:
            goes_on = count < restarts
        if not goes_on:
            yield from history.finish()
            if not _is_overtaken(tools, verdict):
                break
    yield from history.finish()
    if verdict is None or _is_overtaken(tools, verdict):
        return _message(history, None, 0)
    return _message(history, verdict.reason, unsuccessful)


def _is_overtaken(tools: SearchTools, verdict: LocalResult) -> bool:
    """Whether a run that was no part of any local search is better than the best one's optimum."""
    best = tools.history.best or verdict.optimum
    is_start = tools.is_fresh(best) and tools.geometry.region.contains(best.design)
    return is_start and is_better(best, verdict.optimum, verdict.resolution)


def _message(history: History, verdict: StopReason | None, unsuccessful: int) -> str:
    if verdict is None and history.remaining:
        return "Stopped: no run inside the region gave the model a value to start from."
    region = history.problem.region
    if region.integer.all() and not len(new_designs(history, region, 1)):
        return "Finished: no choice of the integers was found that has not been run."
    reason = (verdict or StopReason.BUDGET).value
    if unsuccessful:
        searches = "1 search" if unsuccessful == 1 else f"{unsuccessful} searches"
        reason += f" {searches} from elsewhere found nothing better."
    return reason
