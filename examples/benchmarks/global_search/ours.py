"""The whole job with `mlfp_global`, and the parts of a Pyomo model that OMLT shares."""

import signal
from typing import Any, NamedTuple

import pyomo.environ as pyo

import pyomo_mlfp as mlfp
from examples.benchmarks.global_search.cases import STEPS, Case

# Every solver stops once the absolute or the relative gap is this small.
GAP = 1e-3


class Answer(NamedTuple):
    is_proved: bool
    # The inputs at the best point, or None.
    point: list[float] | None
    bound: float


def add_inputs(m: pyo.ConcreteModel, case: Case) -> list[Any]:
    m.whole = pyo.Var(range(case.n_integers), domain=pyo.Integers, bounds=(-STEPS, STEPS))
    m.real = pyo.Var(range(case.n_inputs - case.n_integers), bounds=(-1, 1))
    return [*(count / STEPS for count in m.whole.values()), *m.real.values()]


def add_algebra(m: pyo.ConcreteModel, case: Case, x: list[Any], y: list[Any]) -> None:
    m.cost = pyo.Objective(expr=case.objective(x, y))
    m.limits = pyo.ConstraintList()
    for formula in case.inequalities:
        m.limits.add(formula(x, y) <= 0)
    for formula in case.equalities:
        m.limits.add(formula(x, y) == 0)


def solve_within(m: pyo.ConcreteModel, cap: float) -> Any:
    """`time_limit` is wall time, so the cap on processor time comes as a Ctrl-C."""
    signal.signal(signal.SIGPROF, lambda *_: signal.raise_signal(signal.SIGINT))
    signal.setitimer(signal.ITIMER_PROF, cap)
    try:
        return pyo.SolverFactory("mlfp_global").solve(m, rel_gap=GAP, abs_gap=GAP)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def mlfp_global(case: Case, model: Any, cap: float) -> Answer:
    m = pyo.ConcreteModel()
    x = add_inputs(m, case)
    m.net = mlfp.SurrogateBlock(model, inputs=x)
    add_algebra(m, case, x, list(m.net.outputs.values()))
    results = solve_within(m, cap)
    point = [pyo.value(item) for item in x] if results.problem.upper_bound < float("inf") else None
    return Answer(pyo.check_optimal_termination(results), point, results.problem.lower_bound)
