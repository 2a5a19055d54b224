"""The most probable hyperparameters, by damped average-information (Fisher scoring) steps.

A step costs little more than one factorisation, and from the last run's values a few are enough.
"""

from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.gp.monomials import MonomialPosterior
from pyomo_mlfp.optimization.refine.gp.posterior import Posterior
from pyomo_mlfp.optimization.refine.gp.warps import LARGEST_SKEW

_NEGLIGIBLE_GAIN = 0.1
_Kind = TypeVar("_Kind", bound=Posterior)


def improve(posterior: _Kind, steps: int) -> _Kind:
    """A posterior that is at least as probable, after at most `steps` steps."""
    for _ in range(steps):
        gradient, information = score(posterior)
        direction = _direction(posterior, gradient, information)
        if -gradient @ direction < _NEGLIGIBLE_GAIN:
            break
        for length in (1.0, 0.3, 0.05):
            trial = _moved(posterior, length * direction)
            if trial.cost < posterior.cost:
                posterior = trial
                break
        else:
            break
    return posterior


def score(posterior: Posterior) -> tuple[Array, Array]:
    """The gradient of the posterior's cost, and an approximation of its Hessian.

    For each hyperparameter, with `dK` the derivative of the covariance `K`, this needs the effect
    `dK @ weights` and the trace of `inv(K) @ dK`.
    """
    prior, weights = posterior.prior, posterior.weights
    inverse = posterior.inverse_factor.T @ posterior.inverse_factor
    effects = np.zeros((len(weights), len(prior.mean)))
    traces = np.zeros(len(prior.mean))
    _add_variances(posterior, inverse, effects, traces)
    _add_geometry(posterior, inverse, effects, traces)
    if posterior.hyperparameters.warped:
        _add_skew(posterior, effects, traces)
    fit = weights @ effects / posterior.variance
    whitened = posterior.inverse_factor @ effects / np.sqrt(posterior.variance)
    information = 0.5 * (whitened.T @ whitened - np.outer(fit, fit) / len(weights))
    return 0.5 * (traces - fit) + posterior.departure, information + prior.precision


def _add_variances(posterior: Posterior, inverse: Array, effects: Array, traces: Array) -> None:
    prior, weights = posterior.prior, posterior.weights
    effects[:, prior.terms], traces[prior.terms] = posterior.trend_scores(inverse)
    effects[:, prior.residual] = posterior.smooth @ weights
    traces[prior.residual] = np.vdot(inverse, posterior.smooth)
    effects[:, prior.misfit] = posterior.misfit * weights
    traces[prior.misfit] = posterior.misfit @ inverse.diagonal()
    effects[:, prior.noise] = posterior.noise * (weights + weights.sum())
    traces[prior.noise] = posterior.noise * (inverse.trace() + inverse.sum())


def _add_geometry(posterior: Posterior, inverse: Array, effects: Array, traces: Array) -> None:
    """The residual's metric and the inputs' powers, each of which moves the nodes."""
    prior, n = posterior.prior, posterior.prior.n_inputs
    slopes = -2 * posterior.residual_variance * posterior.gap_slopes
    pull = slopes * _with_centre(posterior.weights)
    tension = slopes * _with_centre(_with_centre(inverse).T)

    def stretch(first: Array, second: Array) -> tuple[Array, Array]:
        """For `dK = slopes * difference(first) * difference(second)`, column by column."""
        effect = first * (second * pull.sum(axis=1)[:, None] - pull @ second)
        effect += pull @ (first * second) - second * (pull @ first)
        trace = 2 * first * (second * tension.sum(axis=1)[:, None] - tension @ second)
        return effect[1:] - effect[0], trace.sum(axis=0)

    origin = np.zeros((1, n))
    effect, trace = stretch(posterior.nodes, posterior.nodes)
    if len(posterior.rates) == 1:
        effect, trace = effect.sum(axis=1, keepdims=True), trace.sum(keepdims=True)
    effects[:, prior.rates], traces[prior.rates] = effect, trace
    rows, columns = prior.shear_entries
    if len(rows):
        offsets = np.concatenate([origin, posterior.offsets])
        effects[:, prior.shears], traces[prior.shears] = stretch(
            offsets[:, rows], (posterior.nodes * posterior.rates)[:, columns]
        )
    if isinstance(posterior, MonomialPosterior) and posterior.learns_powers:
        powers = posterior.hyperparameters.values[prior.powers]
        motion = posterior.data.scaling.by_power(posterior.data.points, powers)
        effect, trace = stretch(
            np.concatenate([origin, motion]), posterior.nodes @ posterior.metric.T
        )
        trend_effect, trend_trace = posterior.power_scores(inverse, motion)
        effects[:, prior.powers], traces[prior.powers] = effect + trend_effect, trace + trend_trace


def _add_skew(posterior: Posterior, effects: Array, traces: Array) -> None:
    """The skew moves the targets and the warp's Jacobian, and leaves the covariance alone."""
    skew, changes, step = posterior.prior.skew, posterior.data.changes, 1e-4
    (above, log_above), (below, log_below) = (
        posterior.warp_at(posterior.hyperparameters.values[skew] + s).straighten(changes)
        for s in (step, -step)
    )
    effects[:, skew] = (below - above) / step
    traces[skew] = len(changes) / (len(changes) + 1) * (log_below - log_above) / step


def _with_centre(values: Array) -> Array:
    """Weights on changes, as weights on the runs themselves."""
    return np.concatenate([-values.sum(axis=0, keepdims=True), values])


def _direction(posterior: Posterior, gradient: Array, information: Array) -> Array:
    prior = posterior.prior
    # The information vanishes for a term that the data rules out; this bounds its step.
    reach = np.full(len(gradient), 4.0)
    reach[prior.rates.start : prior.skew] = 1.0
    damping = np.abs(gradient) / reach + 1e-10 * np.abs(information.diagonal())
    _, direction, failure = lapack.dposv(information + np.diag(damping), -gradient)
    if failure or not np.isfinite(direction).all():
        return np.zeros_like(gradient)
    return direction / max(1.0, np.max(np.abs(direction) / reach) / 2)


def _moved(posterior: _Kind, step: Array) -> _Kind:
    prior = posterior.prior
    values = np.clip(posterior.hyperparameters.values + step, -80.0, 40.0)
    values[prior.rates] = np.clip(values[prior.rates], -8.0, 6.0)
    values[prior.powers] = np.clip(values[prior.powers], -2.0, 3.0)
    values[prior.skew] = np.clip(values[prior.skew], -LARGEST_SKEW, LARGEST_SKEW)
    return posterior.with_values(values)
