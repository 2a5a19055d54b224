"""Finding the active components of a model."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import (
    Block,
    Constraint,
    Expression,
    Model,
    Objective,
    Param,
    RangeSet,
    Set,
    Suffix,
    Var,
)
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.guards import refuse_rewritten

_DISCRETISE = "Discretise it first, with dae.collocation or dae.finite_difference."
_DISJUNCTIONS = "Solve it with SolverFactory('mlfp'), or fix the choice with gdp.fix_disjuncts."
_CHOICES = ("Disjunct", "Disjunction", "LogicalConstraint")
_PASSIVE = frozenset({Var, Param, Set, RangeSet, Expression})
_MENDS = {
    "Arc": "Apply the transformation network.expand_arcs first.",
    "Complementarity": "Apply a transformation such as mpec.simple_nonlinear first.",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    **dict.fromkeys(_CHOICES, _DISJUNCTIONS),
}


@dataclass
class Components:
    """The active components that define the problem."""

    objectives: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    grey_boxes: list[Any] = field(default_factory=list)
    # The blocks that mlfp.full_space has turned into algebra.
    written_out: list[Any] = field(default_factory=list)
    # Disjuncts, disjunctions and logical constraints.
    choices: list[Any] = field(default_factory=list)
    is_scaled: bool = False


def refuse_orphans(variables: list[Any], model: Any) -> None:
    """Raise if a Var no longer belongs to any model, such as an output of a replaced block."""
    # The members of a component share one weak reference to it.
    for variable in {id(v._component): v for v in variables if v is not None}.values():
        component = variable.parent_component()
        root = None if component is None else _root(component)
        if not isinstance(root, Model) and root is not _root(model):
            what = "a variable" if component is None else f"the variable '{component.name}'"
            raise ValueError(
                f"The model still uses {what}, which was deleted or replaced, or its block was. "
                "Declare anew whatever holds it. To swap a block's model and keep its variables, "
                "call set_surrogate."
            )


def _root(component: Any) -> Any:
    while (parent := component.parent_block()) is not None:
        component = parent
    return component


def active_components(model: Any, *, discrete: bool = False) -> Components:
    """Collect them, inside grey boxes too. An active component of an unsupported kind raises."""
    if not isinstance(model, BlockData):
        raise TypeError(f"Expected a Pyomo ConcreteModel or Block, not a {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ValueError(f"The model '{model.name}' is abstract. Solve its create_instance().")
    found = Components()
    blocks, seen = [model], set()
    for block in blocks:
        if id(block) in seen:
            continue
        seen.add(id(block))
        links = _note_block(block, found)
        # Pyomo's own iterators would take most of the time of a second solve.
        for component, _ in block._decl_order:
            if component is None or (ctype := component._ctype) in _PASSIVE:
                continue
            if ctype is Constraint and id(component) not in links:
                found.constraints += _active_members(component)
            elif ctype is Objective:
                found.objectives += _active_members(component)
            elif ctype in (Block, ExternalGreyBoxBlock):
                blocks += _active_members(component)
            elif ctype is Suffix:
                found.is_scaled |= component.active and component.local_name == "scaling_factor"
            elif discrete and ctype.__name__ in _CHOICES:
                found.choices += _active_members(component)
            elif ctype is not Constraint:
                _refuse_unsupported(component)
    # A Reference lists members for a second time.
    found.constraints = list(dict.fromkeys(found.constraints))
    found.objectives = list({id(objective): objective for objective in found.objectives}.values())
    return found


def _note_block(block: Any, found: Components) -> tuple[int, ...]:
    """Note a grey box, and return the ids of the constraints for which its link will stand."""
    if isinstance(block, SurrogateBlock):
        block.follow_index_set()
        if block.is_written_out:
            found.written_out.append(block)
        elif block.is_intact:
            found.grey_boxes.append(block)
            return id(block.input_links), id(block.output_links)
        elif block.is_black_box and block.surrogate is None:
            block.require_intact("Optimise it")
    elif block.ctype is ExternalGreyBoxBlock:
        if getattr(block, "_ex_model", None) is None:
            raise ValueError(
                f"The block '{block.name}' holds no model. Call its set_external_model."
            )
        refuse_rewritten(block)
        found.grey_boxes.append(block)
    return ()


def _active_members(component: Any) -> list[Any]:
    if not component.active:
        return []
    return [member for member in component.values() if member.active]


def _refuse_unsupported(component: Any) -> None:
    kind = component.ctype.__name__
    if kind in ("DerivativeVar", "Integral") or (
        isinstance(component, ActiveComponent) and _active_members(component)
    ):
        mend = _MENDS.get(kind, "Deactivate it, or write it as ordinary constraints.")
        raise ValueError(f"The {kind} '{component.name}' cannot be solved as it is. {mend}")
