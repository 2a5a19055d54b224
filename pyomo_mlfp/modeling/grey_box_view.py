"""The form in which Pyomo's own `cyipopt` solver takes a block."""

from typing import Any

from pyomo.contrib.pynumero.interfaces.external_grey_box import ScalarExternalGreyBoxBlock

from pyomo_mlfp.modeling.guards import calling_modules, is_switched_on


class GreyBoxView(ScalarExternalGreyBoxBlock):
    """The parent block's relation as an `ExternalGreyBoxBlock`, active for PyNumero alone.

    PyNumero cannot evaluate the parent's `output_links`, and takes this in their place. Any other
    tool takes those constraints, and would count the relation twice if this were active too.
    """

    @property
    def active(self) -> bool:
        caller = next((m for m in calling_modules() if not m.startswith("pyomo.core.")), "")
        return caller.startswith("pyomo.contrib.pynumero.") and is_switched_on(self.parent_block())

    @property
    def inputs(self) -> Any:
        return self.parent_block().inputs

    @property
    def outputs(self) -> Any:
        return self.parent_block().outputs

    def get_external_model(self) -> Any:
        return self.parent_block().get_external_model()
