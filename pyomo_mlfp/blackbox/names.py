"""Finding a black box's inputs or outputs among labelled values."""

from collections.abc import Iterable, Sequence
from typing import Any

# Each way to name all the inputs, or all the outputs, in their order. The block's own is first.
Spellings = tuple[tuple[Any, ...], ...]


def spellings_of(names: Sequence[Any], components: Sequence[Any]) -> Spellings:
    """The block's own names, then those of the Vars behind them: `unit.x[T]`, `x[T]`, `x`, `T`."""
    full = [
        component.name if hasattr(component, "parent_block") else str(name)
        for name, component in zip(names, components, strict=True)
    ]
    parts = [name.partition("[") for name in full]
    stems = [stem.rpartition(".")[2] for stem, _, _ in parts]
    local = [stem + bracket + index for stem, (_, bracket, index) in zip(stems, parts, strict=True)]
    # A numeric index does not name its member, since it could be mistaken for a position.
    keys = [
        index[:-1] if index[:-1].isidentifier() else name
        for name, (_, _, index) in zip(local, parts, strict=True)
    ]
    others = (tuple(s) for s in (map(str, names), full, local, stems, keys))
    return tuple(dict.fromkeys([tuple(names), *(s for s in others if len(set(s)) == len(s))]))


def spelling_in(labels: Iterable[Any], spellings: Spellings) -> tuple[Any, ...] | None:
    """The first spelling whose names are all among the `labels`."""
    present = set(labels)
    return next((spelling for spelling in spellings if present.issuperset(spelling)), None)


def contradict_order(labels: Sequence[Any], spellings: Spellings) -> bool:
    """Whether a label says that the values cannot be taken by position."""
    return any(
        label in spelling and spelling.index(label) != place
        for spelling in spellings
        for place, label in enumerate(labels)
    )
