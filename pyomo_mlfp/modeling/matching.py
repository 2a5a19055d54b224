"""Matching a surrogate's named inputs and outputs to a block's."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

from pyomo_mlfp.surrogates.surrogate import Surrogate, as_spelled, displaced

# How a block's inputs are matched to the model's. "strict" (a dict): the names must be the model's.
# "by name" (an indexed Var): by name if they are, else by position. "by position": a list.
Binding = Literal["strict", "by name", "by position"]


def matched(
    surrogate: Surrogate,
    input_names: Sequence[str],
    binding: Binding,
    output_names: Sequence[Any] | None,
) -> Surrogate:
    """The surrogate with its inputs and outputs in the block's order."""
    _warn_if_misnumbered("inputs", input_names, surrogate.input_names)
    _warn_if_misnumbered("outputs", output_names or (), surrogate.output_names)
    inputs = _input_order(surrogate, input_names, binding)
    outputs = _output_order(surrogate, output_names)
    if inputs == list(range(surrogate.n_inputs)) and outputs == list(range(surrogate.n_outputs)):
        return surrogate
    from pyomo_mlfp.surrogates.composites.reorder import rearranged

    return rearranged(surrogate, inputs, outputs)


def warn_if_displaced(what: str, labels: Sequence[Any], known: Sequence[str] | None) -> None:
    """Warn if Vars that are taken by position bear the model's names in another order."""
    if known and displaced([_known_part(str(label), known) for label in labels], known):
        warnings.warn(
            f"The {what} {list(labels)} are taken by position, but the model's order is "
            f"{list(known)}. Reorder them, or give a dict by the model's names.",
            stacklevel=2,
        )


def warn_if_order_is_lost(own: Sequence[Any], previous: Sequence[Any], new: Surrogate) -> None:
    """Warn if a model without names follows one that had to be reordered.

    `own` holds the block's input and output names, and `previous` those of its last model.
    """
    roles = (("inputs", new.input_names), ("outputs", new.output_names))
    for (what, named), names, known in zip(roles, own, previous, strict=True):
        texts = [str(name) for name in names]
        if known and not named and set(texts) == set(known) and displaced(texts, known):
            warnings.warn(
                f"The new model has no names, so its {what} are taken in the block's order, "
                f"{texts}, not in the last model's, {list(known)}. To say which you mean, name "
                f"them: as_surrogate(model, {what[:-1]}_names=...).",
                stacklevel=3,
            )


def _warn_if_misnumbered(what: str, names: Sequence[Any], known: Sequence[str] | None) -> None:
    """Names such as `[1, 0]` look like a choice by number, but are taken by position."""
    texts, numbers = [str(name) for name in names], [str(k) for k in range(len(names))]
    if set(texts) == set(numbers) and not set(texts) <= set(known or ()):
        warn_if_displaced(what, texts, numbers)


def _known_part(label: str, known: Sequence[str]) -> str:
    """The model's name within a Var's, as `T` is in `unit.T`, in `T[0]` and in `x[T]`."""
    stem, _, index = label.rpartition(".")[2].partition("[")
    parts = (label, stem, *(key for key in index.rstrip("]").split(",") if not key.isdigit()))
    return next((part for part in parts if part in known), label)


def _input_order(surrogate: Surrogate, names: Sequence[str], binding: Binding) -> list[int]:
    known = list(surrogate.input_names or ())
    unchanged = list(range(surrogate.n_inputs))
    names = as_spelled(names, known)
    if not known or known == names:
        return unchanged
    if binding != "by position" and sorted(known) == sorted(names):
        return [known.index(name) for name in names]
    if binding == "strict":
        raise ValueError(
            f"The inputs are named {list(names)}, but the model's are {known}. "
            "Use the model's names, or give a list in the model's order."
        )
    warn_if_displaced("inputs", names, known)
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
    if displaced(texts, known):
        raise ValueError(
            f"The outputs {list(names)} only partly match the model's, {known}, and in another "
            "order. Use the model's names, or list the outputs in the model's order."
        )
    return unchanged
