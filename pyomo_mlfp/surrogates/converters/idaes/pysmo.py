"""PySMO's polynomials, radial basis functions and kriging, from the attributes that it saves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.converters.idaes.formulas import from_formulas
from pyomo_mlfp.surrogates.kernels.algebra import Mapped
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.kernel import Kernel
from pyomo_mlfp.surrogates.kernels.polyharmonic import Polyharmonic
from pyomo_mlfp.surrogates.kernels.radial import Gaussian, RationalQuadratic
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials

Attributes = Mapping[str, Any]
_MOST_ORDER = 100
_POLYHARMONIC_ORDERS = {"linear": 1, "spline": 2, "cubic": 3}


def from_pysmo(models: list[Attributes], width: int) -> Predictor:
    """One output for each of the `models`, which are all of one type."""
    if "optimal_weights_array" in models[0]:
        return _polynomials(models, width)
    build = _radial_basis if "basis_function" in models[0] else _kriging
    return side_by_side([build(model) for model in models])


def _polynomials(models: list[Attributes], width: int) -> Predictor:
    """All outputs share one table of monomials. The terms that the user added are formulas."""
    columns: dict[tuple[int, ...], Array] = {}
    formulas: list[str] = []
    names: dict[str, int] = {}
    for row, model in enumerate(models):
        weights, powers = _numbers(model, "optimal_weights_array"), _powers(model, width)
        added = list(model["additional_term_expressions"])
        if len(weights) != len(powers) + len(added):
            raise ValueError("a polynomial's weights do not fit its terms")
        for power, weight in zip(powers, weights, strict=False):
            columns.setdefault(tuple(power), np.zeros(len(models)))[row] = weight
        pairs = zip(weights[len(powers) :].tolist(), added, strict=True)
        formulas.append(" + ".join(f"{weight!r} * ({term})" for weight, term in pairs) or "0")
        names |= {str(name): i for i, name in enumerate(model["extra_terms_feature_vector"])}
    polynomial = compose(
        Monomials(np.array(list(columns), dtype=np.intp)),
        Affine(np.column_stack(list(columns.values())), np.zeros(len(models))),
    )
    if set(formulas) == {"0"}:
        return polynomial
    return Ensemble((polynomial, from_formulas(formulas, names, width)), np.ones(2))


def _powers(model: Attributes, width: int) -> list[list[int]]:
    """PySMO's order: the constant, each power of each input, then the products of two inputs."""
    order, unit = int(model["final_polynomial_order"]), np.eye(width, dtype=np.intp)
    if not 1 <= order <= _MOST_ORDER:
        raise ValueError(f"a polynomial has the order {order}")
    rows = [0 * unit[0], *(power * row for power in range(1, order + 1) for row in unit)]
    if model["multinomials"] == 1:
        rows += [unit[i] + unit[j] for i in range(width) for j in range(i)]
    return [row.tolist() for row in rows]


def _radial_basis(model: Attributes) -> Predictor:
    lowest, highest = _numbers(model, "y_data_min"), _numbers(model, "y_data_max")
    weights = _numbers(model, "weights")[:, None] * (highest - lowest)
    kernel = _basis(model["basis_function"], float(model["sigma"]))
    centers = np.array(model["centres"], dtype=np.float64)
    return compose(_to_unit_box(model), KernelExpansion(kernel, centers, weights, lowest))


def _basis(name: str, sigma: float) -> Kernel:
    if name in _POLYHARMONIC_ORDERS:
        return Polyharmonic(np.ones(1), _POLYHARMONIC_ORDERS[name])
    if name == "gaussian":
        return Gaussian(np.array([0.5**0.5 / sigma]))
    if name not in ("imq", "mq"):
        raise ValueError(f"the basis function {name!r} is unknown")
    inverse_multiquadric = RationalQuadratic(np.array([1 / sigma]), 0.5)
    return inverse_multiquadric if name == "imq" else Mapped("power", -1.0, inverse_multiquadric)


def _kriging(model: Attributes) -> Predictor:
    """The correlation is `exp(-sum(weights * |x - c| ** p))`, and PySMO always trains `p = 2`."""
    if model["optimal_p"] != 2:
        raise ValueError(f"the kriging model has the exponent {model['optimal_p']}, not 2")
    inverse = np.array(model["covariance_matrix_inverse"], dtype=np.float64)
    expansion = KernelExpansion(
        Gaussian((2 * _numbers(model, "optimal_weights")) ** -0.5),
        np.array(model["x_data_scaled"], dtype=np.float64),
        inverse @ _numbers(model, "optimal_y_mu")[:, None],
        _numbers(model, "optimal_mean"),
    )
    return compose(_to_unit_box(model), expansion)


def _to_unit_box(model: Attributes) -> Scaling:
    lowest, highest = _numbers(model, "x_data_min"), _numbers(model, "x_data_max")
    return Scaling.standardizing(lowest, np.where(highest > lowest, highest - lowest, 1.0))


def _numbers(model: Attributes, name: str) -> Array:
    return np.array(model[name], dtype=np.float64).ravel()
