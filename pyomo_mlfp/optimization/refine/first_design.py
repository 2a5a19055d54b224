"""The first runs of a search: enough for a linear model, even where most of the region fails."""

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.optimization.refine.geometry import Geometry
from pyomo_mlfp.optimization.refine.merit import has_value
from pyomo_mlfp.optimization.refine.scheduler import Scheduler

# The factors on the reach after a run near a success has failed, and after one has worked.
_SHRINK, _GROW = 0.5, 1.25
_SHORTEST_REACH = 1e-6
_RUNS_BESIDE_START = 3


def first_design(history: History, geometry: Geometry, scheduler: Scheduler) -> Search[float]:
    """Run a Latin hypercube of `n + 2` points, less the runs at hand, and replace its failures.

    Once most runs have failed and one has worked, such as the user's start, the designs come from
    a box around that one, which shrinks with each failure and grows with each success. Returns the
    box's last radius, or 1.
    """
    wanted, reach = len(history.problem.design) + 2, 1.0
    planned = np.empty((0, wanted - 2))
    while history.remaining:
        good = [trial for trial in history.trials if has_value(trial)]
        inside = (
            t for t in sorted(good, key=lambda t: t.rank) if geometry.region.contains(t.design)
        )
        anchor, known = next(inside, None), len(history.trials)
        if anchor is not None and len(good) >= wanted:
            break
        missing = max(wanted - len(good) - len(history.pending), scheduler.room)
        if reach == 1 and anchor is not None and known - len(good) > max(len(good), 2):
            reach = 0.25
        if reach < 1 and anchor is not None:
            # After a failure the integers stay, since no reach is short enough to hold them.
            box = geometry.around(anchor.design, reach, int(has_value(history.trials[-1])))
            planned = geometry.space_filling(scheduler.room, box)
        elif len(planned) < scheduler.room:
            planned = geometry.space_filling(missing + -missing % scheduler.room)
        if not len(planned) and not len(history.pending):
            break
        count = scheduler.room if history.asynchronous else len(planned)
        if history.start is not None and not known:
            # A few runs show whether the simulator works only near the start.
            count = min(count, max(scheduler.room, _RUNS_BESIDE_START))
        designs, planned = np.split(planned, [count])
        yield from _run(history, scheduler, designs)
        if reach < 1 and (ended := history.trials[known:]):
            factors = [_GROW if has_value(trial) else _SHRINK for trial in ended]
            reach *= float(np.prod(factors)) ** (len(ended) ** -0.5)
            reach = min(max(reach, _SHORTEST_REACH), 0.5)
    return reach


def _run(history: History, scheduler: Scheduler, designs: Array) -> Search[None]:
    if len(designs):
        yield from scheduler.run(designs)
    else:
        yield from history.wait()
