"""The posterior of an exact Gaussian process, from the prior that its `forward` returns.

`forward` is the user's own code. Its lazy covariance shows which kernels it calls, and tracing
shows the prior mean and the features that the kernels get, which may come from a network.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gpytorch.distributions import MultitaskMultivariateNormal
from gpytorch.kernels import MultitaskKernel
from gpytorch.lazy import LazyEvaluatedKernelTensor
from linear_operator.operators import BlockLinearOperator, SumLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from scipy.linalg import cho_solve, eigh

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import Stack, side_by_side
from pyomo_mlfp.surrogates.composites.uncertainty import OwnStd, predictor_with_std
from pyomo_mlfp.surrogates.converters.gpytorch.kernels import KernelReader
from pyomo_mlfp.surrogates.converters.processes import combined, summed
from pyomo_mlfp.surrogates.converters.pytorch.caller import ModuleCaller
from pyomo_mlfp.surrogates.converters.pytorch.trace import traced
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network, as_transform
from pyomo_mlfp.surrogates.converters.tracing.symbol import arguments, end_to_end
from pyomo_mlfp.surrogates.kernels.algebra import Product, Sum
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.kernels.kernel import Constant, Kernel
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling


def by_output(values: torch.Tensor, distribution: Any) -> torch.Tensor:
    """A distribution's means, or values of their shape, with a column for each output."""
    if isinstance(distribution, MultitaskMultivariateNormal):
        return values
    return values.reshape(-1, values.shape[-1]).T


def prior_values(prior: Any) -> Array:
    """The prior's means and the arguments of its kernels, with a row for each point."""
    features = [lazy.x1.movedim(-2, 0).flatten(1) for lazy in _lazy_kernels(prior)]
    return _array(torch.cat([by_output(prior.mean, prior), *features], dim=1))


def traced_transform(function: Callable[[torch.Tensor], Any], point: Array) -> Predictor:
    caller = ModuleCaller(function, (point.shape,), torch.device("cpu"), torch.float64, False)
    return as_transform(traced(caller, point), len(point))


