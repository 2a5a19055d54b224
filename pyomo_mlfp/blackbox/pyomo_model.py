"""Finding the black boxes of a Pyomo model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Objective
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.blackbox.feasibility import Tolerance
from pyomo_mlfp.blackbox.journal.file import identity_of
from pyomo_mlfp.blackbox.names import spellings_of
from pyomo_mlfp.blackbox.problem import BlackBox, BlackBoxProblem
from pyomo_mlfp.blackbox.start import LoadedAnswer, StartingValues, starting_values
from pyomo_mlfp.blackbox.true_functions import true_functions
from pyomo_mlfp.compiler import CompiledModel, compile_model
from pyomo_mlfp.modeling.black_box import BlackBoxBlock


@dataclass(frozen=True, eq=False)
class BlackBoxModel:
    """A compiled model, with its black boxes and their blocks by name."""

    # Its components refer to it only weakly, and lose their names when it is collected.
    model: Any
    compiled: CompiledModel
    boxes: list[BlackBox]
    blocks: dict[str, Any]

    @property
    def identity(self) -> dict[str, Any]:
        return identity_of(self.compiled.problem, self.boxes)

    @property
    def integer(self) -> Mask:
        """Which columns must be whole."""
        integer, discrete = np.zeros(len(self.compiled.variables), bool), self.compiled.discrete
        integer[[] if discrete is None else discrete.integers] = True
        return integer

    @property
    def last_answer(self) -> LoadedAnswer | None:
        boxes = (block for block in self.blocks.values() if block.is_black_box)
        return next((block.last_answer for block in boxes), None)

    def starting_values(self, *, repeatable: bool) -> StartingValues:
        """With `repeatable`, the answer that the last search loaded is not taken as given."""
        return starting_values(self.compiled, self.last_answer if repeatable else None)

    def problem(self, start: Array, tolerance: Tolerance) -> BlackBoxProblem:
        """The whole model as arrays, with solves that begin at `start`."""
        nlp = replace(self.compiled.problem, start=start)
        return BlackBoxProblem(nlp, self.boxes, self.integer, tolerance)

    def load(self, x: Array, before: StartingValues, typical: Array | None) -> None:
        """Write the answer of a search into the model."""
        self.compiled.load(x)
        answer = LoadedAnswer(list(self.compiled.variables), x, before, typical)
        for block in self.blocks.values():
            block.last_answer = answer

    def refuse_contradictions(self) -> None:
        if self.compiled.contradictions:
            raise ValueError(
                f"The feasible region is empty: {'; '.join(self.compiled.contradictions[:5])}. "
                "Mend that before any run is spent."
            )


def read_model(model: Any, functions: Any = None) -> BlackBoxModel:
    """Compile a model that has at least one active black box.

    `functions` makes black boxes of surrogate blocks: see `true_functions`.
    """
    if not isinstance(model, BlockData) or isinstance(model, BlackBoxBlock):
        raise TypeError(
            f"Expected the Pyomo model that holds the black boxes, not a {type(model).__name__}."
        )
    compiled = compile_model(model, require_surrogates=False, discrete=True)
    if compiled.choices is not None:
        raise ValueError(
            "A model with black boxes cannot hold Disjunctions, LogicalConstraints or a "
            "surrogate's free categorical input. Fix the choice, or write it with binary Vars, "
            'for example by TransformationFactory("gdp.bigm").'
        )
    boxes, blocks, is_read = [], {}, _read_columns(model, compiled)
    function_of = true_functions(compiled.blocks, functions)
    for block, link in zip(compiled.blocks, compiled.problem.links, strict=True):
        if block in function_of:
            inputs = spellings_of(block.input_names, block.input_expressions[0])
            outputs = spellings_of(block.output_names, _own_outputs(block))
            read = np.flatnonzero(is_read[link.outputs].any(axis=0))
            read = read if len(read) else np.zeros(1, np.intp)
            boxes.append(BlackBox(block.name, link, function_of[block], inputs, outputs, read))
            blocks[block.name] = block
    if not boxes:
        raise ValueError(
            "The model has no active BlackBoxBlock, so there is no true function to call. Add "
            'one, or solve the model as it is with SolverFactory("mlfp"). To verify a '
            "SurrogateBlock, give its true function: verify(model, {block: function})."
        )
    return BlackBoxModel(model, compiled, boxes, blocks)


def _read_columns(model: Any, compiled: CompiledModel) -> Mask:
    """The columns that have a bound, or stand in a row, the objective or a block's inputs."""
    nlp = compiled.problem
    is_read = np.isfinite(nlp.lower) | np.isfinite(nlp.upper)
    is_read[nlp.algebra.jacobian_pattern.columns] = True
    for link in nlp.links:
        is_read[link.inputs] = True
    for objective in model.component_data_objects(Objective, active=True):
        columns = map(compiled.translation.layout.column_of, identify_variables(objective.expr))
        is_read[[column for column in columns if column is not None]] = True
    return is_read


def _own_outputs(block: Any) -> list[Any]:
    """The first instance's outputs where they are the user's Vars, and None where they are not."""
    return [None if v.parent_block() is block else v for v in block.output_variables[0]]
