"""The CSV files that we write.

The inputs come first, then the outputs, then a column that is 1 for a failed run. Its heading holds
the format's version and the number of each: `failed (pyomo_mlfp v1: 2 inputs + 1 outputs)`.
"""

import codecs
import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyomo_mlfp._atomic import replacing
from pyomo_mlfp.training.files.options import Cell, RunTable

VERSION = 1
MARK = "failed (pyomo_mlfp v"
_VERSION = re.compile(re.escape(MARK) + r"(\d{1,9})\b")
_COUNTS = re.compile(r": (\d{1,9})( unnamed)? inputs \+ (\d{1,9})( unnamed)? outputs\)")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ ./-]*\d[\d ,./-]*"
# A spreadsheet takes a cell for a formula, a number, a date or a truth value unless it is like so.
_STAYS_TEXT = re.compile(rf"(?!(true|false|{_MONTH})\s*$)[^\W\d]", re.IGNORECASE)
_ROWS_AT_ONCE = 10_000


class Marker(NamedTuple):
    """Our heading: where it stands, and what it says of the columns before it."""

    position: int
    n_inputs: int
    n_outputs: int
    inputs_named: bool
    outputs_named: bool


def marker_in(cells: Sequence[Cell], source: str) -> Marker | None:
    """Our heading among the `cells` of a row, if it is there."""
    for position in reversed(range(len(cells))):
        text = str(cells[position]).strip()
        if version := _VERSION.match(text):
            if int(version[1]) > VERSION:
                raise ValueError(
                    f"{source} is in data format {version[1]}, but this pyomo_mlfp knows format "
                    f"{VERSION} at most. Upgrade it: pip install --upgrade pyomo_mlfp"
                )
            if counts := _COUNTS.fullmatch(text, version.end()):
                return Marker(
                    position, int(counts[1]), int(counts[3]), not counts[2], not counts[4]
                )
    return None


def column_names(table: RunTable) -> list[str]:
    """The names of all columns; `x0, x1, ...` and `y0, y1, ...` where there are none."""
    inputs = table.input_names or [f"x{i}" for i in range(table.X.shape[1])]
    outputs = table.output_names or [f"y{i}" for i in range(table.Y.shape[1])]
    return [*inputs, *outputs]


def unescaped(heading: str) -> str:
    return heading.removeprefix("'")


def write_csv(path: Path, table: RunTable) -> None:
    """Write the file whole or not at all."""
    headings = [name if _STAYS_TEXT.match(name) else "'" + name for name in column_names(table)]
    inputs = f"{table.X.shape[1]}{'' if table.input_names else ' unnamed'} inputs"
    outputs = f"{table.Y.shape[1]}{'' if table.output_names else ' unnamed'} outputs"
    headings.append(f"{MARK}{VERSION}: {inputs} + {outputs})")
    text = "".join(headings)
    # Excel needs the byte-order mark to see UTF-8, and takes a file that starts with ID for SYLK.
    encoding = "utf-8" if text.isascii() and not text.startswith("ID") else "utf-8-sig"
    quoted = re.search(r"[;\t|]", text)

    with replacing(path) as binary:
        file = codecs.getwriter(encoding)(binary)
        csv.writer(file, quoting=csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL).writerow(headings)
        for start in range(0, len(table.X), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for values in np.hstack([table.X[rows], table.Y[rows]]).tolist():
                line = ",".join(map(repr, values))
                file.write(f"{line.replace('nan', '')},{int('nan' in line)}\r\n")
