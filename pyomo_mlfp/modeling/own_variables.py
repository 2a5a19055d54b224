"""Declaring a block's own Vars. Existing members are kept, since constraints may use them."""

from typing import Any

from pyomo.core import Set, Var
from pyomo.dae import ContinuousSet

from pyomo_mlfp.modeling.instances import Instances


def declare_inputs(block: Any, instances: Instances) -> None:
    """Declare `block.inputs`, or bring it up to date."""
    keys = instances.keys(instances.input_keys)
    if block.component("inputs") is not None:
        if block.component("_input_set") is not None:
            block._input_set.set_value(keys)
        _keep_only(block.inputs, keys)
    elif isinstance(instances.index_set, ContinuousSet):
        # While Pyomo.DAE discretises, rules ask for new members before the block is updated.
        block.inputs = Var(instances.index_set, instances.input_keys)
    else:
        # Much faster to iterate over than a product of sets.
        block._input_set = Set(initialize=keys, dimen=None)
        block.inputs = Var(block._input_set)


def declare_outputs(block: Any, instances: Instances) -> None:
    """Declare `block.outputs`, or bring it up to date."""
    if block.component("outputs") is not None:
        _keep_only(block.outputs, instances.keys(block.output_names))
    else:
        over = () if instances.indices is None else (instances.index_set,)
        block.outputs = Var(*over, list(block.output_names))


def _keep_only(variable: Any, keys: list[Any]) -> None:
    for key in variable._data.keys() - set(keys):
        del variable[key]
    for key in keys:
        variable[key]  # creates the member
