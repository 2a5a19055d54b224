"""Levenberg-Marquardt training, with a weight decay that the data choose.

It minimises `|r(p)|^2 + decay |p|^2`, where `r` holds the residuals and `p` the parameters.

The decay comes from Bayesian regularisation (MacKay's evidence rule):
`decay = gamma * noise / |p|^2`, where `gamma` is the effective number of parameters and
`noise = |r|^2 / (len(r) - gamma)`. It tends to zero on exact data.

Each step is the usual `v = -(J'J + shift I)^-1 gradient`, plus geodesic acceleration: the same
system solved for half the second derivative of `r` along `v`. That lets a step follow a curved
valley of the loss.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.training.network.loss import Loss

_ITERATIONS_PER_DECAY = 5
_DIFFERENCE_STEP = 0.1
_LARGEST_ACCELERATION = 0.75
_LARGEST_DAMPING = 1e12
_DAMPING_AFTER_SUCCESS, _DAMPING_AFTER_FAILURE = 0.6, 3.0
_DECAY_CHANGE = 3.0
# Below this decay the residuals are a few thousandths of the spread, and seldom noise.
_NOISY_DECAY = 1e-5
_EXACT_ENOUGH = 2e-6
_SETTLED_ERROR, _SETTLED_DECAY = 3e-4, 0.02


@dataclass(frozen=True, eq=False)
class TrainingState:
    """The parameters, with the weight decay and the Levenberg-Marquardt damping reached so far."""

    parameters: Array
    decay: float = 1e-3
    damping: float = 10.0


class _Linearisation:
    """The Gauss-Newton system, in the smaller of its two forms: `J' J`, or `J J'`."""

    def __init__(self, loss: Loss, parameters: Array) -> None:
        self._loss = loss
        self._parameters = parameters
        self._jacobian = loss.jacobian(parameters) if loss.Y.size < len(parameters) else None
        if self._jacobian is None:
            self._gram = loss.gauss_newton(parameters)
        else:
            self._gram = self._jacobian.T @ self._jacobian
        # A smaller shift of the diagonal would be lost to rounding.
        self.smallest_shift = 1e-15 * float(np.trace(self._gram))

    def factorise(self, shift: float) -> Array | None:
        matrix = self._gram.copy()
        matrix.flat[:: len(matrix) + 1] += shift
        factor, failure = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        return None if failure else factor

    def step(self, factor: Array, shift: float, residuals: Array, pull: Array) -> Array:
        """Solve `(J' J + shift I) step = -(J' residuals + pull)`."""
        if self._jacobian is None:
            gradient = self._loss.pull_back(self._parameters, residuals) + pull
            return -lapack.dpotrs(factor, gradient, lower=True)[0]
        offset = pull / shift
        target = residuals.ravel() - offset @ self._jacobian
        return -offset - self._jacobian @ lapack.dpotrs(factor, target, lower=True)[0]

    def effective_parameters(self, decay: float) -> float | None:
        """The effective number of parameters, `trace(J'J (J'J + decay I)^-1)`."""
        factor = self.factorise(decay)
        if factor is None:
            return None
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        return len(inverse) - decay * float(np.einsum("ij,ij", inverse, inverse))


def marquardt(
    loss: Loss, start: TrainingState, iterations: int, advance: Callable[[], object]
) -> TrainingState:
    """Train for at most `iterations`, calling `advance` after each."""
    state, residuals = start, loss.residuals(start.parameters)
    last_error = np.inf
    # The median deviation, unlike the standard one, stays small where most outputs lie close
    # together and a few are far off. Training then goes on until that cluster is resolved.
    deviation = np.median(np.abs(loss.Y - np.median(loss.Y, axis=0)), axis=0)
    tolerances = np.maximum(_EXACT_ENOUGH * deviation * loss.factors, 1e-30)
    for iteration in range(1, iterations + 1):
        if _square(residuals / tolerances) <= residuals.size:
            break
        system = _Linearisation(loss, state.parameters)
        if iteration % _ITERATIONS_PER_DECAY == 0:
            error, decay = _square(residuals), _next_decay(system, state, residuals)
            if (
                abs(error - last_error) <= _SETTLED_ERROR * error
                and abs(decay - state.decay) <= _SETTLED_DECAY * decay
            ):
                break
            state, last_error = TrainingState(state.parameters, decay, state.damping), error
        moved = _descend(loss, system, state, residuals)
        if moved is None:
            break
        state, residuals = moved
        advance()
    return state


def resumed(loss: Loss, parameters: Array) -> TrainingState:
    """The state in which to go on from `parameters`, which were fitted to most of the rows."""
    # The median is not affected by the few new rows. For normal noise, the median of the squares
    # is 0.455 times the variance.
    noise = float(np.median(loss.residuals(parameters) ** 2)) / 0.455
    determined = min(loss.Y.size, len(parameters)) / 2
    decay = noise * determined / max(_square(parameters), 1e-12)
    return TrainingState(parameters, float(np.clip(decay, 1e-14, 1e3)), damping=0.1)


def _next_decay(system: _Linearisation, state: TrainingState, residuals: Array) -> float:
    decay = max(state.decay, system.smallest_shift)
    determined = system.effective_parameters(decay)
    if determined is None:
        return state.decay
    spare = max(residuals.size - determined, 1e-3)
    noise = _square(residuals) / spare
    if decay > _NOISY_DECAY:
        # The evidence rule assumes a linear model. Hidden units also adapt to the noise, so it
        # underestimates the noise. Use the larger estimate of generalised cross-validation, with
        # a factor that grows from 1 to about 4 as the decay rises to 1.
        noise *= residuals.size / spare * (min(decay, 1.0) / _NOISY_DECAY) ** (1 / 8)
    wanted = noise * determined / max(_square(state.parameters), 1e-12)
    return float(np.clip(wanted, state.decay / _DECAY_CHANGE, state.decay * _DECAY_CHANGE))


def _descend(
    loss: Loss, system: _Linearisation, state: TrainingState, residuals: Array
) -> tuple[TrainingState, Array] | None:
    """Raise the damping until a step lowers the objective; None if none does."""
    parameters, decay = state.parameters, state.decay
    objective = _square(residuals) + decay * _square(parameters)
    damping = max(state.damping, system.smallest_shift)
    while damping < _LARGEST_DAMPING:
        step = _accelerated_step(loss, system, TrainingState(parameters, decay, damping), residuals)
        if step is not None:
            trial = parameters + step
            trial_residuals = loss.residuals(trial)
            if _square(trial_residuals) + decay * _square(trial) < objective:
                return TrainingState(
                    trial, decay, damping * _DAMPING_AFTER_SUCCESS
                ), trial_residuals
        damping *= _DAMPING_AFTER_FAILURE
    return None


def _accelerated_step(
    loss: Loss, system: _Linearisation, state: TrainingState, residuals: Array
) -> Array | None:
    parameters, shift = state.parameters, state.decay + state.damping
    factor = system.factorise(shift)
    if factor is None:
        return None
    velocity = system.step(factor, shift, residuals, state.decay * parameters)
    ahead, behind = (
        loss.residuals(parameters + h * velocity) for h in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP)
    )
    curvature = (ahead - 2 * residuals + behind) / _DIFFERENCE_STEP**2
    acceleration = 0.5 * system.step(factor, shift, curvature, np.zeros_like(parameters))
    return (
        velocity + acceleration
        if _square(acceleration) <= _LARGEST_ACCELERATION**2 * _square(velocity)
        else None
    )


def _square(values: Array) -> float:
    return float(np.vdot(values, values))
