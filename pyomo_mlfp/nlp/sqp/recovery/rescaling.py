"""Going on from a point where the iteration stopped only because a typical size was wrong.

The KKT test works in scaled units. A size that is far too large hides a violated row from it, and
one that is far too small hides a slope. `verdicts.py` finds both, and here the sizes are corrected.
"""

import numpy as np
from scipy.sparse import coo_array

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.program import Status
from pyomo_mlfp.nlp.residuals import term_sizes
from pyomo_mlfp.nlp.sqp import messages, parameters, verdicts
from pyomo_mlfp.nlp.sqp.driver import run_sqp
from pyomo_mlfp.nlp.sqp.iterate import Iterate
from pyomo_mlfp.nlp.sqp.kkt_error import outer_violations
from pyomo_mlfp.nlp.sqp.messages import Termination
from pyomo_mlfp.nlp.sqp.method import SqpMethod
from pyomo_mlfp.nlp.sqp.run_state import RunState
from pyomo_mlfp.nlp.sqp.stalling import RestorationGoal


def run_with_rescaling(
    method: SqpMethod, run: RunState, goal: RestorationGoal | None
) -> Termination:
    """Run the SQP iteration until it ends at a point where the scaling hides nothing."""
    iterate, termination = method.iterate, run_sqp(method, run, goal)
    for _ in range(parameters.MAX_RESCALINGS):
        is_at_rest = termination.status in (Status.OPTIMAL, Status.STALLED)
        if termination is messages.TARGET_REACHED or not (is_at_rest and iterate.is_feasible):
            return termination
        if (rows := verdicts.hidden_violations(iterate)).any():
            termination = _resolve_rows(method, run, rows, termination)
        elif (sizes := verdicts.sizes_for_hidden_slopes(iterate)) is not None:
            _rescale(method, run, sizes)
            termination = run_sqp(method, run, goal)
        else:
            return termination
    return messages.BADLY_SCALED


def _resolve_rows(method: SqpMethod, run: RunState, rows: Mask, before: Termination) -> Termination:
    """Go on in smaller units. If that stalls, and the rows may be excused, return to this point."""
    iterate = method.iterate
    point, multipliers = iterate.point, iterate.best_multipliers()[iterate.n :]
    typical, may_return = iterate.scaling.sizes.typical, verdicts.are_excusable(iterate, rows)
    _rescale(method, run, _sizes_for_rows(iterate, rows))
    termination = run_sqp(method, run)
    if termination.status is not Status.STALLED or not may_return:
        return termination
    iterate.excused_rows |= rows
    iterate.scaling.resize(typical)
    method.restart(point, multipliers)
    run.point = point
    return messages.with_excused_rows(run_sqp(method, run) if before.is_kkt_point else before)


def _rescale(method: SqpMethod, run: RunState, sizes: Array) -> None:
    iterate = method.iterate
    iterate.scaling.resize(sizes)
    method.restart(iterate.point, iterate.best_multipliers()[iterate.n :])
    run.note = "rescaled"


def _sizes_for_rows(iterate: Iterate, rows: Mask) -> Array:
    """Sizes so small that each of these rows has the size of its terms; NaN for no change."""
    point, jacobian = iterate.point, coo_array(iterate.point.jacobian)
    terms = term_sizes(point.constraints, point.jacobian, point.x)
    terms = np.where(rows, terms + outer_violations(iterate.program, point), np.inf)
    sizes, present = np.full(iterate.n, np.inf), iterate.model.variable_sizes
    if (rows & (abs(point.jacobian) @ present == 0)).any():
        # A product of zeros does not show its variables, so all those at zero are made smaller.
        sizes = np.where(point.x == 0, parameters.BLIND_SHRINKING * present, np.inf)
    np.minimum.at(sizes, jacobian.col, terms[jacobian.row] / np.abs(jacobian.data))
    return np.where(sizes < present, sizes, np.nan)
