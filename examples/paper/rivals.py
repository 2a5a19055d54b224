"""Other optimisers for a process, each on the simulator or on a surrogate of it."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.problem import Problem
from pymoo.optimize import minimize as evolve
from scipy.optimize import minimize

from examples.processes.flowsheet.newton import NotConvergedError, Vector
from examples.processes.flowsheet.process import Process

POPULATION_METHODS = {"GA": GA, "PSO": PSO}


class UnitProblem(Problem):
    """A process on the unit cube, whose outputs `predict` gives for each row of decisions."""

    def __init__(self, process: Process, predict: Callable[[Vector], Vector]) -> None:
        super().__init__(n_var=len(process.box), n_ieq_constr=2 * len(process.limits), xl=0, xu=1)
        self._process, self._predict = process, predict
        self.calls = 0

    def decisions(self, points: Vector) -> Vector:
        lower, upper = np.array(list(self._process.box.values())).T
        return lower + points * (upper - lower)

    def assess(self, points: Vector) -> tuple[Vector, Vector]:
        """The costs, and by how much each limit is passed. Both are infinite for a failed run."""
        process, decisions = self._process, self.decisions(points)
        self.calls += len(points)
        outputs = dict(zip(process.outputs, self._predict(decisions).T, strict=True))
        costs = process.cost(dict(zip(process.box, decisions.T, strict=True)), outputs)
        excesses = [
            excess
            for name, (lower, upper) in process.limits.items()
            for excess in (lower - outputs[name], outputs[name] - upper)
        ]
        return np.nan_to_num(costs, nan=np.inf), np.nan_to_num(np.transpose(excesses), nan=np.inf)

    def _evaluate(self, points: Vector, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"], out["G"] = self.assess(points)


def simulated(process: Process) -> Callable[[Vector], Vector]:
    """The simulator as a function of rows, with NaN for a failed run."""

    def run(decisions: Iterable[float]) -> list[float]:
        outputs: Mapping[str, float] = dict.fromkeys(process.outputs, np.nan)
        with suppress(NotConvergedError, ValueError):
            outputs = process.simulate(decisions)
        return [outputs[name] for name in process.outputs]

    return lambda rows: np.array([run(row) for row in rows])


def by_population(problem: UnitProblem, method: str, calls: int, seed: int) -> Vector:
    """The best decisions that pymoo's method, with its default settings, finds in so many calls."""
    algorithm = POPULATION_METHODS[method](return_least_infeasible=True)
    result = evolve(problem, algorithm, ("n_eval", calls), seed=seed, copy_algorithm=False)
    return problem.decisions(result.X)


def by_slsqp(problem: UnitProblem, iterations: int) -> Vector:
    """SciPy's SLSQP from the centre, with finite differences; no point is simulated twice."""
    known: dict[bytes, tuple[Vector, Vector]] = {}

    def assess(point: Vector) -> tuple[Vector, Vector]:
        if point.tobytes() not in known:
            known[point.tobytes()] = problem.assess(point[None])
        return known[point.tobytes()]

    centre = np.full(problem.n_var, 0.5)
    result = minimize(
        lambda point: assess(point)[0][0] / assess(centre)[0][0],
        centre,
        method="SLSQP",
        bounds=[(0, 1)] * problem.n_var,
        constraints={"type": "ineq", "fun": lambda point: -assess(point)[1][0]},
        options={"maxiter": iterations},
    )
    return problem.decisions(result.x)
