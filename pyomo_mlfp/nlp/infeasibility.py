"""Proving that linear constraints have no solution, which a local solver can only suspect."""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from pyomo_mlfp.nlp.problem import Problem

# What rounding may leave of a sum, as a fraction of its terms.
_ROUNDING = 1e-12


def is_provably_infeasible(problem: Problem) -> bool:
    """Whether Farkas's lemma shows that a problem whose rows are all linear is infeasible.

    With the rows written as `A x <= b`, weights `y >= 0` prove it if `y'A x > y'b` for every `x`
    within the bounds. HiGHS proposes the weights, and the proof is then checked here.
    """
    from scipy.optimize import linprog

    zero = np.zeros_like(problem.start)
    offsets, slopes = problem.algebra.values(zero)[1], problem.algebra.derivatives(zero)[1]
    rows = csr_array((slopes, problem.algebra.jacobian_pattern), shape=(len(offsets), len(zero)))
    limits = np.append(problem.constraint_upper - offsets, offsets - problem.constraint_lower)
    kept = np.isfinite(limits)
    if not kept.any() or not np.isfinite(slopes).all():
        return False
    matrix, limits = vstack([rows, -rows], format="csr")[kept], limits[kept]
    lower, upper = problem.lower, problem.upper
    # HiGHS drops small entries, so equilibrate the columns and the rows first.
    for _ in range(3):
        sizes = abs(matrix).max(axis=0).toarray().ravel()
        sizes[sizes == 0] = 1.0
        matrix, lower, upper = matrix @ diags_array(1 / sizes), lower * sizes, upper * sizes
        sizes = np.maximum(abs(matrix).max(axis=1).toarray().ravel(), np.abs(limits))
        sizes[sizes == 0] = 1.0
        matrix, limits = diags_array(1 / sizes) @ matrix, limits / sizes
    # Minimise the largest violation t. The multipliers of A x - t <= b are the weights.
    least = linprog(
        np.append(zero, 1.0),
        A_ub=hstack([matrix, csr_array(-np.ones((len(limits), 1)))]),
        b_ub=limits,
        bounds=[*zip(lower, upper, strict=True), (0, None)],
    )
    if not least.success:
        return False
    weights = np.maximum(-least.ineqlin.marginals, 0.0)
    combined = weights @ matrix
    used = np.abs(combined) > _ROUNDING * (weights @ abs(matrix))
    terms = combined[used] * np.where(combined > 0, lower, upper)[used]
    allowance = _ROUNDING * (np.abs(terms).sum() + weights @ np.abs(limits))
    return bool(terms.sum() > weights @ limits + allowance)
