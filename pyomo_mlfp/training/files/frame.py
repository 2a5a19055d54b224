"""pandas data frames."""

from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.training.files.body import report_failures
from pyomo_mlfp.training.files.cells import NumberReader
from pyomo_mlfp.training.files.header import locate
from pyomo_mlfp.training.files.options import ReadOptions, RunTable


def read_frame(frame: Any, options: ReadOptions) -> RunTable:
    """Pick the columns by name. Columns of text are read as a file's cells are."""
    if not (hasattr(frame, "columns") and hasattr(frame, "iloc")):
        raise TypeError(
            f"from_frame takes a pandas DataFrame, not a {type(frame).__name__}. For arrays, use "
            "Dataset(X, Y); for a file, Dataset.from_csv."
        )
    positions = locate([str(label) for label in frame.columns], options, "The frame")
    numbers = NumberReader(options.decimal, options.missing)
    columns = [_column(frame.iloc[:, position], numbers) for position in positions]
    if decimal := numbers.settle("."):
        numbers = NumberReader(decimal, options.missing)
        columns = [_column(frame.iloc[:, position], numbers) for position in positions]
    X, Y = np.hsplit(np.column_stack(columns), [len(options.inputs)])
    report_failures(Y, "The frame")
    return RunTable(X, Y, options.inputs, options.outputs)


def _column(series: Any, numbers: NumberReader) -> Array:
    if series.dtype.kind in "biuf":
        return numbers.without_codes(series.to_numpy(dtype=np.float64, na_value=np.nan))
    cells = [
        "" if absent else value if isinstance(value, float) else str(value)
        for value, absent in zip(series, series.isna(), strict=True)
    ]
    return numbers.read(
        cells, lambda index: f"The frame, row {series.index[index]}, column {series.name!r}"
    )
