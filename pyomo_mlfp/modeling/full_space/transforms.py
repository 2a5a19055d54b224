"""The algebra of the transformers that stand before or after a model."""

from functools import reduce

from pyomo_mlfp.modeling.full_space.expressions import Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation
from pyomo_mlfp.modeling.full_space.functions import write_activation
from pyomo_mlfp.modeling.full_space.piecewise import write_maximum
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.surrogates.transforms.normalization import Normalization
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials


def write_monomials(monomials: Monomials, x: Expressions, form: Formulation) -> Expressions:
    x, one = form.define(x), Expressions.constant(1.0, 1)
    factors = ([x[i] ** power for i, power in enumerate(row) if power] for row in monomials.powers)
    return Expressions.joined([reduce(Expressions.__mul__, row, one) for row in factors])


def write_normalization(
    normalization: Normalization, x: Expressions, form: Formulation
) -> Expressions:
    if normalization.norm != "l2":
        raise NotImplementedError(f"the norm {normalization.norm}, which has kinks")
    x = form.define(x)
    return (x * (x**2).total() ** -0.5).within(-1.0, 1.0)


def write_elementwise(stage: Elementwise, x: Expressions, form: Formulation) -> Expressions:
    x = form.define(x)
    parameters = enumerate(stage.parameters.tolist())
    return Expressions.joined(
        [_column(stage, x[i], parameter, form) for i, parameter in parameters]
    )


def _column(stage: Elementwise, x: Expressions, parameter: float, form: Formulation) -> Expressions:
    match stage.function:
        case "exp":
            return write_activation("exp", x * parameter, form)
        case "log":
            return write_activation("log", x, form) * (1.0 / parameter)
        case "sin":
            return write_activation("sin", x + parameter, form)
        case "power":
            return x**parameter
        case "box_cox":
            return _box_cox(x, parameter, form)
        case "inverse_box_cox":
            return _inverse_box_cox(x, parameter, form)
        case "yeo_johnson" | "inverse_yeo_johnson":
            return _yeo_johnson(x, parameter, form, inverse=stage.function != "yeo_johnson")
    sign = 1.0 if stage.function == "at_least" else -1.0
    return write_maximum(x * sign, Expressions.constant(sign * parameter, 1), form) * sign


def _box_cox(x: Expressions, power: float, form: Formulation) -> Expressions:
    return (
        write_activation("log", x, form) if abs(power) < 1e-8 else (x**power - 1.0) * (1.0 / power)
    )


def _inverse_box_cox(x: Expressions, power: float, form: Formulation) -> Expressions:
    return (
        write_activation("exp", x, form)
        if abs(power) < 1e-8
        else (x * power + 1.0) ** (1.0 / power)
    )


def _yeo_johnson(x: Expressions, power: float, form: Formulation, *, inverse: bool) -> Expressions:
    """One Box-Cox branch in `max(x, 0)` and one in `max(-x, 0)`; the sum is smooth at zero."""
    if power == 1:
        return x
    above = x.mapped(lambda item: 0.5 * (abs(item) + item), lambda a: a.clip(min=0.0))
    below = x.mapped(lambda item: 0.5 * (abs(item) - item), lambda a: (-a).clip(min=0.0))
    if inverse:
        return _inverse_box_cox(above, power, form) - _inverse_box_cox(below, 2.0 - power, form)
    return _box_cox(above + 1.0, power, form) - _box_cox(below + 1.0, 2.0 - power, form)
