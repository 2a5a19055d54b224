"""The categorical inputs of a block: labels such as "MEA", fixed levels, and free choices."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pyomo.core.expr.numvalue import NumericConstant

from pyomo_mlfp.modeling.expressions import has_no_free_variable, value_of
from pyomo_mlfp.surrogates.categories import Labels, categories_of, level_of
from pyomo_mlfp.surrogates.surrogate import Surrogate


class CategoryLabel(NumericConstant):
    """A label given as an input. Its value is its level in the block's present surrogate."""

    __slots__ = ("label",)

    def __init__(self, label: str) -> None:
        super().__init__(math.nan)
        self.label = label

    def __str__(self) -> str:
        return repr(self.label)


class FreeCategory(NamedTuple):
    """An input that the solver is to choose among `labels`."""

    block: Any
    name: str
    expression: Any
    labels: Labels

    def refusal(self) -> ValueError:
        return ValueError(
            f"The input {self.name} is categorical and free, and this solver makes no discrete "
            "choices. Fix it, or solve with SolverFactory('mlfp')."
        )


def resolve_labels(rows: Sequence[Sequence[Any]], surrogate: Surrogate | None) -> None:
    """Give each `CategoryLabel` among the inputs its level."""
    given = [(k, i) for row in rows for k, i in enumerate(row) if type(i) is CategoryLabel]
    categories = categories_of(surrogate.predictor) if given and surrogate is not None else {}
    # If one of them fails below, none may keep the level that it had in an earlier model.
    for _, item in given:
        item.value = math.nan
    for position, item in given:
        if position not in categories:
            raise TypeError(
                f"Input {position} is a str, {item.label!r}, but the model has no categories "
                "there. Give a Var, a Param, an expression or a number."
            )
        item.value = level_of(item.label, categories[position], str(position))


def free_categories(block: Any) -> Iterator[FreeCategory]:
    """The categorical inputs that hold a free Var. Raises if another one is no category."""
    if block.surrogate is None or not block.surrogate.categories:
        return
    categories = categories_of(block.surrogate.predictor)
    for row in block.input_expressions:
        for position, labels in categories.items():
            name = f"'{block.input_names[position]}' of the block '{block.name}'"
            if has_no_free_variable(row[position]):
                level_of(value_of(row[position]), labels, name)
            else:
                yield FreeCategory(block, name, row[position], labels)
