"""Find the row of headings, and the wanted columns in it."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from pyomo_mlfp.training.files.cells import is_number, shortened
from pyomo_mlfp.training.files.options import Cell, ReadOptions, Row
from pyomo_mlfp.training.files.stored import Marker, marker_in, unescaped


@dataclass(frozen=True)
class Source:
    """How messages name a file, and its rows."""

    name: str
    row_word: str

    def at(self, number: int) -> str:
        return f"{self.name}, {self.row_word} {number}"


@dataclass(frozen=True)
class Header:
    """The row of headings (number 0 if there is none), and the positions of the wanted columns."""

    number: int
    cells: Sequence[Cell]
    positions: tuple[int, ...]
    names: tuple[str, ...]
    n_inputs: int
    marker: Marker | None


def folded(text: str) -> str:
    """What is left of a name without its letter case, spaces, underscores and quotes.

    A leading `#` goes too, since numpy and many simulators write the header as a comment.
    """
    return re.sub(r"^#|[\s_\"\ufeff]+", "", unicodedata.normalize("NFKC", text).casefold())


def find_header(rows: Iterable[Row], options: ReadOptions, source: Source) -> Header | None:
    """The last row above the data that has all the headings. A title may list them too."""
    if options.names and not options.headings:
        positions = locate([], options, source.name)
        return Header(0, [], positions, options.names, len(options.inputs), None)
    wanted = {folded(heading) for heading in options.headings.values()}
    found: Row | None = None
    for number, cells in rows:
        marker = marker_in(cells, source.name)
        if marker and not options.names:
            return _stored_header(number, cells, marker, source)
        if wanted and wanted <= set(map(folded, _headings(cells, marker))):
            found = number, cells
        elif found and any(map(is_number, cells)):
            break
    if found is None:
        return None
    number, cells = found
    marker = marker_in(cells, source.name)
    positions = locate(_headings(cells, marker), options, source.at(number))
    return Header(number, cells, positions, options.names, len(options.inputs), marker)


def locate(headings: Sequence[str], options: ReadOptions, where: str) -> tuple[int, ...]:
    """The position of each name. An exact heading wins over one in other letter case."""
    alike = defaultdict(list)
    for position, heading in enumerate(headings):
        alike[folded(heading)].append(position)
    wanted = options.headings
    if any(folded(heading) not in alike for heading in wanted.values()):
        raise ValueError(_absence(headings, options, where))

    names_at: dict[int, str] = {}
    for name in options.names:
        if name in wanted:
            position = _only(name, wanted[name], alike[folded(wanted[name])], headings, where)
        else:
            position = int(options.columns[name]) - 1
        if headings and position >= len(headings):
            raise ValueError(
                f"{where} has {len(headings)} columns, but columns= places {name!r} in column "
                f"{position + 1}. Count the columns from 1."
            )
        if position in names_at:
            raise ValueError(
                f"{where}: both {names_at[position]!r} and {name!r} would be read from column "
                f"{position + 1}. Say where each is, as in columns={{{name!r}: number}}."
            )
        names_at[position] = name
    return tuple(names_at)


def no_header(rows: Iterable[Row], options: ReadOptions, source: Source) -> ValueError:
    """The error for a file without the headings, told of its most likely row of headings."""
    wanted = {folded(heading) for heading in options.headings.values()}

    def likeness(row: Row) -> tuple[int, int]:
        texts = [folded(str(cell)) for cell in row[1] if not is_number(cell)]
        return len(wanted.intersection(texts)), sum(text[:1].isalpha() for text in texts)

    best = max(rows, key=likeness, default=None)
    if best is None or likeness(best) == (0, 0):
        return ValueError(
            f"{source.name} is empty or has no row of headings. For a file of numbers alone, say "
            "where each input and output is, as in columns={'T': 1, 'yield': 2}."
        )
    headings = _headings(best[1], None)
    if not options.names:
        return ValueError(
            f"{source.name} does not say which columns are inputs. Pass inputs=[...] and "
            f"outputs=[...]. Its columns are {_listed(headings)}."
        )
    return ValueError(_absence(headings, options, source.at(best[0])))


def _headings(cells: Sequence[Cell], marker: Marker | None) -> list[str]:
    return [unescaped(str(cell)) if marker else str(cell) for cell in cells]


def _only(name: str, heading: str, alike: list[int], headings: Sequence[str], where: str) -> int:
    matches = [i for i in alike if headings[i].strip() == heading.strip()] or alike
    if len(matches) > 1:
        numbers = " and ".join(str(position + 1) for position in matches[:5])
        raise ValueError(
            f"{where}: columns {numbers} are each named {heading!r}, or nearly so. Say which is "
            f"meant, as in columns={{{name!r}: {matches[0] + 1}}}."
        )
    return matches[0]


def _stored_header(number: int, cells: Sequence[Cell], marker: Marker, source: Source) -> Header:
    count = marker.n_inputs + marker.n_outputs
    if marker.position != count or not (marker.n_inputs and marker.n_outputs):
        raise ValueError(
            f"{source.at(number)} claims {marker.n_inputs} inputs and {marker.n_outputs} outputs, "
            f"but has {marker.position} columns for them. If columns were added or removed, "
            "pass inputs=[...] and outputs=[...]."
        )
    names = tuple(_headings(cells[:count], marker))
    return Header(number, cells, tuple(range(count)), names, marker.n_inputs, marker)


def _absence(headings: Sequence[str], options: ReadOptions, where: str) -> str:
    present = {folded(heading)[:200]: heading for heading in headings if heading.strip()}
    absent = [(name, h) for name, h in options.headings.items() if folded(h)[:200] not in present]
    parts = []
    for _, heading in absent[:5]:
        key = folded(heading)
        near = difflib.get_close_matches(key, present)
        near += [other for other in present if other.startswith(key) and other not in near]
        hint = f" (near matches: {_listed([present[other] for other in near[:3]])})"
        parts.append(f"{heading!r}{hint if near else ''}")
    more = f", nor {len(absent) - 5} more" if len(absent) > 5 else ""
    example = absent[0][0] if absent else options.names[0]
    return (
        f"{where} has no column {', nor '.join(parts)}{more}. Its columns are {_listed(headings)}. "
        f"Use these names, or say where one is, as in columns={{{example!r}: 'its heading'}}."
    )


def _listed(headings: Sequence[str]) -> str:
    names = [repr(shortened(heading)) for heading in headings if heading.strip()]
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
