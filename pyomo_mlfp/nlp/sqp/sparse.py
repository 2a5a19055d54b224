"""Sparse subproblems: made convex by shifts, solved on a guessed active set or else by PIQP."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp.interior import solve_from_scratch
from pyomo_mlfp.nlp.sqp.kkt import KktSystem, system_of
from pyomo_mlfp.nlp.sqp.quadratic import Quadratic, Step, largest

# In scaled units, relative to the gradient.
LEAST_SHIFT = 1e-10
FLAT = 1e-6
STIFFNESSES = (1e-1, 1e1, 1e3, 1e5)
MOST_GUESSES = 8
TOLERANCE = 1e-11


def solve(quadratic: Quadratic, sides: Array) -> Step | None:
    """Solve a problem that is convex along its equalities; None if they are inconsistent."""
    if quadratic.low_rank is not None:
        lifted = _lifted(quadratic)
        step = solve(lifted, quadratic.padded(sides, lifted))
        return step and quadratic.own_part(step)
    system = system_of(quadratic)
    step = _solve_from_guess(quadratic, system, sides)
    if step is None and (rough := solve_from_scratch(quadratic)) is not None:
        sides = np.sign(rough.multipliers)
        return _solve_from_guess(quadratic, system, sides, is_trusted=True) or rough
    return step


def convexify(quadratic: Quadratic, sides: Array, radius: float) -> tuple[Quadratic, bool]:
    """As `dense.convexify`, but never certain of strict convexity.

    Along the guessed active set a multiple of the identity is added. Across it, springs at rest
    on the active bounds add curvature.
    """
    if quadratic.low_rank is not None:
        return quadratic, False
    system, is_active = system_of(quadratic), sides != 0
    is_equality = quadratic.lower == quadratic.upper
    held, rigid = np.where(is_active, np.inf, 0.0), np.where(is_equality, np.inf, 0.0)
    is_convex = system.factor(rigid, LEAST_SHIFT)
    shift = _shift_for_radius(quadratic, system, held, radius)
    springs = 1.0 * (is_active & ~is_equality)
    if is_convex or not springs.any() or (shift > LEAST_SHIFT and system.factor(rigid, shift)):
        return replace(quadratic, shift=shift), False
    for size in STIFFNESSES:
        if system.factor(rigid + size * springs, shift):
            break
    else:
        shift = _convex_shift(system, rigid + size * springs, shift)
    rest = np.where(is_active, np.where(sides > 0, quadratic.upper, quadratic.lower), 0.0)
    return replace(quadratic, shift=shift, stiffness=2 * size * springs, rest=rest), False


def doubtful_directions(quadratic: Quadratic, held: Mask, guesses: Array) -> list[Array]:
    """As `dense.doubtful_directions`, by inverse iteration from each guess."""
    system, weights = system_of(quadratic), np.where(held, np.inf, 0.0)
    if system.factor(weights, -FLAT):
        return []
    shift = _convex_shift(system, weights, FLAT)
    found = []
    for direction in guesses:
        for _ in range(2 if shift == FLAT else 20):
            direction = system.solve_roughly(-direction)
            direction /= np.linalg.norm(direction) or 1.0
        if direction.any() and quadratic.curvature(direction) <= FLAT:
            found.append(direction)
    return found


def _convex_shift(system: KktSystem, weights: Array, least: float) -> float:
    """`least` if that is enough, else about twice what is needed; leaves `system` factored."""
    if system.factor(weights, least):
        return least
    enough, too_little = max(1e-2, 4 * least), max(least, 1e-8)
    while not system.factor(weights, enough) and enough < 1e30:
        enough, too_little = 100 * enough, enough
    while enough > 3 * too_little:
        middle = (enough * too_little) ** 0.5
        if system.factor(weights, middle):
            enough = middle
        else:
            too_little = middle
    system.factor(weights, 1.5 * enough)
    return 1.5 * enough


def _shift_for_radius(quadratic: Quadratic, system: KktSystem, held: Array, radius: float) -> float:
    """A shift with which the step along the held constraints is convex, and about short enough."""
    shift = _convex_shift(system, held, LEAST_SHIFT)
    for _ in range(5):
        direction = system.solve_roughly(quadratic.gradient)
        if not (length := largest(direction)) > 1.5 * radius:
            break
        curvature = abs(float(quadratic.gradient @ direction / (direction @ direction)))
        shift = max(2 * shift, shift + curvature * (length / radius - 1))
        shift = _convex_shift(system, held, shift)
    return shift


def _solve_from_guess(
    quadratic: Quadratic, system: KktSystem, sides: Array, *, is_trusted: bool = False
) -> Step | None:
    """Try the guess of the active set, and mend it for as long as that goes quickly."""
    lower, upper = quadratic.lower, quadratic.upper
    is_equality = lower == upper
    stiffness = 0.0 if quadratic.stiffness is None else quadratic.stiffness
    rest = 0.0 if quadratic.rest is None else quadratic.rest
    sides, pivot = np.where(is_equality, 1.0, sides), False
    for _ in range(MOST_GUESSES):
        is_active = sides != 0
        targets = np.where(is_active, np.where(sides > 0, upper, lower), rest)
        if not system.factor(np.where(is_active, np.inf, stiffness), quadratic.shift):
            return None
        step, is_accurate = system.solve(quadratic.gradient, targets, pivot=pivot)
        values = quadratic.values(step.direction)
        multipliers = np.where(is_active, step.multipliers - stiffness * (values - rest), 0.0)
        is_pulled = (multipliers * sides < 0) & ~is_equality
        entering = (1.0 * (values > upper + TOLERANCE) - (values < lower - TOLERANCE)) * ~is_active
        is_leaving = is_pulled & (np.abs(multipliers) > TOLERANCE)
        is_right = not (is_leaving.any() or entering.any())
        if is_accurate and is_right:
            return Step(step.direction, np.where(is_pulled, 0.0, multipliers))
        if is_accurate:
            sides = np.where(is_leaving, 0.0, sides + entering)
        elif not pivot and (is_right or is_trusted):
            pivot = True
        else:  # The guess is inconsistent, and mending it would lead astray.
            return None
    return None


def _lifted(quadratic: Quadratic) -> Quadratic:
    """The same problem, with a variable for each coordinate in the low-rank part's basis."""
    assert quadratic.low_rank is not None
    basis, core = quadratic.low_rank
    zeros = np.zeros(len(core))
    wider = replace(quadratic, low_rank=None).with_variables(core, zeros, None, -np.inf)
    return wider.with_rows(np.hstack([basis.T, -np.eye(len(core))]), zeros, zeros)
