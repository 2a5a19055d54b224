"""Reusing a model's translation in later solves, until the model's structure changes."""

from operator import is_
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_mlfp.compiler.algebra import AlgebraStructure
from pyomo_mlfp.compiler.components import Components, refuse_orphans
from pyomo_mlfp.compiler.layout import ModelLayout, is_unrestricted
from pyomo_mlfp.modeling.block import SurrogateBlock
from pyomo_mlfp.modeling.expressions import has_no_free_variable, value_of
from pyomo_mlfp.nlp.program import Solution


class Translation:
    """A model's structure, with all the objects that it was made from."""

    def __init__(self, components: Components, sources: list[Any], *, may_cut: bool) -> None:
        self.layout = layout = ModelLayout(components, may_cut=may_cut)
        self.structure = AlgebraStructure(
            layout.terms, len(layout.variables), len(layout.constraints)
        )
        self._sources = sources
        # Kept for a warm start.
        self.last_optimum: Solution | None = None

    def holds_for(self, sources: list[Any]) -> bool:
        """Whether nothing has changed but values. Pyomo's expressions are immutable."""
        layout, reader = self.layout, self.layout.reader
        return (
            len(sources) == len(self._sources)
            and all(map(is_, sources, self._sources))
            and not any(v.fixed for v in layout.variables if v is not None)
            and all(variable.fixed for variable in reader.constants.fixed_variables)
            and layout.calls.texts_are_unchanged()
            and all(map(has_no_free_variable, layout.variable_bounds))
            and all(is_unrestricted(variable) for variable, _ in layout.aliases)
            and all(named.expr is expression for named, expression in reader.named.values())
            and all(
                has_no_free_variable(node) and value_of(node) == number
                for node, number in reader.literals.values()
            )
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # A clone or a pickle of the model gets None, and is translated afresh.
        return type(None), ()


def translation_of(model: Any, components: Components, *, may_cut: bool) -> Translation:
    """The translation of the last solve if it still holds, else a new one."""
    sources = _sources(components)
    # Stored on the model, since a global table would keep every model from being freed.
    store = model.private_data("pyomo_mlfp")
    key = "translation" if may_cut else "translation without cuts"
    translation = store.get(key)
    if translation is None or not translation.holds_for(sources):
        # The many small objects would set off collections that go through the whole model.
        with PauseGC():
            translation = Translation(components, sources, may_cut=may_cut)
        refuse_orphans(translation.layout.variables, model)
        store[key] = translation
    return translation


def _sources(components: Components) -> list[Any]:
    sources = list(components.constraints)
    sources += [constraint.expr for constraint in components.constraints]
    for objective in components.objectives:
        sources += (objective, objective.expr, objective.sense)
    for block in components.grey_boxes:
        sources += (block, *block.outputs._data.values())
        if isinstance(block, SurrogateBlock):
            sources += [link.active and link.expr for link in block.input_links._data.values()]
        else:
            grey_box = block.get_external_model()
            sources += (grey_box, bool(grey_box.has_objective()), *block.inputs.values())
            sources += [None] * grey_box.n_equality_constraints()
    return sources
