"""The options for reading a data file, and the table that the readers return."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import NamedTuple

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.training.files import limits

# A workbook's numbers arrive as numbers; everything else is text.
Cell = str | float
Row = tuple[int, Sequence[Cell]]


class RunTable(NamedTuple):
    """Every run of a file. A failed one has NaN among its outputs."""

    X: Array
    Y: Array
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None


@dataclass(frozen=True)
class ReadOptions:
    """The options that all readers share. Without names, the file must come from `to_csv`."""

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    columns: Mapping[str, int | str] = field(default_factory=dict)
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    skip: frozenset[int] = frozenset()

    @classmethod
    def checked(
        cls,
        inputs: Iterable[str] | None,
        outputs: Iterable[str] | None,
        columns: Mapping[str, int | str] | None = None,
        decimal: str | None = None,
        missing: Iterable[str | float] = (),
        skip: Iterable[int] = (),
    ) -> "ReadOptions":
        skip = list(skip) if isinstance(skip, Iterable) else [None]
        if not all(isinstance(number, Integral) for number in skip):
            raise TypeError("skip takes a list of line or row numbers, such as skip=[2, 40].")
        if decimal not in (None, ".", ","):
            raise ValueError(f'decimal is {decimal!r}. Give "." or ",".')
        options = cls(
            _strings(inputs),
            _strings(outputs),
            dict(columns or {}),
            decimal,
            _strings([missing] if isinstance(missing, Real) else missing),
            frozenset(skip),
        )
        options._check_names(asked=inputs is not None or outputs is not None)
        return options

    @property
    def names(self) -> tuple[str, ...]:
        return self.inputs + self.outputs

    @property
    def headings(self) -> dict[str, str]:
        """The heading to look for, for each name that is not given a column's number."""
        places = {name: self.columns.get(name, name) for name in self.names}
        return {name: place for name, place in places.items() if isinstance(place, str)}

    def _check_names(self, asked: bool) -> None:
        if asked and not (self.inputs and self.outputs):
            raise ValueError("Name at least one column in inputs=[...] and one in outputs=[...].")
        if len(set(self.names)) < len(self.names):
            repeated = next(name for name in self.names if self.names.count(name) > 1)
            raise ValueError(f"{repeated!r} is asked for twice. Name each input and output once.")
        for name, place in self.columns.items():
            if name not in self.names:
                raise ValueError(f"columns= places {name!r}, which is no input and no output.")
            if not isinstance(place, str) and not _is_column_number(place):
                raise ValueError(
                    f"columns= places {name!r} at {place!r}. Give a heading, or the number of a "
                    "column, counted from 1."
                )


def _is_column_number(place: object) -> bool:
    return isinstance(place, Integral) and 1 <= int(place) <= limits.LINE_CHARACTERS


def _strings(values: Iterable[object] | None) -> tuple[str, ...]:
    if values is None:
        return ()
    return (values,) if isinstance(values, str) else tuple(map(str, values))
