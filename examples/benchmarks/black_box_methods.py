"""The methods of the black-box benchmark, each run until its first call that solves the problem."""

import contextlib
import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import Array, BlackBoxProblem
from examples.processes import williams_otto

OBJECTIVE_TOLERANCE = 1e-3
VIOLATION_TOLERANCE = 1e-4
# As large as our largest budget.
PEER_BUDGET = 500


def _williams_otto(x: Array) -> list[float]:
    outputs = williams_otto.simulate(x)
    return [-outputs["roi"], outputs["product"] - williams_otto.PRODUCT_LIMIT]


WILLIAMS_OTTO = BlackBoxProblem(
    "williams_otto",
    _williams_otto,
    list(williams_otto.BOX.values()),
    -williams_otto.OPTIMAL_ROI,
    budget=350,
    n_inequalities=1,
)


class _Finished(BaseException):
    """Ends a method from inside its function. An `Exception` would be just a failed run."""


class Referee:
    """Counts the calls of a problem's function, and stops the method at the first that hits."""

    def __init__(self, problem: BlackBoxProblem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.calls, self.solved = 0, False

    def __call__(self, x: Array) -> Sequence[float]:
        if self.calls == self.budget:
            raise _Finished
        self.calls += 1
        problem = self.problem
        try:
            outputs = problem.function(x)
        except ValueError:
            return [np.nan] * (1 + problem.n_inequalities + problem.n_equalities)
        near = OBJECTIVE_TOLERANCE * max(1.0, abs(problem.optimum))
        if abs(outputs[0] - problem.optimum) <= near:
            self.solved = problem.violation(outputs) <= VIOLATION_TOLERANCE
        if self.solved:
            raise _Finished
        return outputs


def refine(referee: Referee, seed: int) -> None:
    mlfp.optimize(referee.problem.model(referee), budget=referee.budget, seed=seed)


def cobyqa(referee: Referee, seed: int) -> None:
    _restarted(referee, seed, "COBYQA", {"initial_tr_radius": 0.25, "maxfev": referee.budget})


def slsqp(referee: Referee, seed: int) -> None:
    _restarted(referee, seed, "SLSQP", {"maxiter": referee.budget})


def _restarted(referee: Referee, seed: int, method: str, options: dict[str, float]) -> None:
    """A SciPy method on the unit cube, from one random point after another."""
    problem, rng = referee.problem, np.random.default_rng(seed)
    lower, upper = np.array(problem.bounds, dtype=float).T
    known: dict[bytes, Array] = {}

    def outputs(unit: Array) -> Array:
        # The objective and the constraints at one point are one call.
        key = unit.tobytes()
        if key not in known:
            known[key] = np.array(referee(lower + np.clip(unit, 0, 1) * (upper - lower)))
        return known[key]

    split, constraints = 1 + problem.n_inequalities, []
    if problem.n_inequalities:
        constraints.append(NonlinearConstraint(lambda u: outputs(u)[1:split], -np.inf, 0.0))
    if problem.n_equalities:
        constraints.append(NonlinearConstraint(lambda u: outputs(u)[split:], 0.0, 0.0))
    while True:
        start = rng.random(len(lower))
        if not np.isfinite(outputs(start)).all():
            continue
        with warnings.catch_warnings(action="ignore"):
            minimize(
                lambda u: outputs(u)[0],
                start,
                method=method,
                bounds=Bounds(0.0, 1.0),
                constraints=constraints,
                options=options,
            )


METHODS: dict[str, Callable[[Referee, int], None]] = {
    "refine": refine,
    "COBYQA": cobyqa,
    "SLSQP": slsqp,
}


def calls_to_solve(method: str, problem: BlackBoxProblem, seed: int) -> int | None:
    """The number of calls up to the first hit, or None if the budget held none."""
    referee = Referee(problem, problem.budget if method == "refine" else PEER_BUDGET)
    with contextlib.suppress(_Finished):
        METHODS[method](referee, seed)
    return referee.calls if referee.solved else None
