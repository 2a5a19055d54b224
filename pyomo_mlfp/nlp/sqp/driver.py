"""The loop of the SQP method, after Algorithm S2 of the paper."""

import numpy as np

from pyomo_mlfp.nlp.sqp import messages
from pyomo_mlfp.nlp.sqp.messages import Termination
from pyomo_mlfp.nlp.sqp.method import SqpMethod
from pyomo_mlfp.nlp.sqp.run_state import RunState
from pyomo_mlfp.nlp.sqp.verdicts import is_unbounded


def run_sqp(method: SqpMethod, run: RunState, target: float = -np.inf) -> Termination:
    """Iterate until a KKT point, a limit, a stall, or an objective of at most `target`."""
    while method.iterate.point.objective > target:
        method.compute_step()
        # The KKT test follows the subproblem because it uses the subproblem's multipliers.
        method.measure_kkt_error()
        run.log(method)
        if (termination := _check_termination(method, run)) is not None:
            return termination
        if not method.take_step():
            return _without_progress(method)
        run.accept(method)
    return messages.TARGET_REACHED


def _check_termination(method: SqpMethod, run: RunState) -> Termination | None:
    iterate = method.iterate
    if iterate.is_kkt_point:
        return messages.optimal(max(iterate.error), method.nonsmoothness)
    if (limit := run.reached_limit()) is not None:
        return limit
    if is_unbounded(iterate):
        return messages.UNBOUNDED
    return None


def _without_progress(method: SqpMethod) -> Termination:
    if (error := method.acceptable_error()) is not None:
        return messages.acceptable(error, method.nonsmoothness)
    return messages.stalled(method.iterate.error.optimality, method.line_search.last_error)
