"""The three solvers of the benchmark, and an independent check of their answers."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cyipopt
import numpy as np
from scipy import optimize
from scipy.sparse import csr_array

from examples.benchmarks.cutest_problems import CutestPoint, CutestProgram
from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.program import EvaluationError, Status
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.nlp.sqp import minimize

MAX_ITER, TOL = 1000, 1e-8


@dataclass(frozen=True)
class Answer:
    x: Array
    iterations: int
    claims_optimal: bool
    status: str


def solve_with_mlfp(program: CutestProgram) -> Answer:
    solution = minimize(program, Settings(max_iter=MAX_ITER, tol=TOL))
    status = solution.status
    return Answer(solution.x, solution.iterations, status is Status.OPTIMAL, status.value)


def _reader(program: CutestProgram, on_error: Callable[[], Any]) -> Callable[..., Any]:
    """`read(x, what)`, which evaluates the program once for each `x`."""
    last: list[CutestPoint] = []

    def read(x: Array, what: Callable[[Any], Any]) -> Any:
        try:
            if not last or not np.array_equal(last[0].x, x):
                last[:] = [program.at(x)]
            return what(last[0])
        except EvaluationError:
            return what(on_error())

    return read


def solve_with_ipopt(program: CutestProgram) -> Answer:
    def refuse() -> None:
        raise cyipopt.CyIpoptEvaluationError

    n, m = len(program.start), len(program.rows)
    read, triangle, counts = _reader(program, refuse), np.tril_indices(n), [0]
    callbacks = SimpleNamespace(
        objective=lambda x: read(x, lambda p: p.objective),
        gradient=lambda x: read(x, lambda p: p.gradient),
        constraints=lambda x: read(x, lambda p: p.constraints),
        jacobian=lambda x: read(x, lambda p: p.jacobian.ravel()),
        hessian=lambda x, y, weight: read(x, lambda p: p.hessian(weight, y)[triangle]),
        hessianstructure=lambda: triangle,
        intermediate=lambda mode, iteration, *rest: counts.append(iteration),
    )
    bounds = program.lower, program.upper, program.constraint_lower, program.constraint_upper
    problem = cyipopt.Problem(n, m, callbacks, *bounds)
    options = {"max_iter": MAX_ITER, "tol": TOL, "bound_relax_factor": 0.0}
    for name, value in (options | {"print_level": 0, "sb": "yes"}).items():
        problem.add_option(name, value)
    x, info = problem.solve(program.start)
    return Answer(x, counts[-1], info["status"] in (0, 1), f"status {info['status']}")


def solve_with_slsqp(program: CutestProgram) -> Answer:
    n, m = len(program.start), len(program.rows)
    undefined = SimpleNamespace(
        objective=np.nan,
        gradient=np.full(n, np.nan),
        constraints=np.full(m, np.nan),
        jacobian=np.full((m, n), np.nan),
    )
    read = _reader(program, lambda: undefined)
    rows = optimize.NonlinearConstraint(
        lambda x: read(x, lambda p: p.constraints),
        program.constraint_lower,
        program.constraint_upper,
        jac=lambda x: read(x, lambda p: p.jacobian),
    )
    with warnings.catch_warnings(action="ignore"):
        result = optimize.minimize(
            lambda x: read(x, lambda p: p.objective),
            program.start,
            jac=lambda x: read(x, lambda p: p.gradient.copy()),
            method="SLSQP",
            bounds=optimize.Bounds(program.lower, program.upper),
            constraints=[rows] if m else [],
            options={"maxiter": MAX_ITER, "ftol": TOL},
        )
    return Answer(result.x, result.get("nit", 0), bool(result.success), str(result.message))


SOLVERS = {"mlfp": solve_with_mlfp, "IPOPT": solve_with_ipopt, "SLSQP": solve_with_slsqp}


def check(program: CutestProgram, x: Array) -> dict[str, float]:
    """The objective, violation and stationarity at `x`, by S2MPJ's own evaluation.

    Stationarity is the least norm of `gradient + sum of multiplier * normal` together with each
    `multiplier * slack`, over all multipliers of the right signs, divided by `max(1, |gradient|)`.
    """
    source, n = program.source, len(x)
    has_objective = bool(program.terms) or hasattr(source, "H")
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        objective, gradient = source.fgx(x) if has_objective else (0.0, np.zeros(n))
        rows, jacobian = source.cJx(x) if program.rows else ((), csr_array((0, n)))
    values = np.concatenate([x, np.ravel(rows)])
    normals = np.vstack([np.eye(n), jacobian.toarray()])
    above = values - np.concatenate([program.upper, program.constraint_upper])
    below = np.concatenate([program.lower, program.constraint_lower]) - values
    if not np.isfinite([objective, values.sum()]).all():
        return {"objective": np.inf, "violation": np.inf, "stationarity": np.inf}
    slacks = np.maximum(0.0, -np.concatenate([above, below]))
    return {
        "objective": float(objective),
        "violation": float(max(0.0, above.max(), below.max())),
        "stationarity": _stationarity(np.ravel(gradient), np.vstack([normals, -normals]), slacks),
    }


def _stationarity(gradient: Array, normals: Array, slacks: Array) -> float:
    if not (np.isfinite(gradient).all() and np.isfinite(normals).all()):
        return np.inf
    gradient = gradient / max(1.0, float(np.linalg.norm(gradient)))
    useful = normals.any(axis=1) & np.isfinite(slacks)
    if not useful.any():
        return float(np.linalg.norm(gradient))
    columns = np.vstack([normals[useful].T, np.diag(slacks[useful])])
    target = np.concatenate([-gradient, np.zeros(useful.sum())])
    return float(optimize.nnls(columns / np.abs(columns).max(axis=0), target, maxiter=10_000)[1])
