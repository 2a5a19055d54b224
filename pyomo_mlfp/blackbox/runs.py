"""Calls of a black box, and their results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.names import Spellings, contradict_order, spelling_in
from pyomo_mlfp.training.dataset import Dataset

Key = tuple[str, ...]


def key_of(values: Array, name: str = "") -> Key:
    """A key that is equal for points that differ by rounding alone."""
    return name, *(f"{value + 0.0:.13e}" for value in values.tolist())


@dataclass(frozen=True, eq=False)
class Call:
    """A point at which a black box is to be run. Calls at the same point are equal.

    Attributes:
        black_box: The name of the block.
        inputs: The values of its inputs, in their order.
    """

    black_box: str
    inputs: Array
    # The design variables by name, where they are not simply the inputs.
    design: Mapping[str, float] | None = field(default=None, repr=False)

    @cached_property
    def key(self) -> Key:
        return key_of(self.inputs, self.black_box)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Call) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


@dataclass(frozen=True, eq=False)
class Run:
    """A finished call: its finite outputs, or else why it failed."""

    call: Call
    outputs: Array | None
    error: str | None = None
    # In an asynchronous search: how many steps the strategy had taken when the run ended.
    step: int | None = None
    # Likewise: how many designs were to be kept ready beyond the workers' number.
    lookahead: int = 0


@dataclass(frozen=True)
class Failure:
    """What a call gives in place of a value when the function raised, hung or crashed."""

    message: str
    traceback: str = ""


def run_of(call: Call, value: Any, spellings: Spellings) -> Run:
    """Read what a black box returned. Raises where it is not a number for each output."""
    if isinstance(value, Failure):
        return Run(call, None, value.message)
    if value is None:
        return Run(call, None, "returned None")
    output_names = spellings[0]
    returned = f"At {call.inputs.tolist()}, the black box '{call.black_box}' returned {value!r}"
    try:
        numbers = _numbers(_in_order(value, spellings))
    except KeyError as error:
        raise ValueError(
            f"{returned}, which lacks the output {error}. Return a value for each of "
            f"{list(_likeliest(spellings))}, or change the block's outputs."
        ) from None
    except (TypeError, ValueError):
        raise TypeError(
            f"{returned}. Return a number, a sequence of numbers or a dict of numbers by name."
        ) from None
    usable = np.isfinite(numbers) & (numbers.imag == 0)
    # A lone NaN is a failed run, however many outputs there are.
    if len(numbers) != len(output_names) and (usable.any() or not len(numbers)):
        raise ValueError(
            f"{returned}: {len(numbers)} values, but the block has {len(output_names)} outputs, "
            f"{list(output_names)}. Return one value for each, or change the block's outputs."
        )
    if not usable.all():
        return Run(call, None, f"returned {value!r}")
    return Run(call, numbers.real.copy())


class Runs(Dataset):
    """The runs of one black box as a data set, which knows the designs that led to them."""

    # For each row of X, and then of `failed`.
    designs: Sequence[Mapping[str, float] | None] = ()

    @classmethod
    def from_runs(cls, runs: Sequence[Run], input_names: Sequence, output_names: Sequence) -> Self:
        good = [run for run in runs if run.outputs is not None]
        failed = [run for run in runs if run.outputs is None]
        data = cls(
            np.reshape([run.call.inputs for run in good], (-1, len(input_names))),
            np.array([run.outputs for run in good]).reshape(-1, len(output_names)),
            input_names=input_names,
            output_names=output_names,
            failed=np.reshape([run.call.inputs for run in failed], (-1, len(input_names))),
        )
        data.designs = [run.call.design for run in good + failed]
        return data


def _in_order(value: Any, spellings: Spellings) -> Any:
    by_name = value._asdict() if hasattr(value, "_asdict") else value
    if not hasattr(by_name, "keys"):
        return value
    labels = list(by_name.keys())
    if names := spelling_in(labels, spellings):
        return [by_name[name] for name in names]
    # The labels of a named tuple or a pandas Series need not be meant as the outputs' names.
    if isinstance(value, Mapping) or contradict_order(labels, spellings):
        raise KeyError(next(name for name in _likeliest(spellings) if name not in labels))
    return value


def _likeliest(spellings: Spellings) -> tuple[Any, ...]:
    """The names to ask for: a list of Vars is numbered, but known by the Vars' names."""
    worded = (names for names in spellings if not all(str(name).isdigit() for name in names))
    return next(worded, spellings[0])


def _numbers(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return np.concatenate([np.empty(0), *map(_numbers, value)])
    if isinstance(value, str | bytes):
        raise TypeError
    if hasattr(value, "detach"):
        value = value.detach().cpu().numpy()
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(np.complex128), np.nan)
    return np.asarray(np.nan if value is None else value, dtype=np.complex128).ravel()
