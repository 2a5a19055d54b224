"""The form in which Pyomo's own `cyipopt` solver takes a block."""

from typing import Any

from pyomo.contrib.pynumero.interfaces.external_grey_box import (
    ExternalGreyBoxBlock,
    IndexedExternalGreyBoxBlock,
)
from pyomo.core import Any as AnyIndex

from pyomo_mlfp.modeling.guards import calling_modules, is_switched_on


class GreyBoxView(IndexedExternalGreyBoxBlock):
    """An `ExternalGreyBoxBlock` whose one member is its parent block, as PyNumero sees it.

    PyNumero cannot evaluate the parent's `output_links`, and takes this in their place. Any other
    tool takes those constraints and would count the relation twice, so it finds this empty.
    """

    def __init__(self) -> None:
        super().__init__(AnyIndex)

    @property
    def active(self) -> bool:
        return bool(self.values())

    def values(self, *arguments: Any, **options: Any) -> list[Any]:
        caller = next((m for m in calling_modules() if not m.startswith("pyomo.core.")), "")
        # While PyNumero has made this a Block, a traversal would never leave the parent.
        is_wanted = self.ctype is ExternalGreyBoxBlock and caller.startswith(
            "pyomo.contrib.pynumero."
        )
        return [self.parent_block()] if is_wanted and is_switched_on(self.parent_block()) else []
