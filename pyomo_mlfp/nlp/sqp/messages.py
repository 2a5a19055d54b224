"""The ways in which a run ends, each with what to try next."""

from typing import NamedTuple

from pyomo_mlfp.nlp.program import Status


class Termination(NamedTuple):
    status: Status
    message: str
    # Whether the KKT test holds to the full tolerance.
    is_kkt_point: bool = False


TARGET_REACHED = Termination(Status.OPTIMAL, "The violation is low enough to go on.")
CREEPING = Termination(Status.STALLED, "The violation hardly falls any more.")
CROSSED_BOUNDS = Termination(
    Status.INFEASIBLE, "A lower bound lies above its upper bound. Correct the bounds."
)
UNBOUNDED = Termination(
    Status.UNBOUNDED,
    "The objective keeps improving at feasible points ever further out. "
    "Add bounds or a missing constraint, and check the objective's sense.",
)
CYCLING = Termination(
    Status.STALLED,
    "The steps leave the feasible region as often as it is regained. "
    "Try scaling factors, tighter bounds or another start.",
)
BADLY_SCALED = Termination(
    Status.STALLED,
    "No scaling of the variables was found in which the KKT conditions can be trusted. "
    "Give scaling factors, or starting values of the right orders of magnitude.",
)
INTERRUPTED = Termination(
    Status.INTERRUPTED,
    "Interrupted. This is the last accepted iterate; solve again to go on from it.",
)
_OPTIMAL = {
    "": "The KKT conditions hold to {:.1e}.",
    "kink": "The point lies at a kink. The generalised KKT conditions hold to {:.1e}, with a "
    "convex combination of the gradients at points very close by.",
    "jump": "The point lies at a jump, beyond which the model is worse. With the jump as a bound, "
    "the KKT conditions hold to {:.1e}.",
}
_CHECK = "Check the functions for jumps, noise and wrong derivatives, or try"


def optimal(error: float, nonsmoothness: str) -> Termination:
    return Termination(Status.OPTIMAL, _OPTIMAL[nonsmoothness].format(error), is_kkt_point=True)


def acceptable(error: float, nonsmoothness: str) -> Termination:
    message = optimal(error, nonsmoothness).message
    return Termination(
        Status.OPTIMAL, f"{message} Rounding or noise in the functions allows no more."
    )


def with_excused_rows(termination: Termination) -> Termination:
    note = "Some constraints on trace quantities hold only relative to the larger quantities."
    return termination._replace(message=f"{termination.message} {note}")


def stalled(error: float, cause: Exception | None) -> Termination:
    if cause is not None:
        return at_edge_of_domain(cause)
    return Termination(
        Status.STALLED,
        f"No step improves the point, but the KKT conditions do not hold (error {error:.1e}). "
        f"{_CHECK} scaling factors, another start or a larger tol.",
    )


def at_edge_of_domain(cause: Exception) -> Termination:
    return Termination(
        Status.STALLED,
        f"The steps lead out of the region where the model has values ({cause}). "
        "Add bounds or constraints that keep the variables inside it.",
    )


def not_restored(restoration: Termination | None, violation: float) -> Termination:
    if restoration is not None and restoration.status is Status.OPTIMAL:
        return Termination(
            Status.INFEASIBLE,
            f"The constraints are violated by {violation:.3g}, and no point near by violates them "
            "less. Check them for a contradiction, widen the bounds, or try another start or "
            "multistart.",
        )
    return Termination(
        Status.STALLED,
        f"No step lowers the violation of {violation:.3g}, though the problem may be feasible. "
        f"{_CHECK} scaling factors or another start.",
    )


def without_variables(violation: float, is_feasible: bool) -> Termination:
    if is_feasible:
        return Termination(Status.OPTIMAL, "No variable is free, and the constraints hold.")
    return Termination(
        Status.INFEASIBLE,
        f"No variable is free, and the constraints are violated by {violation:.3g}. "
        "Free a variable or relax a constraint.",
    )


def evaluation_failed(cause: Exception | None) -> Termination:
    return Termination(
        Status.EVALUATION_FAILED,
        f"The model cannot be evaluated at the start or near it ({cause}). "
        "Give the variables starting values, or bounds, inside the domain of every function.",
    )


def iteration_limit(limit: int) -> Termination:
    message = f"Stopped after {limit} iterations. Raise max_iter, or solve again from here."
    return Termination(Status.ITERATION_LIMIT, message)


def time_limit(limit: float) -> Termination:
    message = f"Stopped after {limit:g} seconds. Raise the time limit, or solve again from here."
    return Termination(Status.TIME_LIMIT, message)
