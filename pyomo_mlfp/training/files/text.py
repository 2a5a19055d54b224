"""Delimited text files."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from pyomo_mlfp.training.files import limits
from pyomo_mlfp.training.files.body import read_body
from pyomo_mlfp.training.files.cells import is_number
from pyomo_mlfp.training.files.encoding import detect_encoding
from pyomo_mlfp.training.files.header import Header, Source, find_header, no_header
from pyomo_mlfp.training.files.options import ReadOptions, Row, RunTable
from pyomo_mlfp.training.files.workbook import is_workbook, read_workbook

_DELIMITERS = ("\t", ";", ",", "|")
_SEP_LINE = re.compile(r'\ufeff?"?sep=(.)"?[,;\t ]*[\r\n]', re.IGNORECASE)
# A last line of our own. If it does not come back as a row, an open quote has swallowed it.
_END = "\x00end\x00"


def read_text(
    path: Path, options: ReadOptions, encoding: str | None, delimiter: str | None
) -> RunTable:
    """Read a CSV file, or a workbook that was given in its place."""
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f'delimiter is {delimiter!r}. Give one character, such as ";" or "\\t".')
    source = Source(path.name, "line")
    head = _head(path)
    if is_workbook(head):
        return read_workbook(path, options, sheet=None)
    encoding = encoding or detect_encoding(head, options.headings.values())
    text = _decoded(head, encoding, source)
    if declared := _SEP_LINE.match(text):
        delimiter = delimiter or declared[1]
    header, delimiter = _header(text, delimiter, options, source)

    with ExitStack() as files:

        def rows() -> Iterator[Row]:
            file = files.enter_context(path.open(encoding=encoding, errors="replace", newline=""))
            found = _rows(file, delimiter, source)
            return _without_gaps(found, header, options, source) if delimiter == " " else found

        # Semicolons go with decimal commas, where 1.234 may well be a thousand and more.
        usual_decimal = None if delimiter == ";" else "."
        return read_body(rows, header, options, source, usual_decimal)


def _head(path: Path) -> bytes:
    if path.stat().st_size > limits.FILE_BYTES:
        raise ValueError(
            f"{path.name} is larger than the limit of {limits.FILE_BYTES // 2**30} GiB. Split it."
        )
    with path.open("rb") as file:
        return file.read(limits.HEADER_BYTES)


def _decoded(head: bytes, encoding: str, source: Source) -> str:
    try:
        text = head.decode(encoding, errors="replace")
    except LookupError:
        raise ValueError(
            f'There is no encoding {encoding!r}. Give one such as "utf-8" or "cp1252".'
        ) from None
    start = text[:4096]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > max(8, len(start) // 50):
        raise ValueError(f"{source.name} is not a text file. Save the data as CSV or as .xlsx.")
    return text


def _header(
    text: str, delimiter: str | None, options: ReadOptions, source: Source
) -> tuple[Header, str]:
    """The delimiter is the one that brings out the wanted headings."""

    def first_rows(delimiter: str) -> Iterator[Row]:
        rows = _rows(io.StringIO(text, newline=""), delimiter, source)
        # The wrong delimiter can garble the quotes, and `text` can end inside one.
        with suppress(ValueError):
            yield from (row for row in islice(rows, limits.HEADER_LINES) if row[0] not in skip)

    skip = options.skip
    for _ in islice(_lines(io.StringIO(text, newline=""), source), limits.HEADER_LINES):
        pass
    # In a file without headings, only the numbers can show the delimiter.
    sample = text if options.headings or not options.names else text.rstrip()[-200:]
    present = [delimiter] if delimiter else [mark for mark in _DELIMITERS if mark in sample]
    for candidate in present if delimiter else [*present, " "]:
        if header := find_header(first_rows(candidate), options, source):
            if not options.names and any("\ufffd" in name for name in header.names):
                raise ValueError(
                    f"{source.name} is no longer in UTF-8, so its names are not understood. Pass "
                    'the code page in which it was saved, as in encoding="cp1252".'
                )
            return header, candidate
    raise no_header(chain.from_iterable(map(first_rows, present or [" "])), options, source)


def _rows(file: TextIO, delimiter: str, source: Source) -> Iterator[Row]:
    """The rows, each with the number of the line on which it starts."""
    lines = _lines(file, source)
    if delimiter == " ":
        lines = (re.sub(r"^#\s+", "#", line.strip()).replace("\t", " ") + "\n" for line in lines)
    reader = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    held: Row | None = None
    start = 1
    try:
        for cells in reader:
            if held:
                yield held
            held, start = (start, cells), reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{source.at(start)} cannot be split into cells ({error}). Look for an open quote."
        ) from None
    if held and delimiter.join(map(str, held[1])) != _END:
        raise ValueError(f"{source.at(held[0])} opens a quote that never closes. Mend the line.")


def _without_gaps(
    rows: Iterator[Row], header: Header, options: ReadOptions, source: Source
) -> Iterator[Row]:
    """Between spaces an empty cell leaves no trace, and the next cell would be read for it."""
    last = max(header.positions)
    for number, cells in rows:
        short = last < len(cells) < len(header.cells) and is_number(cells[last])
        if short and number > header.number and number not in options.skip:
            raise ValueError(
                f"{source.at(number)} has {len(cells)} cells, but the header has "
                f"{len(header.cells)}, and spaces do not show which are empty. Write NaN in them, "
                f"quote headings that hold spaces, or leave the line out with skip=[{number}]."
            )
        yield number, cells


def _lines(file: TextIO, source: Source) -> Iterator[str]:
    number = 0
    while line := file.readline(limits.LINE_CHARACTERS + 1):
        number += 1
        if len(line) > limits.LINE_CHARACTERS:
            raise ValueError(
                f"{source.at(number)} is longer than the limit of {limits.LINE_CHARACTERS:,} "
                "characters. Save the data as CSV, with one run to a line."
            )
        yield line.removeprefix("\ufeff") if number == 1 else line
