"""The restoration phase, which lowers the violation when the SQP iteration stalls infeasible."""

import numpy as np

from pyomo_mlfp.nlp.program import EvaluationError, Status
from pyomo_mlfp.nlp.sqp import messages, parameters
from pyomo_mlfp.nlp.sqp.messages import Termination
from pyomo_mlfp.nlp.sqp.method import SqpMethod
from pyomo_mlfp.nlp.sqp.recovery.least_violation import LeastViolation, original_point
from pyomo_mlfp.nlp.sqp.recovery.rescaling import run_with_rescaling
from pyomo_mlfp.nlp.sqp.run_state import RunState
from pyomo_mlfp.nlp.sqp.stalling import RestorationGoal


def run_with_restoration(method: SqpMethod, run: RunState) -> Termination:
    """Alternate between the SQP iteration and restoration phases, until one of them is final."""
    for count in range(1, parameters.MAX_RESTORATIONS):
        termination = _run_past_saddles(method, run)
        if termination.status is not Status.STALLED or method.iterate.is_feasible:
            return termination
        share = max(parameters.RESTORED**count, parameters.MOST_RESTORED)
        try:
            termination = _restore(method, run, share)
        except EvaluationError as error:
            return messages.at_edge_of_domain(error)
        if termination.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            return termination
        if termination is not messages.TARGET_REACHED and not method.iterate.is_feasible:
            return messages.not_restored(termination, run.violation)
    return messages.CYCLING


def _restore(method: SqpMethod, run: RunState, share: float) -> Termination:
    """Lower the violation to `share` of itself, ignoring the objective."""
    problem = LeastViolation(method.iterate.program, method.iterate.model)
    restoration = run.new_method(problem, problem.first, np.zeros(len(problem.defining)), run.sizes)
    run.has_restored = True
    goal = RestorationGoal(share**2 * problem.first.objective)
    termination = _run_past_saddles(restoration, run, goal)
    method.restart(original_point(restoration.iterate.point))
    return termination


def _run_past_saddles(
    method: SqpMethod, run: RunState, goal: RestorationGoal | None = None
) -> Termination:
    """Run the SQP iteration, and go on from any KKT point that has a better point near by."""
    while True:
        termination = run_with_rescaling(method, run, goal)
        if not termination.is_kkt_point or run.reached_limit() or not method.leave_kkt_point():
            return termination
        run.note = "left a saddle"
        run.accept(method)
