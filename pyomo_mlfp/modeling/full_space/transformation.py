"""`TransformationFactory("mlfp.full_space")`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
)
from pyomo.core import Block, Transformation, TransformationFactory

from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.categorical import free_categories
from pyomo_mlfp.modeling.full_space.categories import restricted_to_levels
from pyomo_mlfp.modeling.full_space.expressions import HUGE, Expressions
from pyomo_mlfp.modeling.full_space.formulation import Formulation, MissingRangeError, bounds_of
from pyomo_mlfp.modeling.full_space.inputs import KnownRanges, permanent_range, present_value
from pyomo_mlfp.modeling.full_space.ranges import remember_ranges
from pyomo_mlfp.modeling.grey_box import SurrogateGreyBox
from pyomo_mlfp.modeling.guards import refuse_rewritten
from pyomo_mlfp.surrogates.categories import categories_of
from pyomo_mlfp.surrogates.predictor import Predictor

_COMPONENT = "full_space"


class FullSpaceTransformation(Transformation):
    """Write each surrogate out as ordinary variables and constraints.

    Each block keeps its place and its variables, becomes a plain `Block`, and gains the sub-block
    `full_space`. With `propagate_bounds=False` the new variables get no bounds. Kinks and jumps,
    as of ReLU networks and trees, are written exactly with binary variables.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from sklearn.linear_model import LinearRegression
        >>> from pyomo_mlfp import SurrogateBlock
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.line = SurrogateBlock(LinearRegression().fit([[0], [1]], [1, 3]), inputs=[m.x])
        >>> pyo.TransformationFactory("mlfp.full_space").apply_to(m)
        >>> len(m.line.full_space.output_links)
        1
    """

    def _apply_to(self, model: Any, *, propagate_bounds: bool = True) -> None:
        components = list({id(found): found for found in _grey_boxes(model)}.values())
        owners = [component for component in components if not component.is_reference()]
        blocks = [block for component in owners for block in component.values()]
        known: KnownRanges = {}
        with PauseGC(), np.errstate(all="ignore"):
            # Everything that can fail comes before the first change to the model.
            pending = [
                _write_block(block, Formulation(is_bounded=propagate_bounds), known)
                for block in blocks
            ]
        for written in pending:
            written.attach()
        for component in components:
            if isinstance(component, SurrogateBlock):
                component.remove_surrogate()
            else:
                component.parent_block().reclassify_component_type(component, Block)


def register_transformation() -> None:
    """Make `TransformationFactory("mlfp.full_space")` work."""
    summary = "Write surrogate blocks out as ordinary variables and constraints."
    TransformationFactory.register("mlfp.full_space", doc=summary)(FullSpaceTransformation)


@dataclass
class _PendingBlock:
    """A block's algebra, not yet in the model."""

    block: Any
    form: Formulation
    inputs: list[Expressions] = field(default_factory=list)
    outputs: list[Expressions] = field(default_factory=list)

    def attach(self) -> None:
        block = self.block
        block.add_component(_COMPONENT, self.form.block)
        inputs, outputs = Expressions.joined(self.inputs), Expressions.joined(self.outputs)
        is_ours = isinstance(block, SurrogateBlock)
        _initialize(block.inputs.values(), inputs, overwrite=is_ours)
        _initialize(block.outputs.values(), outputs, overwrite=not is_ours or block.owns_outputs)
        if is_ours and self.form.relies_on_ranges:
            # Outside these ranges the outputs would be wrong, so no solver may go there.
            remember_ranges(block, inputs)
            _narrow(block.inputs.values(), zip(inputs.lower, inputs.upper, strict=True))
            if block.owns_outputs and self.form.is_bounded:
                _narrow(block.outputs.values(), bounds_of(outputs))
        elif is_ours and self.form.is_bounded:
            remember_ranges(block, inputs)
            for variable, bounds in zip(block.inputs.values(), bounds_of(inputs), strict=True):
                if variable.bounds == (None, None):
                    variable.bounds = bounds


