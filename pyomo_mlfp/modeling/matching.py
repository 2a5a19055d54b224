"""Matching a surrogate's named inputs and outputs to a block's."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from pyomo_mlfp.surrogates.surrogate import Surrogate

# How far the names of a block's inputs bind: "strict" for a dict, whose keys must be the model's;
# "by name" where they count if they are the model's; "by position" for a list.
Binding = Literal["strict", "by name", "by position"]


def matched(
    surrogate: Surrogate,
    input_names: Sequence[str],
    binding: Binding,
    output_names: Sequence[Any] | None,
) -> Surrogate:
    """The surrogate with its inputs and outputs in the block's order."""
    inputs = _input_order(surrogate, input_names, binding)
    outputs = _output_order(surrogate, output_names)
    if inputs == list(range(surrogate.n_inputs)) and outputs == list(range(surrogate.n_outputs)):
        return surrogate
    from pyomo_mlfp.surrogates.selection import rearranged

    return rearranged(surrogate, inputs, outputs)


def _input_order(surrogate: Surrogate, names: Sequence[str], binding: Binding) -> list[int]:
    known = list(surrogate.input_names or ())
    unchanged = list(range(surrogate.n_inputs))
    if not known or known == list(names):
        return unchanged
    if binding != "by position" and sorted(known) == sorted(names):
        return [known.index(name) for name in names]
    if binding == "strict":
        raise ValueError(
            f"The inputs are named {list(names)}, but the model's are {known}. "
            "Use the model's names, or give a list in the model's order."
        )
    if _displaced(names, known):
        warnings.warn(
            f"The inputs {list(names)} are taken by position, but the model's order is {known}. "
            "Reorder them, or give a dict by the model's names.",
            stacklevel=2,
        )
    return unchanged


def _output_order(surrogate: Surrogate, names: Sequence[Any] | None) -> list[int]:
    known = list(surrogate.output_names or ())
    unchanged = list(range(surrogate.n_outputs))
    if names is None:
        return unchanged
    texts = [str(name) for name in names]
    if known and set(texts) <= set(known):
        return [known.index(name) for name in texts]
    if len(names) != surrogate.n_outputs:
        choice = f", or choose among its names {known}" if known else ""
        raise ValueError(
            f"The block has {len(names)} outputs, {list(names)}, but the model has "
            f"{surrogate.n_outputs}. Give one for each of the model's{choice}."
        )
    if _displaced(texts, known):
        raise ValueError(
            f"The outputs {list(names)} only partly match the model's, {known}, and in another "
            "order. Use the model's names, or list the outputs in the model's order."
        )
    return unchanged


def _displaced(names: Sequence[str], known: Sequence[str]) -> bool:
    """Whether one of the model's names stands at another position among `names`."""
    return any(name in known and known.index(name) != place for place, name in enumerate(names))
