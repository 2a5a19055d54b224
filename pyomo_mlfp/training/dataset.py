"""Runs of a process: their inputs, their outputs, and the inputs at which it failed."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.training.files.frame import read_frame
from pyomo_mlfp.training.files.options import ReadOptions, RunTable
from pyomo_mlfp.training.files.stored import column_names, write_csv
from pyomo_mlfp.training.files.text import read_text
from pyomo_mlfp.training.files.workbook import read_workbook


class Dataset:
    """The inputs and outputs of successful runs, and the inputs of failed ones.

    The arrays are read-only float64 copies. `len(data)` counts the successful runs.

    Args:
        X: The inputs, one row per run. A 1-D array is a single input.
        Y: The outputs, likewise. A row that holds NaN, an infinity or a masked entry is a failed
            run.
        input_names: One name per input. By default the labels of a pandas `X`, else none.
        output_names: One name per output, likewise.
        failed: The inputs of further failed runs.

    Attributes:
        X: The inputs of the successful runs, of shape `(k, n_in)`.
        Y: Their outputs, of shape `(k, n_out)`.
        failed: The inputs of the failed runs, of shape `(n_failed, n_in)`.
        input_names: A tuple of strings, or None.
        output_names: A tuple of strings, or None.

    Example:
        >>> Dataset([300, 320, 340], [0.2, 0.5, np.nan], input_names=["T"], output_names=["yield"])
        Dataset(2 successful runs, 1 failed; inputs: T; outputs: yield)
    """

    def __init__(
        self,
        X: ArrayLike,
        Y: ArrayLike,
        *,
        input_names: Iterable[str] | None = None,
        output_names: Iterable[str] | None = None,
        failed: ArrayLike | None = None,
    ) -> None:
        inputs, outputs = _table(X, "X"), _table(Y, "Y")
        if len(inputs) != len(outputs):
            raise ValueError(
                f"X has {len(inputs)} rows but Y has {len(outputs)}. Give one row of each per run."
            )
        self.input_names = _names(input_names, X, inputs.shape[1], "input")
        self.output_names = _names(output_names, Y, outputs.shape[1], "output")
        more_failed = _failed_inputs(failed, inputs.shape[1])
        _require_finite(inputs, "X", self.input_names)
        _require_finite(more_failed, "failed", self.input_names)

        succeeded = np.isfinite(outputs).all(axis=1)
        self.X: Array = inputs[succeeded]
        self.Y: Array = outputs[succeeded]
        self.failed: Array = np.concatenate([inputs[~succeeded], more_failed])
        for array in (self.X, self.Y, self.failed):
            array.flags.writeable = False

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        inputs: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
        *,
        columns: Mapping[str, int | str] | None = None,
        decimal: str | None = None,
        missing: Iterable[str | float] = (),
        skip: Iterable[int] = (),
        delimiter: str | None = None,
        encoding: str | None = None,
    ) -> "Dataset":
        """Read a text file as a spreadsheet or a simulator saved it.

        The encoding, the delimiter, the decimal mark and the row of headings are detected. A row
        with an output that is empty, `NaN`, `#N/A` or the like is a failed run; their number is
        logged as a warning. What is ambiguous is an error that names the option to settle it.

        Args:
            path: The file.
            inputs: The headings of the input columns, in any letter case and spacing. A file
                from `to_csv` needs neither these nor the outputs.
            outputs: The headings of the output columns.
            columns: For some of these names, another heading or a column's number, from 1.
            decimal: The decimal mark, `"."` or `","`. The other one then marks thousands.
            missing: Further texts or numbers that mark a failed run. A number matches however
                it is spelt.
            skip: The numbers of lines to leave out, from 1.
            delimiter: The character between cells; `" "` for any run of spaces and tabs.
            encoding: The name of a Python codec, such as `"cp1252"`.

        Example:
            >>> _ = Path("runs.csv").write_text("T;Yield\\n300;0,25\\n320;0,5\\n")
            >>> Dataset.from_csv("runs.csv", inputs=["T"], outputs=["yield"]).Y.ravel().tolist()
            [0.25, 0.5]
        """
        options = ReadOptions.checked(inputs, outputs, columns, decimal, missing, skip)
        return cls._from_table(read_text(Path(path), options, encoding, delimiter))

    @classmethod
    def from_excel(
        cls,
        path: str | os.PathLike[str],
        inputs: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
        *,
        columns: Mapping[str, int | str] | None = None,
        decimal: str | None = None,
        missing: Iterable[str | float] = (),
        skip: Iterable[int] = (),
        sheet: str | None = None,
    ) -> "Dataset":
        """Read an `.xlsx` or `.xlsm` workbook as `from_csv` reads text. Needs the extra `excel`.

        Formulas give their saved results. `sheet` names the sheet to read, by default the only
        one that has the headings. `decimal` concerns only numbers that are stored as text.
        """
        options = ReadOptions.checked(inputs, outputs, columns, decimal, missing, skip)
        return cls._from_table(read_workbook(Path(path), options, sheet))

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        inputs: Iterable[str],
        outputs: Iterable[str],
        *,
        columns: Mapping[str, int | str] | None = None,
        decimal: str | None = None,
        missing: Iterable[str | float] = (),
    ) -> "Dataset":
        """Take columns of a pandas `DataFrame`. The arguments are those of `from_csv`."""
        options = ReadOptions.checked(inputs, outputs, columns, decimal, missing)
        return cls._from_table(read_frame(frame, options))

    def to_frame(self) -> Any:
        """A pandas `DataFrame` of inputs and outputs. Failed runs come last, with NaN outputs."""
        import pandas

        table = self._to_table()
        return pandas.DataFrame(np.hstack([table.X, table.Y]), columns=column_names(table))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a CSV file from which `from_csv(path)` restores all of this, bit for bit."""
        write_csv(Path(path), self._to_table())

    @classmethod
    def _from_table(cls, table: RunTable) -> "Dataset":
        return cls(table.X, table.Y, input_names=table.input_names, output_names=table.output_names)

    def _to_table(self) -> RunTable:
        absent = np.full((len(self.failed), self.Y.shape[1]), np.nan)
        X, Y = np.vstack([self.X, self.failed]), np.vstack([self.Y, absent])
        return RunTable(X, Y, self.input_names, self.output_names)

    def __len__(self) -> int:
        return len(self.X)

    def __repr__(self) -> str:
        return (
            f"Dataset({len(self)} successful runs, {len(self.failed)} failed; "
            f"inputs: {_listed(self.input_names, self.X.shape[1])}; "
            f"outputs: {_listed(self.output_names, self.Y.shape[1])})"
        )


