"""Computing the variables that links and definitions give, as a start for another solver."""

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.full_space import FullSpace
from pyomo_mlfp.nlp.ordering.block_triangular import BlockTriangularForm
from pyomo_mlfp.nlp.ordering.matching import Matching, explicit_matching
from pyomo_mlfp.nlp.ordering.steps import order_whole_links, sweep
from pyomo_mlfp.nlp.problem import Problem


def forward_pass(problem: Problem, x: Array, *, keep: Mask | None = None) -> Array:
    """`x` with definitions and link outputs computed in order; a loop is passed through once.

    Variables marked in `keep` stay as they are, and so do those that get no finite value. A link
    may raise `EvaluationError`.
    """
    steps = order_whole_links(problem) if keep is None or not keep.any() else None
    if steps is None:
        space = FullSpace(problem)
        rows, columns = explicit_matching(space)
        chosen = np.ones(rows.size, bool) if keep is None else ~keep[columns]
        if not chosen.any():
            return x.copy()
        structure = BlockTriangularForm(space, Matching(rows[chosen], columns[chosen]))
        steps = structure.steps(structure.all_blocks)
    result = x.copy()
    with np.errstate(all="ignore"):
        sweep(problem, steps, result)
    return np.where(np.isfinite(result), result, x)
