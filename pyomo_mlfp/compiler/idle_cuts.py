"""Telling when the cuts of a large expression keep a zero from switching a part of it off."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp.compiler.algebra import CompiledAlgebra
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass
from pyomo_mlfp.nlp.problem import Problem


def cuts_hide_a_zero(problem: Problem, algebra: CompiledAlgebra, cuts: list[int]) -> bool:
    """Whether a cut part is constant or unused, and the algebra is not finite at the start.

    A zero acts only within a term. So with `p = 0`, the root in `sum(p * x[i] ...)**0.6` has an
    infinite slope in the column of the cut sum, though that column cannot move.
    """
    if not cuts:
        return False
    rows, columns = problem.definitions
    # Each cut has one entry in the row that defines it.
    is_idle = algebra.uses_of_columns() == 1
    is_idle[columns] |= np.bincount(algebra.jacobian_pattern.rows)[rows] == 1
    if not is_idle[cuts].any():
        return False
    x = forward_pass(replace(problem, links=()), problem.start)
    return not all(
        np.isfinite(part).all() for part in (*algebra.values(x), *algebra.derivatives(x))
    )