def _table(values: ArrayLike, label: str) -> Array:
    if isinstance(values, np.ndarray) and values.dtype.kind == "c":
        raise ValueError(f"{label} holds complex numbers. Give real ones.")
    try:
        if hasattr(values, "iloc"):  # numpy cannot convert pandas' own missing value
            values = values.to_numpy(dtype=np.float64, na_value=np.nan)  # type: ignore[union-attr]
        table = np.asarray(_unmasked(values), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{label} must hold numbers only, in rows of one length ({error}). To pick columns "
            "from a table, use Dataset.from_frame or Dataset.from_csv."
        ) from error
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or table.shape[1] == 0:
        raise ValueError(
            f"{label} has shape {table.shape}. Give one row per run and at least one column."
        )
    return table


def _unmasked(values: Any) -> Any:
    """NaN for each masked entry. numpy's own conversion gives the number under the mask."""
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(np.float64), np.nan)
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        return [_unmasked(row) for row in values]
    return values


def _failed_inputs(failed: ArrayLike | None, n_inputs: int) -> Array:
    if failed is None or np.size(failed) == 0:
        return np.empty((0, n_inputs))
    table = _table(failed, "failed")
    if table.shape[1] != n_inputs:
        raise ValueError(
            f"failed has shape {np.shape(failed)}, but X has {n_inputs} columns. Give the inputs "
            f"of each failed run as a row: shape (n_failed, {n_inputs})."
        )
    return table


def _names(
    given: Iterable[str] | None, table: Any, count: int, role: str
) -> tuple[str, ...] | None:
    if given is None:
        labels = list(getattr(table, "columns", [getattr(table, "name", None)]))
        if not all(isinstance(label, str) for label in labels):
            return None
        given = labels
    names = (given,) if isinstance(given, str) else tuple(str(name) for name in given)
    if len(names) != count:
        raise ValueError(
            f"There are {count} {role} columns but {len(names)} {role}_names. Give one name each."
        )
    if len(set(names)) < count:
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two {role}s are named {repeated!r}. Give each its own name.")
    return names


def _require_finite(inputs: Array, label: str, names: tuple[str, ...] | None) -> None:
    if np.isfinite(inputs).all():
        return
    row, column = np.argwhere(~np.isfinite(inputs))[0]
    name = repr(names[column]) if names else column
    raise ValueError(
        f"Input {name} is {inputs[row, column]} in row {row} of {label}. Every run needs finite "
        "inputs: mend or remove that row."
    )


def _listed(names: tuple[str, ...] | None, count: int) -> str:
    if names is None:
        return f"{count} unnamed"
    return ", ".join(names) if count <= 6 else f"{', '.join(names[:5])} and {count - 5} more"
