import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_mlfp.optimization.refine.gp.hyperparameters import improve, score
from pyomo_mlfp.optimization.refine.gp.monomial_prior import monomial_prior
from pyomo_mlfp.optimization.refine.gp.monomials import MonomialPosterior
from pyomo_mlfp.optimization.refine.gp.posterior import Hyperparameters, Observations
from pyomo_mlfp.optimization.refine.gp.rotated import RotatedPosterior, rotated_prior
from pyomo_mlfp.optimization.refine.gp.whole_region import RegionPosterior, region_prior
from pyomo_mlfp.optimization.refine.model import BoxFitter
from pyomo_mlfp.optimization.refine.predictor import LocalPredictor
from tests.optimization.refine.helpers import learned, scaling_at

PRIORS = {
    MonomialPosterior: monomial_prior,
    RotatedPosterior: rotated_prior,
    RegionPosterior: region_prior,
}
cases = given(seed=st.integers(0, 1000), n=st.integers(1, 4), warped=st.booleans())
quick = settings(max_examples=10, deadline=None, derandomize=True)


def random_posterior(kind, seed, n, warped, noisy=False):
    rng = np.random.default_rng(seed)
    points = 1 + rng.random((3 * n + 2, n))
    values = np.sin(points @ rng.normal(size=n)) * points[:, 0]
    scaling = scaling_at(points[0], 1 + np.arange(n) / 2, np.arange(n) % 2 == 0)
    squared_distances = np.sum(scaling.offsets(points[1:], None) ** 2, axis=1)
    data = Observations(scaling, values[0], points[1:], values[1:] - values[0], squared_distances)
    prior, turn = PRIORS[kind](n), 0.2 * rng.normal(size=(n, n))
    values = prior.mean + 0.3 * rng.normal(size=len(prior.mean))
    values[prior.noise] = -6.0
    return kind(prior, data, Hyperparameters(values, warped, noisy, turn + turn.T))


def differences(function, x, step=1e-5):
    steps = step * np.eye(len(x))
    return np.stack([(function(x + s) - function(x - s)) / (2 * step) for s in steps], axis=-1)


@pytest.mark.parametrize("kind", PRIORS)
@quick
@cases
def test_the_score_is_the_gradient_of_the_cost(kind, seed, n, warped):
    posterior = random_posterior(kind, seed, n, warped, noisy=True)
    values = posterior.hyperparameters.values
    expected = differences(lambda values: posterior.with_values(values).cost, values)
    np.testing.assert_allclose(score(posterior)[0], expected, atol=1e-5, rtol=1e-5)
    assert improve(posterior, 3).cost < posterior.cost


@pytest.mark.parametrize("kind", [MonomialPosterior, RotatedPosterior])
@quick
@cases
def test_the_predictor_is_the_posterior_mean(kind, seed, n, warped):
    posterior = random_posterior(kind, seed, n, warped, noisy=True)
    points = posterior.data.points[:3] + 0.01
    changes = LocalPredictor.of([posterior], np.zeros(1)).predict(points)[:, 0]
    mean, _ = posterior.moments(posterior.data.scaling.offsets(points, posterior.powers))
    np.testing.assert_allclose(posterior.warp.straighten(changes)[0], mean, atol=1e-8)


@quick
@cases
def test_the_predictor_has_exact_derivatives(seed, n, warped):
    posteriors = [
        random_posterior(MonomialPosterior, seed, n, warped, noisy=seed % 2),
        random_posterior(RotatedPosterior, seed, n, True),
    ]
    predictor = LocalPredictor.of(posteriors, np.array([1.0, 2.0]))
    points, weights = np.array([[1.3] * n, [1.6] * n]), np.array([[1.0, -2.0], [0.5, 3.0]])
    evaluation = predictor.at(points)
    for index, x in enumerate(points):
        jacobian = differences(lambda x: predictor.predict(x[None])[0], x)
        hessians = differences(lambda x: predictor.at(x[None]).jacobian[0], x)
        hessian = np.tensordot(weights[index], hessians, 1)
        np.testing.assert_allclose(evaluation.jacobian[index], jacobian, atol=1e-6, rtol=1e-6)
        np.testing.assert_allclose(
            evaluation.hessian(weights)[index], hessian, atol=1e-5, rtol=1e-5
        )


def test_a_sparse_quadratic_is_found_from_fewer_runs_than_it_could_have_terms():
    def function(x):
        return (np.sum((x - 0.3) ** 2, axis=1) + x[:, 0] * x[:, 1])[:, None]

    inputs, others = np.split(np.random.default_rng(0).random((45, 6)), [25])
    predictor = learned(inputs, function(inputs)).predictor
    np.testing.assert_allclose(predictor.predict(others), function(others), atol=1e-3)


def test_a_shifted_power_law_is_straightened():
    def function(x):
        return (1 - x[:, 0] ** 3 / x[:, 1] ** 4 * x[:, 2])[:, None]

    inputs, others = np.split(0.1 + np.random.default_rng(0).random((40, 3)), [20])
    predicted = learned(inputs, function(inputs), positive=True).predictor.predict(others)
    np.testing.assert_allclose(1 - predicted, 1 - function(others), rtol=0.02)


def test_runs_near_the_centre_are_fitted_finely_beside_far_larger_ones():
    rng = np.random.default_rng(0)
    inputs = np.concatenate([[[0.0, 0.0]], rng.normal(size=(8, 2)), 1e-5 * rng.normal(size=(8, 2))])
    outputs = (np.cosh(3 * inputs).sum(axis=1) + np.sin(inputs[:, 0] - 2 * inputs[:, 1]))[:, None]
    slope = learned(inputs, outputs).predictor.at(inputs[:1]).jacobian[0, 0]
    np.testing.assert_allclose(slope, [1.0, -2.0], atol=1e-5)


def test_noise_is_found_in_the_output_that_has_it():
    rng = np.random.default_rng(0)
    # Crowded toward the centre, as a search leaves them.
    inputs = rng.normal(size=(36, 2)) * np.linspace(0, 0.4, 36)[:, None]
    clean = np.sin(2 * inputs[:, 0]) + inputs[:, 1] ** 2
    model = learned(inputs, np.column_stack([clean, clean + 0.02 * rng.normal(size=36)]))
    assert model.noise[0] == 0
    assert model.noise[1] == pytest.approx(0.02, rel=0.4)


def test_a_fit_sees_a_bounded_number_of_runs():
    inputs = np.random.default_rng(0).random((5000, 10))
    outputs = np.sum(inputs**2, axis=1, keepdims=True)
    scaling = scaling_at(inputs[0], np.ones(10), np.zeros(10, dtype=bool))
    (posterior,) = BoxFitter(10, 1).fit(inputs, outputs, scaling, outputs[0], inputs[:0]).posteriors
    assert len(posterior.data.points) == 130
