"""The file that keeps each run from the moment it ends."""

import math
import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._atomic import flush_to_disk, replacing, sync_folder
from pyomo_mlfp.blackbox.journal.format import Contents, header_line, read_contents
from pyomo_mlfp.blackbox.problem import BlackBox
from pyomo_mlfp.nlp.problem import Problem


class Journal:
    """A journal of one problem, opened to be continued. No handle is held between writes."""

    def __init__(self, path: str | os.PathLike[str], identity: dict[str, Any]) -> None:
        # Absolute, since simulators change the working directory.
        self.path = Path(path).expanduser().resolve()
        self.contents = read_contents(self.path) if self.path.exists() else Contents()
        if self.contents.header is not None:
            _refuse_another_problem(self.path, self.contents.header, identity)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._tidy(_encoded(self.contents.lines))
        self._size = self.path.stat().st_size
        if self.contents.header is None:
            self.append([header_line(identity)])
            sync_folder(self.path.parent)

    def append(self, lines: Iterable[str]) -> None:
        """Add lines, and return once they are on the disk."""
        content = _encoded(lines)
        expected = self._size + len(content)
        with self.path.open("ab") as file:
            file.write(content)
            flush_to_disk(file)
            self._size = os.fstat(file.fileno()).st_size
        if self._size != expected:
            raise RuntimeError(
                f"Something else has changed the journal {self.path} since this search opened it. "
                "Stop the other search, or give each its own journal; then call again to resume."
            )

    def _tidy(self, wanted: bytes) -> None:
        """Leave whole lines only, in the encoding that new ones will have."""
        with self.path.open("ab+") as file:
            file.seek(0)
            found = file.read()
        if found.startswith(wanted):
            if found != wanted:
                os.truncate(self.path, len(wanted))
            return
        with replacing(self.path) as file:
            file.write(wanted)


def identity_of(nlp: Problem, boxes: Sequence[BlackBox]) -> dict[str, Any]:
    """What identifies a problem: its names, and checksums that ignore the order of components."""
    weights = np.array([zlib.crc32(name.encode()) / 2**32 for name in nlp.variable_names])
    probe = np.where(nlp.lower == nlp.upper, nlp.lower, 0.25 + weights / 2)
    objective, rows = nlp.algebra.values(probe)
    lower, upper = nlp.constraint_lower, nlp.constraint_upper
    with np.errstate(invalid="ignore"):
        gaps = np.r_[rows - lower, upper - rows]
    return {
        "black_boxes": {
            box.name: {
                "inputs": [str(name) for name in box.input_names],
                "outputs": [str(name) for name in box.output_names],
            }
            for box in boxes
        },
        "checksums": {
            "bounds": _checksum(np.r_[nlp.lower, nlp.upper], np.r_[1 + weights, 3 + weights]),
            "objective": _checksum(np.array([objective]), 1.0),
            "constraints": _checksum(gaps - 0.5, 1.0),
        },
    }


def _checksum(values: Array, weights: Array | float) -> float:
    # arcsinh keeps a huge value from hiding a change in a small one.
    return math.fsum(weights * np.arcsinh(np.where(np.isfinite(values), values, -0.123)))


def _refuse_another_problem(path: Path, header: dict[str, Any], identity: dict[str, Any]) -> None:
    if header["black_boxes"] != identity["black_boxes"]:
        raise ValueError(
            f"The journal {path} belongs to another problem: it holds runs of "
            f"{header['black_boxes']}, but this model has {identity['black_boxes']}. "
            "Give this problem a journal of its own."
        )
    stored = header["checksums"] if isinstance(header.get("checksums"), dict) else {}
    changed = [
        part
        for part, value in identity["checksums"].items()
        if not isinstance(stored.get(part), int | float)
        or not value - 1e-10 <= stored[part] <= value + 1e-10
    ]
    if changed:
        raise ValueError(
            f"The journal {path} belongs to another problem: the model differs in its "
            f"{' and '.join(changed)}, or in a fixed value there. Give this problem a journal of "
            "its own. If the simulator is the same, pass the old runs as data=read_journal(path)."
        )


def _encoded(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode("utf-8")
