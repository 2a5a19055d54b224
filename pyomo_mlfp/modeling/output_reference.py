"""The user's own Vars under a block's `outputs`."""

from typing import Any

from pyomo.core import Set, SetOf, Var
from pyomo.dae import ContinuousSet


class _Members(dict[Any, Any]):
    """A dict that, on a missing key, first lets the block declare any new instances.

    Pyomo.DAE takes a missing key in a constraint's rule to mean that the constraint is skipped.
    """

    block: Any = None

    def __missing__(self, key: Any) -> Any:
        self.block.follow_index_set()
        if key not in self:
            raise KeyError(key)
        return self[key]

    def __repr__(self) -> str:
        # For pprint and display, which would list each Var's address.
        return "{" + ", ".join(f"{key!r}: {variable}" for key, variable in self.items()) + "}"


def refer_to_outputs(block: Any, members: dict[Any, Any], over: Any) -> None:
    """Make `block.outputs` a reference to `members`, or bring it up to date."""
    if block.component("outputs") is None:
        data = _Members(members)
        data.block = block
        # As pyomo.environ.Reference does it, which would copy the members into a plain dict.
        reference = Var(_index_set(data, over, block.output_names))
        reference._constructed, reference._data, reference.referent = True, data, data
        block.outputs = reference
    else:
        block.outputs._data.clear()
        block.outputs._data.update(members)


def _index_set(data: _Members, over: Any, names: tuple[Any, ...]) -> Any:
    if not (isinstance(over, Set) and any(isinstance(s, ContinuousSet) for s in over.subsets())):
        return SetOf(data)
    # Pyomo.DAE and IDAES tell from its index that a component varies in time.
    columns = Set(initialize=names)
    columns.construct()
    return over * columns