def _grey_boxes(model: Any) -> Iterator[Any]:
    """The active grey-box components, also those inside disjuncts and other kinds of block."""
    pending = [model]
    for block in pending:
        if isinstance(block, SurrogateBlock):
            yield from () if block.is_written_out else (block,)
        elif block.ctype is ExternalGreyBoxBlock:
            yield block.parent_component()
        for component in block.component_objects(descend_into=False):
            if isinstance(component, Block) and component.active:
                pending += [member for member in component.values() if member.active]
                if component.ctype is ExternalGreyBoxBlock:
                    yield component


def _write_block(block: Any, form: Formulation, known: KnownRanges) -> _PendingBlock:
    # Imported here, since it loads every kind of model.
    from pyomo_mlfp.modeling.full_space.predictors import write

    predictor, rows = _predictor_and_inputs(block)
    if hasattr(block, _COMPONENT):
        raise ValueError(f"Block '{block.name}' already has a '{_COMPONENT}'. Rename that.")
    written, categories = _PendingBlock(block, form), categories_of(predictor)
    inputs, outputs = iter(block.inputs.values()), iter(block.outputs.values())
    for row in rows:
        ranges = [permanent_range(item, {} if predictor.is_smooth else known) for item in row]
        lower, upper = np.array(ranges, dtype=np.float64).T
        x = Expressions.of([next(inputs) for _ in row], list(map(present_value, row)), lower, upper)
        x = restricted_to_levels(x, row, categories, form)
        try:
            y = write(predictor, x, form)
        except NotImplementedError as error:
            raise ValueError(
                f"Block '{block.name}' cannot be written in full space: it holds {error}. Solve "
                "it as a grey box with SolverFactory('mlfp'), or fit a smooth model instead."
            ) from None
        except MissingRangeError:
            names = [
                str(item)
                for item, *ends in zip(row, x.lower, x.upper, strict=True)
                if np.abs(ends).max() > 1e10
            ]
            raise ValueError(
                f"Block '{block.name}' cannot be written in full space: its kinks or jumps need "
                f"finite bounds on its inputs ({', '.join(names) or 'tighter ones'}). Give each "
                "as a bounded Var, fixed where it is a parameter, or as an earlier block's output."
            ) from None
        variables = [next(outputs) for _ in range(len(y))]
        form.link_outputs(variables, y)
        if not _is_in_disjunct(block):
            known.update(zip(map(id, variables), zip(y.lower, y.upper, strict=True), strict=True))
        written.inputs.append(x)
        written.outputs.append(y)
    return written


def _predictor_and_inputs(block: Any) -> tuple[Predictor, list[list[Any]]]:
    """The block's function, and what is given as the inputs of each instance."""
    if isinstance(block, SurrogateBlock):
        block.require_intact("Write it out")
        list(free_categories(block))  # Raises if a fixed input is no category.
        return block.required_surrogate().predictor, block.input_expressions
    refuse_rewritten(block)
    grey_box = block.get_external_model()
    # A subclass may compute something else.
    if type(grey_box) is not SurrogateGreyBox:
        raise ValueError(
            f"Block '{block.name}' cannot be written in full space: it holds a "
            f"{type(grey_box).__name__}, whose algebra is not known. To write the other blocks "
            "alone, apply the transformation to each of them."
        )
    return grey_box.surrogate.predictor, [list(block.inputs.values())]


def _is_in_disjunct(block: Any) -> bool:
    while block is not None and block.ctype.__name__ != "Disjunct":
        block = block.parent_block()
    return block is not None


def _narrow(variables: Any, ranges: Iterable[tuple[Any, Any]]) -> None:
    for variable, (lower, upper) in zip(variables, ranges, strict=True):
        if lower is not None and lower > -HUGE and (variable.lb is None or variable.lb < lower):
            variable.setlb(float(lower))
        if upper is not None and upper < HUGE and (variable.ub is None or variable.ub > upper):
            variable.setub(float(upper))


def _initialize(variables: Any, values: Expressions, *, overwrite: bool) -> None:
    for variable, start in zip(variables, values.start.tolist(), strict=True):
        if (overwrite or variable.value is None) and not variable.fixed and np.isfinite(start):
            variable.set_value(start, skip_validation=True)
