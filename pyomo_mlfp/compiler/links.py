"""The links of a model's grey-box blocks, with their present surrogates."""

from dataclasses import dataclass
from typing import Any, NoReturn

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.compiler.grey_box import GreyBoxPredictor
from pyomo_mlfp.compiler.layout import BlockColumns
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
        return Link(name, inputs, outputs, block.required_surrogate()._predictor)
    grey_box = block.get_external_model()
    if type(grey_box) is SurrogateGreyBox:
        return Link(name, inputs, outputs, grey_box.surrogate._predictor)
    predictor = GreyBoxPredictor(grey_box, name, start[inputs[0]], loaded)
    return Link(
        name, inputs, outputs, predictor, predictor.jacobian_pattern, predictor.hessian_pattern
    )
