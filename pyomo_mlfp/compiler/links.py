"""The links of a model's blocks, with their present surrogates, and of its external functions."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler.algebra import CompiledAlgebra
from pyomo_mlfp.compiler.grey_box import GreyBoxPredictor
from pyomo_mlfp.compiler.layout import BlockColumns, ModelLayout
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.grey_box import SurrogateGreyBox
from pyomo_mlfp.nlp.problem import Link
from pyomo_mlfp.surrogates.predictor import Predictor


@dataclass(frozen=True)
class _Placeholder(Predictor):
    """Stands for a black box until a strategy puts its own model there."""

    name: str
    shape: tuple[int, int]

    @property
    def n_inputs(self) -> int:
        return self.shape[0]

    @property
    def n_outputs(self) -> int:
        return self.shape[1]

    def at(self, points: Array) -> NoReturn:
        raise ValueError(f"The black box '{self.name}' has no surrogate yet.")


def link_of(
    columns: BlockColumns, start: Array, loaded: dict[int, Any], *, require_surrogates: bool
) -> Link:
    """The link of one block. `loaded` is shared by all the grey boxes of a solve."""
    block, inputs, outputs = columns.block, columns.inputs, columns.outputs
    name = block.name
    if isinstance(block, SurrogateBlock):
        if block.surrogate is None and not require_surrogates:
            return Link(
                name, inputs, outputs, _Placeholder(name, (inputs.shape[1], outputs.shape[1]))
            )
        return Link(name, inputs, outputs, block.required_surrogate().predictor)
    grey_box = block.get_external_model()
    if type(grey_box) is SurrogateGreyBox:
        return Link(name, inputs, outputs, grey_box.surrogate.predictor)
    predictor = GreyBoxPredictor(grey_box, name, start[inputs[0]], loaded)
    return Link(
        name, inputs, outputs, predictor, predictor.jacobian_pattern, predictor.hessian_pattern
    )


def function_links(
    layout: ModelLayout, algebra: CompiledAlgebra, lower: Array, upper: Array
) -> list[Link]:
    """The links of the external functions, less what a zero switches off.

    A call whose value is no longer used is dropped, and its column is held at 0 by the bounds.
    """
    if not layout.calls:
        return []
    is_used = (algebra.uses_of_columns() > 0) | layout.is_journalled
    for wired in layout.block_columns:
        is_used[wired.inputs] = True
    is_constant = np.zeros(len(lower), bool)
    n_entries = np.bincount(algebra.jacobian_pattern.rows, minlength=len(layout.constraints))
    is_constant[list(layout.definitions.values())] = n_entries[list(layout.definitions)] == 1
    links, unused = layout.calls.links(is_used, is_constant)
    lower[unused] = upper[unused] = 0.0
    return links
