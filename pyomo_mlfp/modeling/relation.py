"""The constraints in which a block states `outputs = model(inputs)`, for all of Pyomo to see."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.expr.numeric_expr import DivisionExpression, ExternalFunctionExpression
from pyomo.core.expr.relational_expr import EqualityExpression

from pyomo_mlfp.modeling.grey_box_view import GreyBoxView
from pyomo_mlfp.modeling.guards import refuse_algebraic_solvers
from pyomo_mlfp.modeling.instances import in_rows
from pyomo_mlfp.modeling.surrogate_function import BlockFunction
from pyomo_mlfp.modeling.units import in_units_of, units_of, without_units


class _Links(IndexedConstraint):
    def to_dense_data(self) -> None:
        # Pyomo.DAE calls this once it has added points to the index.
        self.parent_block().follow_index_set()


class _OutputLinks(_Links):
    def values(self, *arguments: Any, **options: Any) -> Any:
        refuse_algebraic_solvers(self)
        return super().values(*arguments, **options)


class Relation:
    """Declares a block's `input_links` and `output_links`, and tells if a tool has changed them.

    `input_links` set the block's own input Vars equal to what the user gave, since Pyomo's
    `cyipopt` wants each input to be a distinct, free Var. `output_links` call the surrogate.
    Both take off or put on the units of the user's side, so they pass Pyomo's check of units.
    """

    def __init__(self) -> None:
        self._own_inputs: list[Any] = []
        self._input_units: list[Any] = []
        self._output_relations: list[Any] = []

    def declare(self, block: Any, given: Sequence[Any]) -> None:
        """State the relation for the block's present inputs and outputs."""
        if block.component("input_links") is None:
            block.input_links = _Links(block.inputs.index_set())
            block.surrogate_function = BlockFunction()
            block.output_links = _OutputLinks(block.outputs.index_set())
            block.grey_box = GreyBoxView()
        self._own_inputs = list(block.inputs.values())
        self._input_units = list(map(units_of, given))
        numbers = map(without_units, given, self._input_units)
        links = map(EqualityExpression, zip(self._own_inputs, numbers, strict=True))
        _fill(block.input_links, block.inputs, links)
        function, positions = block.surrogate_function, range(len(block.output_names))
        calls = (
            ExternalFunctionExpression((position, *row), function)
            for row in in_rows(self._own_inputs, len(block.input_names))
            for position in positions
        )
        pairs = zip(block.outputs.values(), calls, strict=True)
        self._output_relations = [EqualityExpression((y, in_units_of(y, f))) for y, f in pairs]
        _fill(block.output_links, block.outputs, self._output_relations)

    def given_inputs(self, block: Any) -> list[Any]:
        """The user's side of each of the `input_links`, in its own units."""
        sides = (link._expr.args[1] for link in block.input_links._data.values())
        return [
            side.args[0] if type(side) is DivisionExpression and side.args[1] is unit else side
            for side, unit in zip(sides, self._input_units, strict=True)
        ]

    def has_intact_outputs(self, block: Any) -> bool:
        """False once a tool has rewritten, renamed or deactivated one of the `output_links`."""
        links = block.component("output_links")
        if links is None or not links.active or len(links) != len(self._output_relations):
            return False
        pairs = zip(links._data.values(), self._output_relations, strict=True)
        return all([link._active and link._expr is relation for link, relation in pairs])

    def has_intact_inputs(self, block: Any) -> bool:
        """Whether each of the `input_links` still reads `own input == expression`."""
        links = block.component("input_links")
        if links is None or len(links) != len(self._own_inputs):
            return False
        return all(
            type(link._expr) is EqualityExpression and link._expr.args[0] is own
            for link, own in zip(links._data.values(), self._own_inputs, strict=True)
        )

    def remove_surrogate(self, block: Any) -> None:
        """Delete all but the `input_links`."""
        for name in ("output_links", "surrogate_function", "grey_box"):
            block.del_component(name)
        self._output_relations = []


def _fill(constraint: Any, keys: Iterable[Any], relations: Iterable[Any]) -> None:
    """As `constraint[key] = relation` for each, without the checks that take most of its time."""
    members = constraint._data
    members.clear()
    for key, relation in zip(keys, relations, strict=True):
        member = members[key] = ConstraintData(None, constraint)
        member._index, member._expr = key, relation
    if not constraint.active:
        constraint.deactivate()
