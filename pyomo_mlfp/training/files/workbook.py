"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from pyomo_mlfp._extras import require
from pyomo_mlfp.training.files import limits
from pyomo_mlfp.training.files.body import read_body
from pyomo_mlfp.training.files.header import Source, find_header, no_header
from pyomo_mlfp.training.files.options import Cell, ReadOptions, Row, RunTable

_ZIP, _OLD_OR_ENCRYPTED = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP, _OLD_OR_ENCRYPTED))


def read_workbook(path: Path, options: ReadOptions, sheet: str | None) -> RunTable:
    """Read the named sheet, or else the only one that has the wanted headings."""
    openpyxl = require("openpyxl", extra="excel", purpose="Reading an Excel workbook")
    _check_archive(path)
    with ExitStack() as stack:
        # openpyxl warns of styles and extensions that it drops, none of which holds data.
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")

        @cache
        def book(results: bool) -> Any:
            file = stack.enter_context(path.open("rb"))
            with _refusing_damage(path.name):
                flags = {"read_only": True, "data_only": results, "keep_links": False}
                return stack.enter_context(closing(openpyxl.load_workbook(file, **flags)))

        def rows(title: str) -> Iterator[Row]:
            return stack.enter_context(closing(_rows(book, title, path.name)))

        titles = _titles([each.title for each in book(True).worksheets], sheet, path.name)
        sources = {title: Source(f"{path.name}, sheet {title!r}", "row") for title in titles}

        def first_rows(title: str) -> Iterator[Row]:
            first = islice(rows(title), limits.HEADER_LINES)
            return (row for row in first if row[0] not in options.skip)

        headers = {t: h for t in titles if (h := find_header(first_rows(t), options, sources[t]))}
        if not headers:
            errors = [str(no_header(first_rows(t), options, sources[t])) for t in titles[:5]]
            raise ValueError("\n".join(errors))
        if len(headers) > 1:
            raise ValueError(
                f"{path.name} has the wanted columns on the sheets {', '.join(map(repr, headers))}."
                f" Choose one with Dataset.from_excel(..., sheet={next(iter(headers))!r})."
            )
        ((title, header),) = headers.items()
        return read_body(partial(rows, title), header, options, sources[title], ".")


def _titles(titles: list[str], sheet: str | None, name: str) -> list[str]:
    if not titles:
        raise ValueError(f"{name} has no sheet of cells. Save the data on an ordinary sheet.")
    if sheet is None:
        return titles
    # Excel itself ignores the letter case of a sheet's name.
    chosen = [title for title in titles if title.casefold() == str(sheet).casefold()]
    if not chosen:
        raise ValueError(f"{name} has no sheet {sheet!r}. Choose {' or '.join(map(repr, titles))}.")
    return chosen


def _check_archive(path: Path) -> None:
    """Refuse what would unpack to too much. zipfile holds each part to the size it declares."""
    with path.open("rb") as file:
        start = file.read(4)
    if start != _ZIP:
        raise ValueError(
            f"{path.name} is not an .xlsx workbook. Save an old .xls file as .xlsx, remove any "
            "password, and read a text file with Dataset.from_csv."
        )
    with _refusing_damage(path.name), zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
    too_large = [
        part
        for part in parts
        if part.file_size > limits.PACKING_EXEMPT_BYTES + limits.PACKING_RATIO * part.compress_size
        or (part.file_size > limits.WORKBOOK_PART_BYTES and "/worksheets/" not in part.filename)
    ]
    total = sum(part.file_size for part in parts)
    if too_large or total > limits.WORKBOOK_BYTES or len(parts) > limits.WORKBOOK_PARTS:
        raise ValueError(
            f"{path.name} unpacks to {total:,} bytes in {len(parts):,} parts, which is past the "
            "limits for a workbook of its size. Save the sheet of data as CSV."
        )


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    # A damaged file makes zipfile, the XML parser and openpyxl raise errors of many types.
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"{name} is damaged or is not an .xlsx workbook ({type(error).__name__}: "
            f"{str(error)[:200]}). Open it in a spreadsheet and save it again, as .xlsx or CSV."
        ) from error


def _rows(book: Callable[[bool], Any], title: str, name: str) -> Generator[Row, None, None]:
    """The rows' saved values. A formula that was never calculated stands as its text."""
    with _refusing_damage(name), ExitStack() as stack:

        @cache
        def numbered(results: bool) -> Iterator[tuple[int, Any]]:
            sheet = book(results)[title]
            # The size that a sheet declares is often wrong.
            sheet.reset_dimensions()
            return enumerate(stack.enter_context(closing(sheet.iter_rows())), start=1)

        for number, cells in numbered(True):
            if number > limits.WORKBOOK_ROWS:
                raise ValueError(f"a sheet has more than {limits.WORKBOOK_ROWS:,} rows")
            values = [cell.value for cell in cells]
            if None in values and any(map(_may_be_uncalculated, cells)):
                formulas = next(row for other, row in numbered(False) if other == number)
                for position, (cell, formula) in enumerate(zip(cells, formulas, strict=True)):
                    if _may_be_uncalculated(cell) and formula.data_type == "f":
                        values[position] = getattr(formula.value, "text", formula.value)
            yield number, [_cell(value) for value in values]


def _may_be_uncalculated(cell: Any) -> bool:
    # Cells that are absent from the file have no row; a formula that gave "" is of type text.
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _cell(value: Any) -> Cell:
    if type(value) is float or (type(value) is int and abs(value) < 1e300):
        return value
    return "" if value is None else str(value)
