"""The user's own Vars under a block's `outputs`."""

from typing import Any

from pyomo.core import SetOf, Var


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


def refer_to_outputs(block: Any, members: dict[Any, Any]) -> None:
    """Make `block.outputs` a reference to `members`, or bring it up to date."""
    if block.component("outputs") is None:
        data = _Members(members)
        data.block = block
        # As pyomo.environ.Reference does it, which would copy the members into a plain dict.
        reference = Var(SetOf(data))
        reference._constructed, reference._data, reference.referent = True, data, data
        block.outputs = reference
    else:
        block.outputs._data.clear()
        block.outputs._data.update(members)
