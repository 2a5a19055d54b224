"""Numbers, as people and programs spell them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.training.files.options import Cell

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])[dD](?=[+-]?\d+$)")
# Fortran drops the letter to make room for a third digit: 0.15-102.
_BARE_EXPONENT = re.compile(r"([+-]?\d?\.\d+)([+-][1-3]\d\d)")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_MISSING = re.compile(
    r"|-{1,3}|[\u2013\u2014?]|\*+|[+-]?(nan(\(\w*\))?|inf(inity)?|\u221e|1\.#(ind|inf|[qs]nan)0*)"
    r"|n/?a|n\.a\.|<na>|null|none|missing|error|fail(ed)?|err:\d+|#(n/?[avdb]|[^\W\d][\w/]*[!?])",
    re.IGNORECASE,
)

# These search the cells of a column at once, joined by line ends.
_EITHER = r"[^\S\n]*[+-]?[1-9]\d{0,2}[%s]\d{3}[^\S\n]*(?=\n)"
_AMBIGUOUS = {mark: re.compile(r"\n" + _EITHER % mark) for mark in ".,"}
_DECIMAL = {mark: re.compile(rf"\n(?!{_EITHER % mark})[^\n]*[{mark}]") for mark in ".,"}

# Where the cell with a given index stands, for a message.
Place = Callable[[int], str]


def is_number(cell: Cell) -> bool:
    """Whether the cell spells a number, with either decimal mark."""
    if not isinstance(cell, str):
        return True
    text = _normalised(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


class NumberReader:
    """Reads the cells of one file, and gathers what they show about its decimal mark.

    Without a given mark, `1,234` and `1.234` are both read as a little over one for now; `settle`
    then says whether that was right.
    """

    def __init__(self, decimal: str | None, missing: Sequence[str] = ()) -> None:
        self._decimal = decimal
        self._missing = {_normalised(text).casefold() for text in missing}
        self._codes = [code for text in missing if (code := _code(text, decimal)) is not None]
        self._ambiguous: dict[str, str] = {}
        self._decimal_marks: set[str] = set()
        self._group_marks: set[str] = set()

    def read(self, cells: Sequence[Cell], place: Place) -> Array:
        """The cells' values, with NaN for those that say that there is none."""
        if not self._missing:
            with suppress(TypeError, ValueError):
                return self._read_plain(cells, place)  # type: ignore[arg-type]
        texts = [
            self._plain(cell, place, index) if isinstance(cell, str) else "nan"
            for index, cell in enumerate(cells)
        ]
        stored = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], float)
        return self.without_codes(
            np.where(np.isnan(stored), self._read_plain(texts, place), stored)
        )

    def without_codes(self, values: Array) -> Array:
        """`values`, with NaN for the numbers that were given in `missing`."""
        with np.errstate(over="ignore"):
            # A code such as -999.9 has other digits once it has been stored in single precision.
            rounded = np.array(self._codes, dtype=np.float32)
        return np.where(np.isin(values, [*self._codes, *rounded.tolist()]), np.nan, values)

    def settle(self, usual: str | None) -> str | None:
        """The decimal mark with which to read the file again, or None if all was read right.

        `usual` is the mark to assume of a file that shows nothing else.
        """
        marks = self._decimal_marks or ({usual} if usual else set())
        for mark, description in self._ambiguous.items():
            if marks == {mark}:
                continue
            if self._group_marks == {mark} and marks == {_OTHER_MARK[mark]}:
                return _OTHER_MARK[mark]
            raise ValueError(
                f"{description} is ambiguous: {mark!r} may mark decimals or thousands. Pass "
                f'decimal="{mark}" if it marks decimals, or decimal="{_OTHER_MARK[mark]}" if not.'
            )
        return None

    def _read_plain(self, texts: Sequence[str], place: Place) -> Array:
        joined = "\n" + "\n".join(texts) + "\n"
        # float() would take 1_000, and a line end in a cell would hide it from the searches.
        if "_" in joined or not joined.isascii() or joined.count("\n") != len(texts) + 1:
            raise ValueError
        if self._decimal and _OTHER_MARK[self._decimal] in joined:
            raise ValueError
        pointed = joined.replace(",", ".").split("\n")[1:-1] if "," in joined else texts
        values = np.fromiter(map(float, pointed), np.float64, len(texts))
        if self._decimal is None:
            self._observe(joined, place)
        return values

    def _observe(self, joined: str, place: Place) -> None:
        for mark in ".,":
            if mark not in joined:
                continue
            if mark not in self._decimal_marks and _DECIMAL[mark].search(joined):
                self._decimal_marks.add(mark)
            if mark not in self._ambiguous and (found := _AMBIGUOUS[mark].search(joined)):
                where = place(joined.count("\n", 0, found.start()))
                self._ambiguous[mark] = f"{where}: {found.group().strip()!r}"

    def _plain(self, cell: str, place: Place, index: int) -> str:
        """The cell as `_read_plain` takes it."""
        text = cell if _PLAIN.fullmatch(cell) else _normalised(cell)
        if self._missing and text.casefold() in self._missing:
            return "nan"
        group_mark = _OTHER_MARK[self._decimal] if self._decimal else None
        if _PLAIN.fullmatch(text) and not (group_mark and group_mark in text):
            return text
        if _MISSING.fullmatch(text):
            return "nan"
        grouped = _GROUPED.fullmatch(text)
        if grouped and grouped[1] != self._decimal:
            plain = text.replace(grouped[1], "")
            if _PLAIN.fullmatch(plain) and not (group_mark and group_mark in plain):
                if grouped[1] in _OTHER_MARK:
                    self._group_marks.add(grouped[1])
                    self._decimal_marks.add(_OTHER_MARK[grouped[1]])
                # The exponent keeps 1 234,567 from looking ambiguous.
                return plain + "e0"
        raise ValueError(f"{place(index)}: {shortened(cell)!r} is not a number{self._mend(cell)}")

    def _mend(self, cell: str) -> str:
        if is_number(cell):
            return f' with decimal="{self._decimal}". Mend the cell, or the option.'
        if "\ufffd" in cell:
            return ". Its bytes are not understood: pass the file's code page as encoding=."
        if cell.startswith("="):
            return ", but a formula without a result. Open and save the file in a spreadsheet."
        return (
            f". Mend the cell; or pass missing=[{shortened(cell)!r}] if it marks a failed run, or "
            "the row's number in skip=[...] if it is no run."
        )


def _code(text: str, decimal: str | None) -> float | None:
    """The number that an entry of `missing` spells, if any."""
    text = _normalised(text)
    if not _PLAIN.fullmatch(text):
        return None
    if "," in text and _GROUPED.fullmatch(text) and decimal != ",":
        # The comma of 9,999 may mark thousands. Until that is known, only the text is matched.
        return float(text.replace(",", "")) if decimal else None
    return float(text.replace(",", "."))


def shortened(cell: Cell) -> str:
    text = str(cell).strip()
    return text if len(text) <= 40 else text[:37] + "..."


def _normalised(cell: str) -> str:
    if not cell.isascii():
        # Only wide forms and kinds of space: in full, NFKC would turn 10² into 102.
        cell = re.sub(r"[\uff01-\uff5e]|\s", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
        cell = re.sub(r"[\u2212\u2013](?=[\d.,])", "-", cell)
    text = _FORTRAN_EXPONENT.sub("e", cell.strip())
    bare = _BARE_EXPONENT.fullmatch(text)
    return f"{bare[1]}e{bare[2]}" if bare else text
