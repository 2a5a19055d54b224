"""The algebra of the transformers that stand before or after a model."""

from functools import reduce

from pyomo_mlfp.modeling.full_space.functions import applied
from pyomo_mlfp.modeling.full_space.sheet import Sheet
from pyomo_mlfp.modeling.full_space.values import Values
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.surrogates.transforms.normalization import Normalization
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials


def write_monomials(monomials: Monomials, x: Values, sheet: Sheet) -> Values:
    x, one = sheet.define(x), Values.constant(1.0, 1)
    factors = ([x[i] ** power for i, power in enumerate(row) if power] for row in monomials.powers)
    return Values.joined([reduce(Values.__mul__, row, one) for row in factors])


def write_normalization(normalization: Normalization, x: Values, sheet: Sheet) -> Values:
    if normalization.norm != "l2":
        raise NotImplementedError(f"the norm {normalization.norm}, which has kinks")
    x = sheet.define(x)
    return (x * (x**2).total() ** -0.5).within(-1.0, 1.0)


def write_elementwise(stage: Elementwise, x: Values, sheet: Sheet) -> Values:
    x = sheet.define(x)
    parameters = enumerate(stage.parameters.tolist())
    return Values.joined([_column(stage, x[i], parameter, sheet) for i, parameter in parameters])


def _column(stage: Elementwise, x: Values, parameter: float, sheet: Sheet) -> Values:
    match stage.function:
        case "exp":
            return applied("exp", x * parameter, sheet)
        case "log":
            return applied("log", x, sheet) * (1.0 / parameter)
        case "sin":
            return applied("sin", x + parameter, sheet)
        case "power":
            return x**parameter
        case "box_cox":
            return _box_cox(x, parameter, sheet)
        case "inverse_box_cox":
            return _inverse_box_cox(x, parameter, sheet)
        case "yeo_johnson" | "inverse_yeo_johnson":
            return _yeo_johnson(x, parameter, sheet, inverse=stage.function != "yeo_johnson")
    raise NotImplementedError("a clipping, which has a kink")


def _box_cox(x: Values, power: float, sheet: Sheet) -> Values:
    return applied("log", x, sheet) if abs(power) < 1e-8 else (x**power - 1.0) * (1.0 / power)


def _inverse_box_cox(x: Values, power: float, sheet: Sheet) -> Values:
    return applied("exp", x, sheet) if abs(power) < 1e-8 else (x * power + 1.0) ** (1.0 / power)


def _yeo_johnson(x: Values, power: float, sheet: Sheet, *, inverse: bool) -> Values:
    """Each side of zero has its own branch. Their slopes agree there, so the kinks cancel."""
    above = x.mapped(lambda item: 0.5 * (abs(item) + item), lambda a: a.clip(min=0.0))
    below = x.mapped(lambda item: 0.5 * (abs(item) - item), lambda a: (-a).clip(min=0.0))
    if inverse:
        return _inverse_box_cox(above, power, sheet) - _inverse_box_cox(below, 2.0 - power, sheet)
    return _box_cox(above + 1.0, power, sheet) - _box_cox(below + 1.0, 2.0 - power, sheet)
