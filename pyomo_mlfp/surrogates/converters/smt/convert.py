"""Universal kriging, on standardised inputs and outputs.

With the correlations `r(x)` and the trend's terms `f(x)`, the mean is `f'beta + r'gamma`. The
variance is `sigma2 (1 - |w|**2 + |u|**2)`, where `C w = r` and `G'u = Ft'w - f`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from smt.surrogate_models import KPLS, KRG

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.composites.uncertainty import OwnStd
from pyomo_mlfp.surrogates.converters.comparison import DOUBLE
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.processes import mean_conversion, process_conversion, summed
from pyomo_mlfp.surrogates.converters.smt.correlations import correlation
from pyomo_mlfp.surrogates.converters.tracing.chain import as_network
from pyomo_mlfp.surrogates.converters.tracing.symbol import arguments, end_to_end
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.kernels.kernel import Kernel
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


def convert_model(model: Any, request: Request) -> Conversion:
    name = type(model).__name__
    if not isinstance(model, KRG | KPLS) or name == "SGP":
        raise TypeError(
            f"Of SMT's models, KRG, KPLS, KPLSK and GEKPLS are supported, and {name} is not. Give "
            "from_functions its predict_values and predict_derivatives, or fit a surrogate to "
            "its training data."
        )
    if not getattr(model, "optimal_par", None):
        raise ValueError(f"The {name} is not fitted. Call its train method first.")
    if not model.is_continuous:
        raise ValueError(
            f"The {name} has categorical or conditional inputs, which are not supported. "
            "Train one model for each category, on the continuous inputs."
        )
    inputs = Scaling.standardizing(_floats(model.X_offset), _floats(model.X_scale))
    outputs = Scaling.restoring(_floats(model.y_mean), _floats(model.y_std))
    training_inputs = inputs.inverse().predict(_floats(model.X_norma))
    kriging, own_mean = _Kriging(model), _silent(model, model.predict_values)
    if not request.std:
        return mean_conversion(compose(inputs, kriging.mean, outputs), training_inputs, own_mean)
    own_variance = _silent(model, model.predict_variances)
    factor, prior = _floats(model.optimal_par["G"]), _floats(model.optimal_par["sigma2"])

    def conversion(factor: Array) -> Conversion:
        predictor = compose(inputs, kriging.predictor(factor), outputs)
        return process_conversion(
            predictor, request, training_inputs, own_mean, own_variance, prior
        )

    # SMT 2.15 solves with G' as if that were upper triangular, and so uses only its diagonal.
    # A release that mends this will use all of G. Either result is compared with SMT's own.
    try:
        return conversion(np.diag(factor.diagonal()))
    except ValueError:
        return conversion(factor)


class _Kriging:
    def __init__(self, model: Any) -> None:
        self._fit = {key: _floats(model.optimal_par[key]) for key in ("beta", "gamma", "C", "Ft")}
        self._sigma = np.sqrt(_floats(model.optimal_par["sigma2"])) / model.y_std
        self._centers, self._correlation = _floats(model.X_norma), correlation(model)
        self._trend = Monomials.up_to(_DEGREES[model.options["poly"]], model.nx)
        self.mean = self._linear(self._fit["gamma"], self._fit["beta"])

    def predictor(self, factor: Array) -> Predictor:
        """`factor` is `G`."""
        fit, mean = self._fit, self.mean
        on_trend = solve_triangular(factor, np.eye(len(factor)))
        on_correlations = solve_triangular(fit["C"], fit["Ft"], lower=True, trans=1) @ on_trend
        parts = Stack((mean, self._simple_deviation(), self._linear(on_correlations, -on_trend)))
        means, simple, u = arguments([(part.n_outputs,) for part in parts.members])
        variance = simple**2 + (u**2).dense(np.ones((1, u.size)))
        both = end_to_end([means, variance**0.5 * self._sigma])
        return OwnStd(mean, compose(parts, as_network(both, parts.n_outputs)))

    def _linear(self, on_correlations: Array, on_trend: Array) -> Predictor:
        """`r @ on_correlations + f @ on_trend`, where the first of `f` is 1."""
        if isinstance(self._correlation, Kernel):
            part: Predictor = KernelExpansion(
                self._correlation, self._centers, on_correlations, on_trend[0]
            )
        else:
            part = compose(self._correlation, Affine(on_correlations.T, on_trend[0]))
        if len(on_trend) == 1:
            return part
        terms = Monomials(self._trend.powers[1:])
        return summed(part, compose(terms, Affine(on_trend[1:].T, 0 * on_trend[0])))

    def _simple_deviation(self) -> Predictor:
        """`sqrt(1 - |w|**2)`, the deviation if the trend were known."""
        cholesky, count = self._fit["C"], len(self._centers)
        if isinstance(self._correlation, Kernel):
            unused = KernelExpansion(
                self._correlation, self._centers, np.zeros((count, 1)), np.zeros(1)
            )
            return compose(
                GaussianProcess(unused, cholesky, np.ones(1), True), Selection(np.array([1]), 2)
            )
        (r,) = arguments([(count,)])
        w = r.dense(solve_triangular(cholesky, np.eye(count), lower=True))
        variance = (1.0 - (w**2).dense(np.ones((1, count)))).apply("relu") + DOUBLE
        return compose(self._correlation, as_network(variance**0.5, count))


def _floats(values: Any) -> Array:
    return np.array(values, dtype=np.float64)


def _silent(model: Any, method: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def predict(points: Array) -> Array:
        was_printing, model.options["print_prediction"] = model.options["print_prediction"], False
        try:
            return method(points)
        finally:
            model.options["print_prediction"] = was_printing

    return predict
