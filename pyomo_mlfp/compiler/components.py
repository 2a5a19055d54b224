"""Finding the active components of a model."""

from dataclasses import dataclass, field
from typing import Any

from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent

from pyomo_mlfp.modeling.block import SurrogateBlock

_DISCRETISE = "Discretise it first, with dae.collocation or dae.finite_difference."
_DISJUNCTIONS = "These solvers make no discrete choices: fix them with gdp.fix_disjuncts."
_MENDS = {
    "Arc": "Apply the transformation network.expand_arcs first.",
    "Complementarity": "Apply a transformation such as mpec.simple_nonlinear first.",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
    "Disjunct": _DISJUNCTIONS,
    "Disjunction": _DISJUNCTIONS,
}


@dataclass
class Components:
    """What a solver must take into account."""

    objectives: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    grey_boxes: list[Any] = field(default_factory=list)
    is_scaled: bool = False


def active_components(model: Any) -> Components:
    """Walk the model, into grey boxes too. A component that would be ignored is an error."""
    if not isinstance(model, BlockData):
        raise TypeError(f"Expected a Pyomo ConcreteModel or Block, not a {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ValueError(f"The model '{model.name}' is abstract. Solve its create_instance().")
    found = Components()
    blocks = [model]
    for block in blocks:
        links = None
        if isinstance(block, SurrogateBlock):
            block._follow_index_set()
        if block.ctype is ExternalGreyBoxBlock:
            links = block.input_links if isinstance(block, SurrogateBlock) else None
            found.grey_boxes.append(block)
        for component in block.component_objects(descend_into=False):
            ctype = component.ctype
            if ctype is Constraint and component is not links:
                found.constraints += _active_members(component)
            elif ctype is Objective:
                found.objectives += _active_members(component)
            elif ctype in (Block, ExternalGreyBoxBlock):
                blocks += _active_members(component)
            elif ctype is Suffix:
                found.is_scaled |= component.active and component.local_name == "scaling_factor"
            elif component is not links:
                _refuse_if_it_counts(component)
    return found


def _active_members(component: Any) -> list[Any]:
    if not component.active:
        return []
    return [member for member in component.values() if member.active]


def _refuse_if_it_counts(component: Any) -> None:
    kind = component.ctype.__name__
    if kind in ("DerivativeVar", "Integral") or (
        isinstance(component, ActiveComponent) and _active_members(component)
    ):
        mend = _MENDS.get(kind, "Deactivate it, or write it as ordinary constraints.")
        raise ValueError(f"The {kind} '{component.name}' cannot be solved as it is. {mend}")
