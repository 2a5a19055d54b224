"""What each outcome means, and what to try next."""

OPTIMAL = "The KKT conditions hold to {error:.1e}."
ACCEPTABLE = (
    "The KKT conditions hold to {error:.1e} of the objective's size; rounding or noise in the "
    "functions allows no more."
)
KINK = (
    "The point lies at a kink. The generalised KKT conditions hold to {error:.1e}, with a convex "
    "combination of the gradients at points very close by."
)
CONSTANT = "There is no free variable, and the constraints hold."
INFEASIBLE = (
    "The constraints are violated by {violation:.3g}, and no point near by violates them less. "
    "Check them for a contradiction, widen the bounds, or try another start or multistart."
)
INFEASIBLE_CONSTANT = (
    "There is no free variable, and the constraints are violated by {violation:.3g}. "
    "Free a variable or relax a constraint."
)
CROSSED_BOUNDS = "A lower bound lies above its upper bound. Correct the bounds."
UNBOUNDED = (
    "The objective keeps improving at feasible points beyond 1e20. "
    "Add bounds or a missing constraint, and check the objective's sense."
)
STALLED = (
    "No step improves the point, but the KKT conditions do not hold (error {error:.1e}). Check the "
    "functions for noise, jumps and wrong derivatives; try scaling factors, another start or a "
    "larger tol."
)
STALLED_INFEASIBLE = (
    "No step lowers the violation of {violation:.3g}, though the problem may be feasible. Check the "
    "functions for noise, jumps and wrong derivatives; try scaling factors or another start."
)
STALLED_AT_EDGE = (
    "Every step leaves the region where the model has values ({cause}). "
    "Add bounds or constraints that keep the variables inside it."
)
ITERATION_LIMIT = "Stopped after {limit} iterations. Raise max_iter, or solve again from here."
TIME_LIMIT = "Stopped after {limit:g} seconds. Raise the time limit, or solve again from here."
INTERRUPTED = "Interrupted. This is the last accepted iterate; solve again to go on from it."
EVALUATION_FAILED = (
    "The model cannot be evaluated at the start or near it ({cause}). "
    "Give the variables starting values, or bounds, inside the domain of every function."
)
