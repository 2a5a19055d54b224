"""Finding the black boxes of a Pyomo model."""

from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.journal.file import identity_of
from pyomo_mlfp.blackbox.names import spellings_of
from pyomo_mlfp.blackbox.problem import BlackBox
from pyomo_mlfp.compiler import CompiledModel, compile_model
from pyomo_mlfp.modeling.black_box import BlackBoxBlock
from pyomo_mlfp.nlp.problem import Problem

# For each model's translation: the start of its last search, and the answer that was loaded.
_LAST_SEARCH: WeakKeyDictionary[Any, tuple[Array, Array]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class BlackBoxModel:
    """A compiled model, with its black boxes and their blocks by name."""

    # Its components refer to it only weakly, and lose their names when it is collected.
    model: Any
    compiled: CompiledModel
    boxes: list[BlackBox]
    blocks: dict[str, BlackBoxBlock]

    @property
    def identity(self) -> dict[str, Any]:
        return identity_of(self.compiled.problem, self.boxes)

    @property
    def nlp_to_search(self) -> Problem:
        """The problem, started where the last search was if the model still holds its answer.

        The start affects the last digits of each solve, and through them the later points. Without
        this, a repeated call would differ from its seed's or its journal's, and pay for new runs.
        """
        nlp = self.compiled.problem
        if (last := _LAST_SEARCH.get(self.compiled.translation)) is None:
            return nlp
        start, answer = (np.clip(x, nlp.lower, nlp.upper) for x in last)
        is_variable = [variable is not None for variable in self.compiled.variables]
        untouched = np.array_equal(nlp.start[is_variable], answer[is_variable])
        return replace(nlp, start=start) if untouched else nlp

    def load(self, answer: Array, start: Array) -> None:
        """Write the answer of a search from `start` into the model."""
        self.compiled.load(answer)
        _LAST_SEARCH[self.compiled.translation] = start, answer

    def refuse_contradictions(self) -> None:
        if self.compiled.contradictions:
            raise ValueError(
                f"The feasible region is empty: {'; '.join(self.compiled.contradictions[:5])}. "
                "Mend that before any run is spent."
            )


def read_model(model: Any) -> BlackBoxModel:
    """Compile a model that has at least one active black box."""
    if not isinstance(model, BlockData) or isinstance(model, BlackBoxBlock):
        raise TypeError(
            f"Expected the Pyomo model that holds the black boxes, not a {type(model).__name__}."
        )
    compiled = compile_model(model, require_surrogates=False)
    boxes, blocks = [], {}
    for block, link in zip(compiled.blocks, compiled.problem.links, strict=True):
        if isinstance(block, BlackBoxBlock):
            inputs = spellings_of(block.input_names, block.input_expressions[0])
            outputs = spellings_of(block.output_names, _own_outputs(block))
            boxes.append(BlackBox(block.name, link, block.function, inputs, outputs))
            blocks[block.name] = block
    if not boxes:
        raise ValueError(
            "The model has no active BlackBoxBlock, so there is no true function to call. Add "
            'one, or solve the model as it is with SolverFactory("mlfp").'
        )
    return BlackBoxModel(model, compiled, boxes, blocks)


def _own_outputs(block: BlackBoxBlock) -> list[Any]:
    """The first instance's outputs where they are the user's Vars, and None where they are not."""
    return [None if v.parent_block() is block else v for v in block.output_variables[0]]
