"""Sparse subproblems: made convex by shifts, solved on a guessed active set or else by PIQP."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.nlp.sqp import parameters
from pyomo_mlfp.nlp.sqp.qp.interior import solve_from_scratch
from pyomo_mlfp.nlp.sqp.qp.kkt_system import KktSystem, system_of
from pyomo_mlfp.nlp.sqp.qp.quadratic import QuadraticProgram, Step, max_norm

MAX_GUESSES = 8
TOLERANCE = 1e-11


def solve(quadratic: QuadraticProgram, active_set: Array) -> Step | None:
    """Solve a problem that is convex on its equalities; None if they are inconsistent."""
    if quadratic.low_rank is not None:
        lifted = _lifted(quadratic)
        step = solve(lifted, quadratic.padded(active_set, lifted))
        return step and quadratic.own_part(step)
    system = system_of(quadratic)
    step = _solve_from_guess(quadratic, system, active_set)
    if step is None and (rough := solve_from_scratch(quadratic)) is not None:
        active_set = np.sign(rough.multipliers)
        return _solve_from_guess(quadratic, system, active_set, is_trusted=True) or rough
    return step


def convexify(
    quadratic: QuadraticProgram, active_set: Array, radius: float
) -> tuple[QuadraticProgram, bool]:
    """As `dense.convexify`, but never certain of strict convexity.

    A multiple of the identity makes the Hessian positive definite in the null space of the active
    constraints. Quadratic penalties on leaving the active bounds, as in an augmented Lagrangian,
    do so in their range space.
    """
    if quadratic.low_rank is not None:
        return quadratic, False
    system, is_active = system_of(quadratic), active_set != 0
    is_equality = quadratic.lower == quadratic.upper
    held, equalities = np.where(is_active, np.inf, 0.0), np.where(is_equality, np.inf, 0.0)
    is_convex = system.factor(equalities, parameters.MIN_CURVATURE)
    shift = _shift_for_radius(quadratic, system, held, radius)
    augmented = 1.0 * (is_active & ~is_equality)
    if (
        is_convex
        or not augmented.any()
        or (shift > parameters.MIN_CURVATURE and system.factor(equalities, shift))
    ):
        return replace(quadratic, shift=shift), False
    for size in parameters.AUGMENTATIONS:
        if system.factor(equalities + size * augmented, shift):
            break
    else:
        shift = _convex_shift(system, equalities + size * augmented, shift)
    centres = np.where(is_active, np.where(active_set > 0, quadratic.upper, quadratic.lower), 0.0)
    return replace(
        quadratic, shift=shift, augmentation=2 * size * augmented, centres=centres
    ), False


def nonconvex_directions(quadratic: QuadraticProgram, held: Mask, guesses: Array) -> list[Array]:
    """As `dense.nonconvex_directions`, by inverse iteration from each guess."""
    system, weights = system_of(quadratic), np.where(held, np.inf, 0.0)
    if system.factor(weights, -parameters.FLAT):
        return []
    shift = _convex_shift(system, weights, parameters.FLAT)
    found = []
    for direction in guesses:
        for _ in range(2 if shift == parameters.FLAT else 20):
            direction = system.solve_roughly(-direction)
            direction /= np.linalg.norm(direction) or 1.0
        if direction.any() and quadratic.curvature(direction) <= parameters.FLAT:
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


def _shift_for_radius(
    quadratic: QuadraticProgram, system: KktSystem, held: Array, radius: float
) -> float:
    """A shift with which the step along the held constraints is convex, and about short enough."""
    shift = _convex_shift(system, held, parameters.MIN_CURVATURE)
    for _ in range(5):
        direction = system.solve_roughly(quadratic.gradient)
        if not (length := max_norm(direction)) > 1.5 * radius:
            break
        curvature = abs(float(quadratic.gradient @ direction / (direction @ direction)))
        shift = max(2 * shift, shift + curvature * (length / radius - 1))
        shift = _convex_shift(system, held, shift)
    return shift


def _solve_from_guess(
    quadratic: QuadraticProgram, system: KktSystem, active_set: Array, *, is_trusted: bool = False
) -> Step | None:
    """The primal-dual active-set method, for at most `MAX_GUESSES` factorisations.

    Each solves with the guessed constraints as equalities, then adds all that are violated and
    drops all whose multiplier has the wrong sign.
    """
    lower, upper = quadratic.lower, quadratic.upper
    is_equality = lower == upper
    augmentation = 0.0 if quadratic.augmentation is None else quadratic.augmentation
    centres = 0.0 if quadratic.centres is None else quadratic.centres
    active_set, pivot = np.where(is_equality, 1.0, active_set), False
    for _ in range(MAX_GUESSES):
        is_active = active_set != 0
        targets = np.where(is_active, np.where(active_set > 0, upper, lower), centres)
        if not system.factor(np.where(is_active, np.inf, augmentation), quadratic.shift):
            return None
        step, is_accurate = system.solve(quadratic.gradient, targets, pivot=pivot)
        values = quadratic.values(step.direction)
        multipliers = np.where(is_active, step.multipliers - augmentation * (values - centres), 0.0)
        has_wrong_sign = (multipliers * active_set < 0) & ~is_equality
        entering = (1.0 * (values > upper + TOLERANCE) - (values < lower - TOLERANCE)) * ~is_active
        is_leaving = has_wrong_sign & (np.abs(multipliers) > TOLERANCE)
        is_right = not (is_leaving.any() or entering.any())
        if is_accurate and is_right:
            return Step(step.direction, np.where(has_wrong_sign, 0.0, multipliers))
        if is_accurate:
            active_set = np.where(is_leaving, 0.0, active_set + entering)
        elif not pivot and (is_right or is_trusted):
            pivot = True
        else:  # The guess is inconsistent, so its multipliers mean nothing.
            return None
    return None


def _lifted(quadratic: QuadraticProgram) -> QuadraticProgram:
    """The same problem, with a variable for each coordinate in the low-rank part's basis."""
    assert quadratic.low_rank is not None
    basis, core = quadratic.low_rank
    zeros = np.zeros(len(core))
    wider = replace(quadratic, low_rank=None).with_variables(core, zeros, None, -np.inf)
    return wider.with_rows(np.hstack([basis.T, -np.eye(len(core))]), zeros, zeros)
