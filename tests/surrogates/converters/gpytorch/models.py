"""GPyTorch and BoTorch models on the catalogue's data, with hyperparameters off their defaults."""

import warnings
from functools import cache

import numpy as np
import pytest
import torch

from tests.surrogates.catalogue import LOWER, UPPER, X, Y

with warnings.catch_warnings(action="ignore"):
    gpytorch = pytest.importorskip("gpytorch")
    botorch = pytest.importorskip("botorch")
K, distributions, likelihoods = gpytorch.kernels, gpytorch.distributions, gpytorch.likelihoods
transforms, SingleTaskGP = botorch.models.transforms, botorch.models.SingleTaskGP
x, y = torch.tensor(X[:12]), torch.tensor(Y[:12])
TWO = torch.Size([2])


class Process(gpytorch.models.ExactGP):
    def __init__(self, prior, targets=y[:, 0], likelihood=None, **parts):
        super().__init__(x, targets, likelihood or likelihoods.GaussianLikelihood())
        self.prior, self.parts = prior, torch.nn.ModuleDict(parts)

    def forward(self, inputs):
        scaled = (inputs - inputs.new_tensor(LOWER)) / inputs.new_tensor(UPPER - LOWER)
        return self.prior(scaled, **self.parts)


def plain(z, mean, kernel):
    return distributions.MultivariateNormal(mean(z), kernel(z))


def simple(kernel, **options):
    return Process(plain, mean=gpytorch.means.ConstantMean(), kernel=kernel, **options)


def normalize():
    return transforms.Normalize(3, bounds=torch.tensor(np.array([LOWER, UPPER])))


BUILDERS = {
    "float32": lambda: simple(K.ScaleKernel(K.RBFKernel(ard_num_dims=3))).float(),
    "active dims": lambda: simple(
        K.ScaleKernel(K.MaternKernel(1.5, active_dims=[2, 0], ard_num_dims=2))
        + K.PeriodicKernel(ard_num_dims=3) * K.RQKernel(active_dims=[1])
        + K.LinearKernel() * K.PolynomialKernel(2),
        likelihood=likelihoods.FixedNoiseGaussianLikelihood(torch.linspace(0.01, 0.1, 12)),
    ),
    "deep kernel": lambda: Process(
        lambda z, mean, net, first, second: distributions.MultivariateNormal(
            mean(z), first(net(z).tanh()) + second(z[..., :1])
        ),
        mean=gpytorch.means.LinearMean(3),
        net=torch.nn.Linear(3, 2),
        first=K.RBFKernel(),
        second=K.MaternKernel(),
    ),
    "independent outputs": lambda: Process(
        lambda z, **parts: distributions.MultitaskMultivariateNormal.from_batch_mvn(
            plain(z, **parts)
        ),
        y,
        likelihoods.MultitaskGaussianLikelihood(2),
        mean=gpytorch.means.ConstantMean(batch_shape=TWO),
        kernel=K.ScaleKernel(K.RBFKernel(batch_shape=TWO), batch_shape=TWO),
    ),
    "correlated outputs": lambda: Process(
        lambda z, mean, kernel: distributions.MultitaskMultivariateNormal(mean(z), kernel(z)),
        y,
        likelihoods.MultitaskGaussianLikelihood(2, rank=1),
        mean=gpytorch.means.MultitaskMean(gpytorch.means.ConstantMean(), 2),
        kernel=K.MultitaskKernel(K.RBFKernel(), 2, rank=1),
    ),
    "botorch": lambda: SingleTaskGP(x, y, input_transform=normalize()),
    "botorch logarithms": lambda: SingleTaskGP(
        x,
        y[:, :1],
        input_transform=transforms.ChainedInputTransform(
            log=transforms.input.Log10([2]), scale=transforms.input.InputStandardize(3)
        ),
        outcome_transform=transforms.ChainedOutcomeTransform(
            log=transforms.Log(), scale=transforms.Standardize(1)
        ),
    ),
    "botorch list": lambda: botorch.models.ModelListGP(
        SingleTaskGP(x, y[:, :1], torch.full_like(y[:, :1], 1e-3), input_transform=normalize()),
        SingleTaskGP(
            x,
            y[:, 1:],
            input_transform=transforms.Warp(3, [0, 1, 2], bounds=normalize().bounds),
        ),
    ),
}


@cache
def built(name):
    with torch.random.fork_rng(), warnings.catch_warnings(action="ignore"), torch.no_grad():
        torch.manual_seed(0)
        model = BUILDERS[name]()
        for parameter in model.parameters():
            parameter.copy_((parameter + 0.2 * torch.randn_like(parameter)).abs())
    return model if name == "float32" else model.double()


def own_prediction(model, points):
    """The means, then the standard deviations."""
    points = torch.tensor(points, dtype=next(model.parameters()).dtype)
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        found = model.posterior(points) if hasattr(model, "posterior") else model.eval()(points)
        return np.column_stack([found.mean.numpy(), found.variance.sqrt().numpy()])
