"""The rows below the header, turned into arrays a batch at a time."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from operator import itemgetter

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.training.files import limits
from pyomo_mlfp.training.files.cells import NumberReader, is_number, shortened
from pyomo_mlfp.training.files.header import Header, Source
from pyomo_mlfp.training.files.options import Cell, ReadOptions, Row, RunTable

_logger = logging.getLogger(__name__)

# Longer batches live long enough to set off full garbage collections.
_ROWS_PER_BATCH, _CELLS_PER_BATCH = 250, 200_000
_MOST_ROWS_OF_UNITS = 3
# Units can start with a digit (1, 1/s, 10^3 kg), but a quantity such as 300 K is no unit.
_QUANTITY = re.compile(r"=|(?!(1|1\s*/.*|10[\^*].*|1e\d+ .*|1000 .*)$)[+-]?[.,]?\d")
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average|mittelwert):?", re.I)


def read_body(
    rows: Callable[[], Iterator[Row]],
    header: Header,
    options: ReadOptions,
    source: Source,
    usual_decimal: str | None,
) -> RunTable:
    """Read the runs. `rows` starts afresh at each call: thousands marks take a second pass."""
    numbers = NumberReader(options.decimal, options.missing)
    values = _values(rows(), header, options, source, numbers)
    if decimal := numbers.settle(usual_decimal):
        values = _values(rows(), header, options, source, NumberReader(decimal, options.missing))

    split, count = header.n_inputs, len(header.names)
    X, Y = values[:, :split], values[:, split:count]
    inputs, outputs = header.names[:split], header.names[split:]
    if header.marker:
        Y[values[:, count] == 1] = np.nan
        if not options.names:
            named = header.marker.inputs_named, header.marker.outputs_named
            return RunTable(X, Y, inputs if named[0] else None, outputs if named[1] else None)
    elif len(X) == 0:
        raise ValueError(f"{source.name} has no rows of numbers below its headings.")
    report_failures(Y, source.name)
    return RunTable(X, Y, inputs, outputs)


def report_failures(Y: Array, source: str) -> None:
    if count := int(np.sum(~np.isfinite(Y).all(axis=1))):
        _logger.warning(
            "%s: %d of %d rows lack an output and count as failed runs.", source, count, len(Y)
        )


def _values(
    rows: Iterator[Row], header: Header, options: ReadOptions, source: Source, numbers: NumberReader
) -> Array:
    positions = header.positions + ((header.marker.position,) if header.marker else ())
    names = (*header.names, "failed")
    runs = _runs(rows, header, options, source)
    width = max(len(header.cells), max(positions) + 1)
    size = min(_ROWS_PER_BATCH, max(1, _CELLS_PER_BATCH // width))
    blocks, total, last = [np.empty((0, len(positions)))], 0, None

    while batch := list(islice(runs, size)):
        lines, cells = zip(*batch, strict=True)
        places = [
            partial(_place, source, lines, position, name)
            for position, name in zip(positions, names, strict=False)
        ]
        columns = zip(*map(itemgetter(*positions), cells), strict=True)
        block = np.column_stack([numbers.read(*pair) for pair in zip(columns, places, strict=True)])
        for row, column in np.argwhere(~np.isfinite(block[:, : header.n_inputs]))[:1]:
            raise ValueError(
                f"{places[column](row)}: the input has no value. Fill it in, or leave the row out "
                f"with skip=[{lines[row]}]."
            )
        blocks.append(block)
        total, last = total + block.size, batch[-1]
        if total > limits.NUMBERS:
            raise ValueError(
                f"{source.name} holds more than the limit of {limits.NUMBERS:,} numbers in the "
                "chosen columns. Split the file, or choose fewer columns."
            )
    values = np.concatenate(blocks)
    if last:
        _refuse_summary(last, values, source)
    return values


def _place(source: Source, lines: Sequence[int], position: int, name: str, index: int) -> str:
    return f"{source.at(lines[index])}, column {position + 1} ({name!r})"


def _runs(
    rows: Iterator[Row], header: Header, options: ReadOptions, source: Source
) -> Iterator[Row]:
    """The rows that are runs, each long enough to hold the wanted columns."""
    width = len(header.cells) or max(header.positions) + 1
    pick, first = itemgetter(*header.positions), header.positions[0]
    units_left = _MOST_ROWS_OF_UNITS if header.number else limits.HEADER_LINES
    for number, cells in rows:
        if number <= header.number or number in options.skip:
            continue
        if len(cells) != width:
            cells = _fitted(cells, width, header, source, number)
        lead = cells[first]
        # Nearly every row is a run, and shows it by its first character.
        if units_left or (isinstance(lead, str) and not lead[:2].strip("-. ").isdigit()):
            chosen = pick(cells)
            if _is_filler(cells, chosen, header):
                continue
            if units_left and _holds_units(chosen, header.n_inputs):
                units_left -= 1
                continue
            units_left = 0
        yield number, cells


def _fitted(
    cells: Sequence[Cell], width: int, header: Header, source: Source, number: int
) -> Sequence[Cell]:
    if _is_comment(cells):
        return [""] * width
    # In a text file, a delimiter inside a cell shifts all later cells into wrong columns.
    if source.row_word == "line" and header.number:
        filled = any(str(cell).strip() for cell in cells[width:])
        cut_short = header.marker and len(cells) < width and any(str(c).strip() for c in cells)
        if filled or cut_short:
            cause = "the file was cut short" if cut_short else "a cell holds the delimiter"
            raise ValueError(
                f"{source.at(number)} has {len(cells)} cells, but the header has {width}. "
                f"Perhaps {cause}. Mend the line, or leave it out with skip=[{number}]."
            )
    return [*cells[:width], *[""] * (width - len(cells))]


def _is_comment(cells: Sequence[Cell]) -> bool:
    return bool(cells) and str(cells[0]).startswith("#") and not any(map(is_number, cells))


def _is_filler(cells: Sequence[Cell], chosen: Sequence[Cell], header: Header) -> bool:
    """Whether this is an empty row, a rule, a comment, or the header once more."""
    if all(isinstance(cell, str) and not cell.strip().strip("-=_\x1a") for cell in chosen):
        return True
    return _is_comment(cells) or list(cells) == list(header.cells)


def _holds_units(chosen: Sequence[Cell], n_inputs: int) -> bool:
    if all(map(is_number, chosen[:n_inputs])):
        return False
    return not any(_QUANTITY.match(str(cell).strip()) for cell in chosen)


def _refuse_summary(last: Row, values: Array, source: Source) -> None:
    number, cells = last
    labels = [cell for cell in cells if _SUMMARY.fullmatch(str(cell).strip())]
    if not labels or len(values) < 3:
        return
    with np.errstate(all="ignore"):
        sums = np.nansum(values[:-1], axis=0)
        summaries = [sums, sums / np.isfinite(values[:-1]).sum(axis=0)]
        if np.isclose(summaries, values[-1], rtol=1e-2, atol=0).any():
            raise ValueError(
                f"{source.at(number)} says {shortened(labels[0])!r} and sums up the rows above. "
                f"Leave it out with skip=[{number}], or change that word if it is a run."
            )
