"""Solving one block of the inner equations from initial values that may be poor or missing."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._deadline import Deadline
from pyomo_mlfp.nlp.equations.convergence import within
from pyomo_mlfp.nlp.equations.homotopy import newton_homotopy
from pyomo_mlfp.nlp.equations.levenberg_marquardt import levenberg_marquardt
from pyomo_mlfp.nlp.equations.newton import RootResult, newton
from pyomo_mlfp.nlp.equations.pseudo_transient import pseudo_transient
from pyomo_mlfp.nlp.equations.system import Box, EquationPoint, Equations
from pyomo_mlfp.nlp.program import EvaluationError

Method = Callable[[EquationPoint, Box], RootResult]

# Up to this many equations, every method is cheap enough to try from a second start.
_SMALL_BLOCK = 30
_N_RANDOM_STARTS = 6


def solve_block(
    equations: Equations, x: Array, deadline: Deadline, *, thorough: bool = True
) -> EquationPoint | None:
    """A solution within the bounds if one is found; else the one with the fewest wrong signs.

    A bound on a dependent variable may mark the physical branch, or be a specification that only
    other values of the independent variables can meet. Nothing in the model says which.
    Unless it is `thorough`, the search ends after the first three methods.
    """
    box, signs = equations.box, equations.box.signs_only()
    outside: EquationPoint | None = None
    for state, method in islice(_attempts(equations, x), None if thorough else 3):
        if deadline.has_passed:
            break
        if outside is not None and not _count_outside(signs, outside) and method is not _newton:
            continue
        try:
            found, converged = method(state, box)
            if converged and (inside := within(found, box)) is not None:
                return inside
            if converged and _is_linear(state, found):
                return found
        except EvaluationError:
            continue
        if converged and (
            outside is None or _count_outside(signs, found) < _count_outside(signs, outside)
        ):
            outside = found
    return outside


def _count_outside(box: Box, state: EquationPoint) -> int:
    return int(np.count_nonzero((state.values < box.lower) | (state.values > box.upper)))


def _is_linear(first: EquationPoint, second: EquationPoint) -> bool:
    """Whether two points have the same Jacobian, so that there is no other solution."""
    return first is not second and abs(first.jacobian - second.jacobian).max() == 0


def _newton(state: EquationPoint, box: Box) -> RootResult:
    return newton(state, box=box, may_leave_box=True, max_iterations=100)


def _attempts(equations: Equations, x: Array) -> Iterator[tuple[EquationPoint, Method]]:
    least_squares = partial(levenberg_marquardt, max_steps=150)
    methods: list[Method] = [
        _newton,
        partial(pseudo_transient, max_steps=250),
        least_squares,
        partial(newton_homotopy, direction=1, max_steps=200),
        partial(newton_homotopy, direction=-1, max_steps=200),
    ]
    is_small = equations.rows.size <= _SMALL_BLOCK
    states = (equations.at(x, values) for values in _starts(equations, x[equations.columns]))
    for number, state in enumerate(filter(None, states)):
        if number > is_small:
            methods = [_newton, least_squares] if number <= 1 + 2 * is_small else [_newton]
        for method in methods:
            yield state, method
        if number >= _N_RANDOM_STARTS:
            return


def _starts(equations: Equations, given: Array) -> Iterator[Array]:
    """The given values; the same moved off bounds and zero; the box's centre; random ones."""
    lower, upper = equations.box
    yield given
    size = np.maximum(np.abs(given), equations.typical)
    low, high = np.maximum(lower, given - 2 * size), np.minimum(upper, given + 2 * size)
    low, high = np.minimum(low, high), np.maximum(low, high)
    is_suspect = (given <= lower) | (given >= upper) | (given == 0)
    if is_suspect.any():
        # Unequal shares, since equal values make differences such as a driving force zero.
        shares = 0.7 + 0.1 * np.cos(np.arange(given.size))
        yield np.where(is_suspect, low + shares * (high - low), given)
    is_closed = upper - lower < 1e4 * size
    centre = np.where(is_closed, (lower + upper) / 2, given)
    if not np.array_equal(centre, given):
        yield centre
    rng = np.random.default_rng(0)
    # Most of these are needed only if the others lie outside the functions' domain.
    for _ in range(20 * _N_RANDOM_STARTS):
        spread = size * 10 ** rng.uniform(-1, 3) * rng.uniform(0, 1, given.size)
        upward = (given - spread <= lower) | (rng.random(given.size) < rng.uniform(0.5, 1.5))
        anywhere = np.where(upward & (given + spread < upper), given + spread, given - spread)
        shares = rng.random(given.size)
        yield np.where(is_closed, lower + shares * (upper - lower), anywhere)
