"""Operators that only move elements, or are linear. torch itself shows what they do."""

from typing import Any

import numpy as np
import torch

from pyomo_mlfp.surrogates.converters.tracing.symbol import Symbol, check_size, rearranged
from pyomo_mlfp.surrogates.networks.steps import Sparse

_PADDING = [f"{mode}_pad{rank}d" for mode in ("reflection", "replication") for rank in (1, 2, 3)]
# For each operator that moves elements, the positions of the arguments that it takes them from.
_MOVING = {
    **dict.fromkeys(["cat", "stack", "index", "index_select", "gather", "take"], (0,)),
    **dict.fromkeys(["flip", "roll", "repeat", "pixel_shuffle", *_PADDING], (0,)),
    **dict.fromkeys(["fill", "slice_scatter", "select_scatter"], (0, 1)),
    **dict.fromkeys(["constant_pad_nd", "index_put"], (0, 2)),
    "index_copy": (0, 3),
}
# These are linear in their first argument.
_LINEAR = (
    *("avg_pool", "adaptive_avg_pool", "upsample_", "cumsum", "tril", "triu", "trace"),
    *("diag_embed", "im2col", "zero"),
)
_MOST_ELEMENTS = 20_000


def linear_operator(name: str, operator: Any, args: list[Any], options: dict[str, Any]) -> Any:
    """The operator on symbols. Raises NotImplementedError if it is of neither kind."""
    if name in _MOVING and not (name == "index_put" and args[3]):
        return _moved(operator, args, options, _MOVING[name])
    if name.startswith(_LINEAR) and "backward" not in name and args[0].size <= _MOST_ELEMENTS:
        return _from_columns(operator, args, options)
    raise NotImplementedError("it is not among the supported ones")


def _moved(
    operator: Any, args: list[Any], options: dict[str, Any], sources: tuple[int, ...]
) -> Any:
    """Run the operator on the elements' numbers, to see where each goes."""
    is_joining = isinstance(args[0], list)
    parts = args[0] if is_joining else [args[position] for position in sources]

    def move(*numbers: np.ndarray) -> np.ndarray:
        given = [
            torch.tensor(n, dtype=torch.float64) if hasattr(part, "shape") else float(n)
            for part, n in zip(parts, numbers, strict=True)
        ]
        replaced = {0: given} if is_joining else dict(zip(sources, given, strict=True))
        operands = [replaced[i] if i in replaced else _tensors(a) for i, a in enumerate(args)]
        return operator(*operands, **options).numpy().astype(np.intp)

    return rearranged(move, *parts)


def _from_columns(operator: Any, args: list[Any], options: dict[str, Any]) -> Symbol:
    """Run the operator on each unit vector, which gives the columns of its matrix."""
    x, others = args[0], _tensors(args[1:])
    rows, entries, count = [], [], 0
    for place in range(x.size):
        unit = np.zeros(x.size)
        unit[place] = 1.0
        column = operator(torch.from_numpy(unit.reshape(x.shape)), *others, **options).numpy()
        rows.append(np.flatnonzero(column))
        entries.append(column.ravel()[rows[-1]])
        check_size(count := count + len(rows[-1]))
    columns = np.repeat(np.arange(x.size), list(map(len, rows)))
    step = Sparse(
        (x.number,),
        np.concatenate(rows),
        columns,
        np.concatenate(entries),
        x.size,
        np.zeros(column.size),
    )
    return x.then(step, column.shape)


def _tensors(value: Any) -> Any:
    if isinstance(value, list):
        return [_tensors(member) for member in value]
    return torch.from_numpy(np.asarray(value)) if hasattr(value, "reshape") else value
