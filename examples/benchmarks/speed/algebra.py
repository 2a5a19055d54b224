"""Compiling and evaluating an algebraic model, beside PyNumero's `PyomoNLP`."""

import statistics
import time
import timeit
from collections.abc import Callable

import numpy as np
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

from examples.benchmarks.speed.jobs import algebraic_model
from pyomo_mlfp.compiler import compile_model
from pyomo_mlfp.compiler.formulas import formula


def processor_seconds(work: Callable[[], object]) -> float:
    """The median of three calls."""
    return statistics.median(timeit.repeat(work, timer=time.process_time, number=1, repeat=3))


def compile_and_evaluate(n: int) -> dict[str, tuple[float, float]]:
    """Our seconds and PyomoNLP's. An evaluation is values, gradient, Jacobian and Hessian."""
    m = algebraic_model(n)

    def compile_afresh() -> None:
        m._private_data.pop("pyomo_mlfp", None)
        formula.cache_clear()
        # The Hessian is built on first use.
        assert len(compile_model(m).problem.algebra.hessian_pattern.rows)

    problem, peer = compile_model(m).problem, PyomoNLP(m)
    x, peer_x, multipliers = (
        problem.start,
        peer.init_primals().copy(),
        np.ones(peer.n_constraints()),
    )
    jacobian, hessian = peer.evaluate_jacobian(), peer.evaluate_hessian_lag()

    def ours() -> list[float]:
        objective, rows = problem.algebra.values(x)
        gradient, entries = problem.algebra.derivatives(x)
        problem.algebra.hessian(x, 1.0, multipliers)
        return [objective, gradient.sum(), entries.sum(), len(rows)]

    def theirs() -> list[float]:
        # ASL keeps the results for a point that it has just seen.
        peer_x[0] = np.nextafter(peer_x[0], np.inf)
        peer.set_primals(peer_x)
        peer.set_duals(multipliers)
        objective, rows = peer.evaluate_objective(), peer.evaluate_constraints()
        gradient = peer.evaluate_grad_objective()
        peer.evaluate_jacobian(out=jacobian)
        peer.evaluate_hessian_lag(out=hessian)
        return [objective, gradient.sum(), jacobian.data.sum(), len(rows)]

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-9)
    return {
        "compile": (processor_seconds(compile_afresh), processor_seconds(lambda: PyomoNLP(m))),
        "evaluate": (processor_seconds(ours), processor_seconds(theirs)),
    }
