"""The methods of the black-box benchmark, each run until its first call that solves the problem."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import pyomo_mlfp as mlfp
from examples.benchmarks.black_box_problems import Array, BlackBoxProblem
from examples.processes import williams_otto

VIOLATION_TOLERANCE = 1e-4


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
    """Counts the calls of a problem's function, and stops the method at the first that hits.

    The peers call `on_unit_cube`, where a choice is one input and whole numbers are rounded.
    """

    def __init__(self, problem: BlackBoxProblem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.calls, self.solved = 0, False
        bounds = list(problem.bounds[: len(problem.bounds) - len(problem.choice)])
        self.whole = np.isin(np.arange(len(bounds)), problem.integers)
        if problem.choice:
            bounds.append((0, len(problem.choice) - 1))
            self.whole = np.append(self.whole, True)
        self.lower, self.upper = np.array(bounds, dtype=float).T
        self._known: dict[bytes, Array] = {}

    def __call__(self, x: Array) -> Sequence[float]:
        if self.solved or self.calls == self.budget:
            raise _Finished
        self.calls += 1
        problem = self.problem
        try:
            outputs = problem.function(x)
        except ValueError:
            return [np.nan] * (1 + problem.n_inequalities + problem.n_equalities)
        if abs(outputs[0] - problem.optimum) <= problem.precision * max(1.0, abs(problem.optimum)):
            self.solved = problem.violation(outputs) <= VIOLATION_TOLERANCE
        if self.solved:
            raise _Finished
        return outputs

    def point(self, unit: Array) -> Array:
        """The peers' inputs at a point of the unit cube. Each whole number has an equal share."""
        x = self.lower + np.clip(unit, 0, 1) * (self.upper - self.lower + self.whole)
        return np.minimum(np.where(self.whole, np.floor(x), x), self.upper)

    def inputs(self, point: Array) -> Array:
        """The function's inputs, with the choice spelled out as binaries."""
        count = len(self.problem.choice)
        return np.append(point[:-1], np.eye(count)[round(point[-1])]) if count else point

    def at(self, point: Array) -> Array:
        """The objective and the constraints are one call, and a repeated point is free."""
        key = point.tobytes()
        if key not in self._known:
            self._known[key] = np.array(self(self.inputs(point)))
        return self._known[key]

    def on_unit_cube(self, unit: Array) -> Array:
        return self.at(self.point(unit))


def refine(referee: Referee, seed: int) -> None:
    """`optimize` with its defaults, on Vars that have no values."""
    mlfp.optimize(referee.problem.model(referee), budget=referee.budget, seed=seed)


def refine_from_start(referee: Referee, seed: int) -> None:
    """`optimize` with its defaults, from the random point at which the peers start."""
    model = referee.problem.model(referee)
    start = referee.point(np.random.default_rng(seed).random(len(referee.lower)))
    model.x.set_values(dict(enumerate(referee.inputs(start).tolist())))
    mlfp.optimize(model, budget=referee.budget, seed=seed)


def cobyqa(referee: Referee, seed: int) -> None:
    _restarted(referee, seed, "COBYQA", {"initial_tr_radius": 0.25, "maxfev": referee.budget})


def slsqp(referee: Referee, seed: int) -> None:
    _restarted(referee, seed, "SLSQP", {"maxiter": referee.budget})


def _restarted(referee: Referee, seed: int, method: str, options: dict[str, float]) -> None:
    """A SciPy method on the unit cube, from one random point after another."""
    problem, rng, outputs = referee.problem, np.random.default_rng(seed), referee.on_unit_cube
    split, constraints = 1 + problem.n_inequalities, []
    if problem.n_inequalities:
        constraints.append(NonlinearConstraint(lambda u: outputs(u)[1:split], -np.inf, 0.0))
    if problem.n_equalities:
        constraints.append(NonlinearConstraint(lambda u: outputs(u)[split:], 0.0, 0.0))
    while True:
        start = rng.random(len(referee.lower))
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


def nomad(referee: Referee, seed: int) -> None:
    """NOMAD 4 with its defaults and its own integers, from one random point after another."""
    import PyNomad

    problem, rng, finished = referee.problem, np.random.default_rng(seed), []
    split = 1 + problem.n_inequalities

    def evaluate(point: Any) -> int:
        # An exception cannot pass through NOMAD, so a callback stops it instead.
        try:
            outputs = referee.at(np.array([point.get_coord(i) for i in range(point.size())]))
        except _Finished:
            finished.append(True)
            return 0
        outputs = np.append(outputs[:split], np.abs(outputs[split:]) - VIOLATION_TOLERANCE)
        point.setBBO(" ".join(map(str, outputs.tolist())).encode())
        return int(np.isfinite(outputs).all())

    def should_stop(_: Any) -> bool:
        return bool(finished)

    options = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * (problem.n_inequalities + problem.n_equalities),
        f"BB_INPUT_TYPE ({' '.join('I' if whole else 'R' for whole in referee.whole)})",
        f"SEED {seed}",
        "DISPLAY_DEGREE 0",
    ]
    bounds = referee.lower.tolist(), referee.upper.tolist()
    while not finished:
        start = referee.point(rng.random(len(referee.lower)))
        PyNomad.setCustomMegaIterEndCallback(should_stop)
        PyNomad.optimize(evaluate, start.tolist(), *bounds, options)


def log_ei(referee: Referee, seed: int) -> None:
    """BoTorch's default Gaussian process and LogEI, after `2 n + 2` random points.

    The hyperparameters are fitted at every fifth call, and kept in between.
    """
    import torch
    from botorch.acquisition import LogExpectedImprovement
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    n, learned = len(referee.lower), {}
    points = list(np.random.default_rng(seed).random((2 * n + 2, n)))
    values = [-referee(referee.point(unit))[0] for unit in points]
    cube = torch.tensor([[0.0] * n, [1.0] * n], dtype=torch.float64)
    with warnings.catch_warnings(action="ignore"):
        for step in range(referee.budget):
            model = SingleTaskGP(torch.tensor(np.array(points)), torch.tensor(np.c_[values]))
            model.load_state_dict(learned, strict=False)
            if step % 5 == 0:
                fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
                learned = dict(model.named_parameters())
            gain = LogExpectedImprovement(model.eval(), max(values))
            best, _ = optimize_acqf(gain, cube, q=1, num_restarts=5, raw_samples=512)
            points.append(best[0].numpy())
            values.append(-referee(referee.point(points[-1]))[0])


def suits_log_ei(problem: BlackBoxProblem) -> bool:
    """Small, continuous and without constraints."""
    is_plain = not (problem.n_inequalities or problem.n_equalities or problem.integers)
    return is_plain and len(problem.bounds) <= 3


Method = Callable[[Referee, int], None]


def calls_to_solve(
    method: Method, problem: BlackBoxProblem, seed: int, budget: int | None = None
) -> int | None:
    """The number of calls up to the first hit, or None if the budget held none."""
    referee = Referee(problem, budget or problem.budget)
    with contextlib.suppress(_Finished):
        method(referee, seed)
    return referee.calls if referee.solved else None
