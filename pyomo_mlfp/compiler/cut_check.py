"""Checking an answer against the expressions as the user wrote them, without their cuts."""

from dataclasses import replace
from typing import cast

import numpy as np

from pyomo_mlfp.compiler.algebra import CompiledAlgebra
from pyomo_mlfp.compiler.compiled import CompiledModel
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass
from pyomo_mlfp.nlp.program import Solution, Status

# How far a cut part may differ from its value as written, as a fraction of its size.
_TOLERANCE = 1e-5


def without_cuts(compiled: CompiledModel, solution: Solution) -> Solution:
    """The solution with the objective as written, or a failed one if the cuts hid an error.

    A solver meets the row of each cut only to a tolerance, and an unstable recursion can magnify
    that error without limit.
    """
    problem, cuts = compiled.problem, compiled.translation.layout.cuts
    if not cuts or not solution.feasible:
        return solution
    keep = np.ones(len(solution.x), bool)
    keep[problem.definitions.columns] = False
    algebra = cast(CompiledAlgebra, problem.algebra)
    exact, start = (
        forward_pass(replace(problem, links=()), x, keep=keep) for x in (solution.x, problem.start)
    )
    # A part that ends near zero takes its size from the start, unless it had blown up there.
    sizes = np.fmin(np.abs(start), np.abs(solution.x).max())
    sizes[problem.definitions.columns] += algebra.term_sizes(solution.x)[problem.definitions.rows]
    solution = replace(solution, objective=algebra.values(exact)[0])
    wrong = [k for k in cuts if not abs(exact[k] - solution.x[k]) <= _TOLERANCE * sizes[k]]
    if not wrong:
        return solution
    message = (
        f"The answer does not hold for the model as written: {problem.variable_names[wrong[0]]} is "
        "a recursion that magnifies rounding errors. Give each of its steps a Var and a Constraint."
    )
    return replace(solution, status=Status.STALLED, message=message, feasible=False)
