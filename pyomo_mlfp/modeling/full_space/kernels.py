"""The algebra of kernel models."""

import math

import numpy as np
from scipy.linalg import solve_triangular

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.modeling.full_space.functions import write_activation
from pyomo_mlfp.surrogates.kernels.algebra import Mapped, Product, Sum
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.kernels.inner_products import Cosine, Dot
from pyomo_mlfp.surrogates.kernels.kernel import Constant, Kernel, White
from pyomo_mlfp.surrogates.kernels.polyharmonic import Polyharmonic
from pyomo_mlfp.surrogates.kernels.radial import (
    Gaussian,
    Matern,
    Periodic,
    Radial,
    RationalQuadratic,
)
from pyomo_mlfp.surrogates.kernels.separable import ChiSquared

# Under the root of a squared distance, this keeps derivatives finite on a centre.
_NEAREST_SQUARED = 1e-18


def write_expansion(expansion: KernelExpansion, x: Expressions, form: Formulation) -> Expressions:
    # The terms get no variables: large coefficients would magnify their residuals.
    terms = _terms(expansion.kernel, form.define(x), expansion.centers, form)
    return terms.affine(expansion.coefficients.T, expansion.offset)


def write_process(process: GaussianProcess, x: Expressions, form: Formulation) -> Expressions:
    x = form.define(x)
    mean = write_expansion(process.mean, x, form)
    if not process.with_std:
        return mean
    kernel = process.mean.kernel
    terms, prior = _terms(kernel, x, process.mean.centers, form), _terms(kernel, x, None, form)
    # The variance is `prior - |w|**2`, where `cholesky @ w = terms`.
    start = solve_triangular(process.cholesky, terms.start, lower=True, check_finite=False)
    reach = np.full(len(terms), np.sqrt(prior.upper[0]))
    whitened = form.declare(Expressions.of((), start, -reach, reach))
    form.equate(whitened.affine(process.cholesky), terms)
    deviation = form.root(prior - (whitened**2).total() + process.variance_floor)
    return Expressions.joined([mean, deviation * process.scale])


def _terms(kernel: Kernel, x: Expressions, centers: Array | None, form: Formulation) -> Expressions:
    """`K(x, c)` for each centre; without centres, `K(x, x)`."""
    match kernel:
        case Sum() | Product():
            first, second = (_terms(k, x, centers, form) for k in (kernel.first, kernel.second))
            return first + second if isinstance(kernel, Sum) else first * second
        case Mapped(function="power"):
            return _terms(kernel.inner, x, centers, form) ** kernel.parameter
        case Mapped():
            inner = _terms(kernel.inner, x, centers, form)
            return write_activation(kernel.function, inner * kernel.parameter, form)
        case Dot():
            products = (x**2).total() if centers is None else x.affine(centers)
            return products * kernel.factor + kernel.offset
    if centers is None:
        return Expressions.constant(kernel.diagonal(x.start[None]).values[0], 1)
    match kernel:
        case Constant() | White():
            return Expressions.constant(
                kernel.between(x.start[None], centers).values[0], len(centers)
            )
        case Radial():
            scales = np.broadcast_to(kernel.length_scale, len(x))
            squares = [((x[i] - centers[:, i]) * (1.0 / scales[i])) ** 2 for i in range(len(x))]
            terms = _radial(kernel, sum(squares[1:], squares[0]), form)
            return terms if isinstance(kernel, Polyharmonic) else terms.within(0.0, 1.0)
        case Cosine():
            lengths = np.linalg.norm(centers, axis=1, keepdims=True)
            directions = centers / np.where(lengths == 0.0, 1.0, lengths)
            return (x.affine(directions) * (x**2).total() ** -0.5).within(-1.0, 1.0)
        case ChiSquared():
            # (x - c)**2 / (x + c), in a form that also holds where both are zero.
            parts = [
                x[i] - 3.0 * c + 4.0 * c**2 * (x[i] + np.where(c == 0.0, 1.0, c)) ** -1
                for i, c in enumerate(centers.T)
            ]
            return -sum(parts[1:], parts[0])
    raise NotImplementedError(f"a {type(kernel).__name__} kernel, which has kinks")


def _radial(kernel: Radial, squares: Expressions, form: Formulation) -> Expressions:
    distances = (squares + _NEAREST_SQUARED) ** 0.5
    match kernel:
        case Gaussian():
            return write_activation("exp", squares * -0.5, form)
        case RationalQuadratic():
            return (squares * (0.5 / kernel.alpha) + 1.0) ** -kernel.alpha
        case Periodic():
            sines = write_activation("sin", distances * 0.5, form)
            return write_activation("exp", sines**2 * (-2.0 * kernel.sharpness), form)
        case Polyharmonic(order=2):
            return squares * write_activation("log", distances, form)
        case Polyharmonic(order=3):
            return distances**3
        case Polyharmonic():
            raise NotImplementedError("a linear radial basis, which has kinks")
        case Matern(nu=1.5 | 2.5):
            z = distances * math.sqrt(2.0 * kernel.nu)
            polynomial = z + 1.0 if kernel.nu == 1.5 else z + 1.0 + squares * (5.0 / 3.0)
            return polynomial * write_activation("exp", -z, form)
    raise NotImplementedError("a Matern kernel whose nu is neither 1.5 nor 2.5")
