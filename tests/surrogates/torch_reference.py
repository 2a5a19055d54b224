"""Autograd on the original module, as the reference for derivatives."""

import copy
from itertools import pairwise

import numpy as np
import torch
from torch import nn


def perceptron(widths, activation=nn.Tanh, seed=0):
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        layers = [nn.Linear(widths[0], widths[1])]
        for n_in, n_out in pairwise(widths[1:]):
            layers += [activation(), nn.Linear(n_in, n_out)]
    return nn.Sequential(*layers)


def assert_matches_autograd(surrogate, module, shape=None, tolerance=1e-10, count=3):
    """Compare outputs, Jacobian and Hessian, for single points and for a batch."""
    twin = copy.deepcopy(module).double().eval()
    shape = shape or (1, surrogate.n_inputs)

    def function(x):
        return twin(x.reshape(shape).clone()).reshape(-1)

    rng = np.random.default_rng(1)
    points = rng.normal(size=(count, surrogate.n_inputs))
    weights = rng.normal(size=(count, surrogate.n_outputs))
    batch = surrogate.at(points)
    found = batch.outputs, batch.jacobian, batch.hessian(weights)
    for row, (x, w) in enumerate(zip(torch.tensor(points), torch.tensor(weights), strict=True)):
        expected = (
            function(x).detach(),
            torch.autograd.functional.jacobian(function, x),
            torch.autograd.functional.hessian(lambda x, w=w: function(x) @ w, x),
        )
        single = surrogate.at(points[row])
        hessian = single.hessian(weights[row])
        alone = surrogate.predict(points[row]), single.jacobian, hessian
        for part, from_batch, from_point in zip(expected, found, alone, strict=True):
            np.testing.assert_allclose(from_batch[row], part, rtol=tolerance, atol=tolerance)
            np.testing.assert_allclose(from_point, part, rtol=tolerance, atol=tolerance)
