"""The true function of each block: a black box's own, or one that the user gives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_mlfp.modeling.black_box import BlackBoxBlock
from pyomo_mlfp.modeling.block import SurrogateBlock


def true_functions(
    blocks: Sequence[Any], given: Mapping[Any, Callable[..., Any]] | Callable[..., Any] | None
) -> ComponentMap:
    """By block. `given` maps blocks or their names to functions, or is one block's function."""
    ours = {block.name: block for block in blocks if isinstance(block, SurrogateBlock)}
    functions = ComponentMap((b, b.function) for b in ours.values() if isinstance(b, BlackBoxBlock))
    if callable(given):
        lacking = [name for name, block in ours.items() if block not in functions]
        if len(lacking) != 1:
            raise ValueError(
                f"The model has {len(lacking)} SurrogateBlocks, {lacking}, so it is unclear which "
                "the function is for. Give a dict: {block: function}."
            )
        given = {lacking[0]: given}
    if not isinstance(given, Mapping | None):
        raise TypeError(f"Expected a dict of functions by block, not {given!r}.")
    for key, function in (given or {}).items():
        block = ours.get(key if isinstance(key, str) else getattr(key, "name", None))
        if block is None or not (isinstance(key, str) or block is key):
            raise ValueError(
                f"'{key}' is not an active SurrogateBlock of this model, which has: {list(ours)}."
            )
        if not callable(function):
            raise TypeError(f"The true function of '{block.name}' cannot be called: {function!r}.")
        functions[block] = function
    return functions