class ExactPosterior:
    """Reads a float64 `ExactGP` in evaluation mode. The noise is no part of the deviations."""

    def __init__(self, model: Any) -> None:
        if len(model.train_inputs) > 1:
            raise NotImplementedError("its forward takes several arguments")
        (self._x,), self._model = model.train_inputs, model
        self._prior = prior = model.forward(self._x)
        if len(prior.batch_shape) + isinstance(prior, MultitaskMultivariateNormal) > 1:
            raise NotImplementedError("it is a batch of models with several outputs")
        self._point = _array(self._x).reshape(-1, self._x.shape[-1])[0]
        self._means = _array(by_output(prior.mean, prior))
        self._residuals = (
            _array(by_output(model.train_targets.expand_as(prior.mean), prior)) - self._means
        )
        self._noisy = model.likelihood(prior, self._x).covariance_matrix

    def predictor(self) -> Predictor:
        kernel = _lazy_kernels(self._prior)[0].kernel
        if isinstance(kernel, MultitaskKernel):
            correction = self._correlated(kernel)
        else:
            correction = side_by_side([self._independent(i) for i in range(self._means.shape[1])])
        far = self._model.forward(3.7 * self._x + 0.1)
        if not np.ptp(np.vstack([self._means, _array(by_output(far.mean, far))]), axis=0).any():
            return compose(
                correction, Scaling.restoring(self._means[0], np.ones(correction.n_outputs))
            )
        prior_mean = traced_transform(
            lambda x: by_output((p := self._forward(x)).mean, p), self._point
        )
        count = prior_mean.n_outputs
        in_means = Affine(np.eye(2 * count, count), np.zeros(2 * count))
        both = summed(predictor_with_std(correction), compose(prior_mean, in_means))
        return OwnStd(summed(correction, prior_mean), both)

    def _forward(self, x: torch.Tensor) -> Any:
        return self._model.forward(x.expand(*self._x.shape[:-2], *x.shape))

    def _features(self, output: int) -> tuple[Predictor, Array]:
        """The function that gives the kernels' arguments, and its values at the training points."""

        def of(prior: Any) -> torch.Tensor:
            parts = [lazy.x1 for lazy in _lazy_kernels(prior)]
            return torch.cat([x[output % len(x)] if x.ndim > 2 else x for x in parts], dim=1)

        features = traced_transform(lambda x: of(self._forward(x)), self._point)
        return features, _array(of(self._prior))

    def _independent(self, output: int) -> Predictor:
        features, centers = self._features(output)
        reader, lazies = KernelReader(output, centers.shape[1]), _lazy_kernels(self._prior)
        spans = np.split(
            np.arange(reader.width),
            np.cumsum([lazy.x1.shape[-1] for lazy in lazies[:-1]], dtype=int),
        )
        kernel = combined(
            Sum, [reader.read(lazy.kernel, span) for lazy, span in zip(lazies, spans, strict=True)]
        )
        count, noisy = self._means.shape[1], self._noisy
        block = noisy[output] if noisy.ndim > 2 else noisy[output::count, output::count]
        return compose(features, _process(kernel, centers, block, self._residuals[:, output]))

    def _correlated(self, kernel: Any) -> Predictor:
        """Outputs with the covariance `K (x) B + I (x) D`, as a mix of independent processes.

        The generalised eigenvectors `V` of `B` and `D` make `V'y` independent, with unit noise.
        """
        features, centers = self._features(0)
        count, width = self._means.shape[1], centers.shape[1]
        data = kernel.data_covar_module
        shared = KernelReader(0, width).read(data, np.arange(width))
        noise = (self._noisy - self._prior.covariance_matrix)[:count, :count]
        variances, vectors = eigh(
            _array(kernel.task_covar_module.covar_matrix.to_dense()), _array(noise)
        )
        gram, members = shared.between(centers, centers).values, []
        for variance, targets in zip(
            variances.tolist(), (self._residuals @ vectors).T, strict=True
        ):
            noisy = torch.from_numpy(variance * gram + np.eye(len(gram)))
            members.append(_process(Product(Constant(variance), shared), centers, noisy, targets))
        latent, mixing = Stack(tuple(members)), np.linalg.inv(vectors).T
        means, deviations = arguments([(count,), (count,)])
        both = end_to_end([means.dense(mixing), (deviations**2).dense(mixing**2) ** 0.5])
        mixed = OwnStd(
            compose(latent, Affine(mixing, np.zeros(count))),
            compose(predictor_with_std(latent), as_network(both, 2 * count)),
        )
        return compose(features, mixed)


def _lazy_kernels(prior: Any) -> list[Any]:
    """The calls of kernels whose sum is the prior's covariance."""
    covariance = prior.lazy_covariance_matrix
    if isinstance(covariance, BlockLinearOperator):
        covariance = covariance.base_linear_op
    parts = covariance.linear_ops if isinstance(covariance, SumLinearOperator) else [covariance]
    if not all(isinstance(part, LazyEvaluatedKernelTensor) for part in parts):
        raise NotImplementedError(
            "its forward does arithmetic on covariance matrices. Combine the kernels instead, as "
            "in (first * second)(x)"
        )
    return list(parts)


def _process(
    kernel: Kernel, centers: Array, noisy: torch.Tensor, targets: Array
) -> GaussianProcess:
    cholesky = _array(psd_safe_cholesky(noisy))
    weights = cho_solve((cholesky, True), targets)[:, None]
    return GaussianProcess(
        KernelExpansion(kernel, centers, weights, np.zeros(1)), cholesky, np.ones(1)
    )


def _array(tensor: torch.Tensor) -> Array:
    return tensor.numpy(force=True).astype(np.float64, order="C")
