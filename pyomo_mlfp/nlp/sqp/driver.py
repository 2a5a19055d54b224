"""The loop of the SQP method, after Algorithm S2 of the paper."""

from pyomo_mlfp.nlp.sqp import messages
from pyomo_mlfp.nlp.sqp.messages import Termination
from pyomo_mlfp.nlp.sqp.method import SqpMethod
from pyomo_mlfp.nlp.sqp.run_state import RunState
from pyomo_mlfp.nlp.sqp.stalling import RestorationGoal
from pyomo_mlfp.nlp.sqp.verdicts import is_unbounded


def run_sqp(method: SqpMethod, run: RunState, goal: RestorationGoal | None = None) -> Termination:
    """Iterate until a KKT point, a limit, a stall, or the end of a restoration's `goal`."""
    while not (termination := goal and goal.check(method.iterate.point.objective)):
        method.compute_step()
        # The KKT test follows the subproblem because it uses the subproblem's multipliers.
        method.measure_kkt_error()
        run.log(method)
        if (termination := _check_termination(method, run)) is not None:
            return termination
        if not method.take_step():
            return _without_progress(method)
        run.accept(method)
    return termination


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
