"""Support vector regression, kernel ridge regression and Gaussian processes."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.gaussian_process import kernels as standard

from pyomo_mlfp.surrogates.converters.probe_points import typical_inputs
from pyomo_mlfp.surrogates.converters.scikit.registry import (
    MODELS,
    TRANSFORMERS,
    floats,
    per_column,
)
from pyomo_mlfp.surrogates.converters.scikit.regressors import constant
from pyomo_mlfp.surrogates.kernels import radial
from pyomo_mlfp.surrogates.kernels.algebra import Mapped, Product, Sum
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.kernels.inner_products import Cosine, Dot
from pyomo_mlfp.surrogates.kernels.kernel import Constant, Kernel, White
from pyomo_mlfp.surrogates.kernels.separable import ChiSquared, Manhattan
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine

_VARIANCE_TOLERANCE = 1e-6


@MODELS.add("SVR", "NuSVR")
def _support_vectors(model: Any, width: int) -> Predictor:
    if not len(model.support_):
        return constant(model.intercept_, width)
    return support_vector_sum(model, width, model.dual_coef_.T, model.intercept_)


def support_vector_sum(model: Any, width: int, coefficients: Any, offset: Any) -> Predictor:
    """The model's kernels at its support vectors, times a column of `coefficients` per output."""
    kernel = _named_kernel(
        model.kernel, width, gamma=model._gamma, degree=model.degree, coef0=model.coef0
    )
    return _expansion(kernel, model.support_vectors_, coefficients, offset)


@MODELS.add("KernelRidge")
def _kernel_ridge(model: Any, width: int) -> Predictor:
    kernel = _named_kernel(
        model.kernel, width, gamma=model.gamma, degree=model.degree, coef0=model.coef0
    )
    return _expansion(kernel, model.X_fit_, model.dual_coef_, 0.0)


@TRANSFORMERS.add("Nystroem")
def _nystroem(step: Any, width: int) -> Predictor:
    kernel = _named_kernel(step.kernel, width, **step._get_kernel_params())
    return _expansion(kernel, step.components_, step.normalization_.T, 0.0)


@MODELS.add("GaussianProcessRegressor")
def _gaussian_process(model: Any, width: int) -> Predictor:
    centers = floats(model.X_train_)
    coefficients = floats(model.alpha_).reshape(len(centers), -1)
    scale = per_column(model._y_train_std, coefficients.shape[1])
    offset = per_column(model._y_train_mean, len(scale))
    kernel = _process_kernel(model.kernel_, width)
    mean = KernelExpansion(kernel, centers, coefficients * scale, offset)
    process = GaussianProcess(mean, floats(model.L_), scale)
    _check_variance(process, model)
    return process


def _check_variance(process: GaussianProcess, model: Any) -> None:
    """The standard deviation can be asked for later, when the original is gone."""
    probes = typical_inputs(process, 4, np.random.default_rng(0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, deviations = model.predict(probes, return_std=True)
    expected = (deviations.reshape(len(probes), -1) / process.scale) ** 2
    _, found = np.split(replace(process, with_std=True).predict(probes), 2, axis=1)
    prior = process.mean.kernel.diagonal(probes).values
    if np.any(np.abs((found / process.scale) ** 2 - expected) > _VARIANCE_TOLERANCE * prior):
        raise ValueError(
            f"The conversion of the {type(model).__name__} does not predict the standard "
            "deviation that the original does. If its kernel or its predict is your own, convert "
            "it with register_converter; else fit it again with a larger alpha."
        )


def _expansion(kernel: Kernel, centers: Any, coefficients: Any, offset: Any) -> Predictor:
    points = floats(centers)
    weights = floats(coefficients).reshape(len(points), -1)
    bias = per_column(offset, weights.shape[1])
    if isinstance(kernel, Dot):
        return Affine(
            kernel.factor * weights.T @ points, bias + kernel.offset * weights.sum(axis=0)
        )
    return KernelExpansion(kernel, points, weights, bias)


def _named_kernel(
    name: Any, width: int, *, gamma: float | None = None, degree: float = 3, coef0: float = 1
) -> Kernel:
    """A kernel of `sklearn.metrics.pairwise`, with its defaults."""
    if isinstance(name, standard.Kernel):
        return _process_kernel(name, width)
    if gamma is None:
        gamma = 1.0 if name == "chi2" else 1 / width
    gamma = float(gamma)
    match name:
        case "linear":
            return Dot(1.0, 0.0)
        case "poly" | "polynomial":
            return Mapped("power", float(degree), Dot(gamma, float(coef0)))
        case "rbf":
            return radial.Gaussian(np.array([(2 * gamma) ** -0.5])) if gamma else Constant(1.0)
        case "sigmoid":
            return Mapped("tanh", 1.0, Dot(gamma, float(coef0)))
        case "laplacian":
            return Mapped("exp", gamma, Manhattan())
        case "chi2":
            return Mapped("exp", gamma, ChiSquared())
        case "additive_chi2":
            return ChiSquared()
        case "cosine":
            return Cosine()
    raise ValueError(
        f"The kernel {getattr(name, '__name__', name)!r} is not supported, since its derivatives "
        "are unknown. Supported are linear, poly, rbf, sigmoid, laplacian, chi2, additive_chi2, "
        "cosine and the kernels of sklearn.gaussian_process."
    )


def _process_kernel(kernel: Any, width: int) -> Kernel:
    match kernel:
        case standard.Sum() | standard.Product():
            pair = Sum if isinstance(kernel, standard.Sum) else Product
            return pair(_process_kernel(kernel.k1, width), _process_kernel(kernel.k2, width))
        case standard.Exponentiation():
            return Mapped("power", float(kernel.exponent), _process_kernel(kernel.kernel, width))
        case standard.ConstantKernel():
            return Constant(floats(kernel.constant_value).item())
        case standard.WhiteKernel():
            return White(floats(kernel.noise_level).item())
        case standard.Matern() if np.isfinite(kernel.nu):
            return radial.Matern(floats(kernel.length_scale).ravel(), float(kernel.nu))
        case standard.RBF():
            return radial.Gaussian(floats(kernel.length_scale).ravel())
        case standard.RationalQuadratic():
            length_scale = floats(kernel.length_scale).ravel()
            return radial.RationalQuadratic(length_scale, float(kernel.alpha))
        case standard.ExpSineSquared():
            length_scale = floats(kernel.periodicity).ravel() / (2 * np.pi)
            return radial.Periodic(length_scale, float(kernel.length_scale) ** -2)
        case standard.DotProduct():
            return Dot(1.0, float(kernel.sigma_0) ** 2)
        case standard.PairwiseKernel():
            options = kernel.pairwise_kernels_kwargs or {}
            known = {key: options[key] for key in ("degree", "coef0") if key in options}
            return _named_kernel(kernel.metric, width, gamma=kernel.gamma, **known)
    raise TypeError(
        f"The kernel {type(kernel).__name__} is not supported. Supported are sums, products and "
        "powers of ConstantKernel, WhiteKernel, RBF, Matern, RationalQuadratic, ExpSineSquared, "
        "DotProduct and PairwiseKernel."
    )
