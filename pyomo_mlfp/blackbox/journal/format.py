"""The lines of a journal: one JSON object each, a header and then searches and runs."""

import json
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.blackbox.failure_codes import screened
from pyomo_mlfp.blackbox.runs import Call, Run, Runs
from pyomo_mlfp.training.dataset import Dataset

FORMAT = "pyomo_mlfp journal"
VERSION = 1
MAX_BYTES = 256 * 2**20
MAX_LINE_LENGTH = 4 * 2**20
_MAX_ERROR_LENGTH = 2000


@dataclass
class Contents:
    """What a journal holds. Its last search began after `n_earlier` runs, with `seed`."""

    header: dict[str, Any] | None = None
    runs: list[Run] = field(default_factory=list)
    n_prior_runs: int = 0
    seed: int | None = None
    asynchronous: bool = False
    # The user's design by name. Journals of the first release do not say whether there was one.
    start: dict[str, float] | None = None
    records_start: bool = False
    # The whole lines, without a torn last one.
    lines: list[str] = field(default_factory=list)


def header_line(identity: dict[str, Any]) -> str:
    return json.dumps({"format": FORMAT, "version": VERSION, **identity})


def search_line(settings: dict[str, Any]) -> str:
    return json.dumps({"search": settings})


def run_line(run: Run) -> str:
    call = run.call
    record: dict[str, Any] = {"black_box": call.black_box, "inputs": call.inputs.tolist()}
    if run.outputs is None:
        record["error"] = (run.error or "")[:_MAX_ERROR_LENGTH]
    else:
        record["outputs"] = run.outputs.tolist()
    if call.design is not None:
        record["design"] = call.design
    if run.step is not None:
        record |= {"step": run.step, "lookahead": run.lookahead}
    return json.dumps(record)


def read_journal(path: str | os.PathLike[str], black_box: str | None = None) -> Dataset:
    """The runs in a journal as a `Dataset`, to look at, to fit, or to pass as `data=`.

    The file is not changed, and may still be growing.

    Args:
        path: The journal.
        black_box: The name of a block, where the journal holds several.

    Examples:
        >>> import pyomo.environ as pyo, pyomo_mlfp as mlfp
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.plant = mlfp.BlackBoxBlock(lambda x: x[0] ** 2, inputs=[m.x], outputs=["y"])
        >>> data = mlfp.sample(m.plant, 5, "lhs", journal="runs.jsonl")
        >>> len(mlfp.read_journal("runs.jsonl"))
        5
    """
    contents = read_contents(Path(path))
    if contents.header is None:
        raise ValueError(f"The journal {path} is empty. It is filled by sample or optimize.")
    boxes = contents.header["black_boxes"]
    if black_box is None and len(boxes) == 1:
        (black_box,) = boxes
    if black_box not in boxes:
        raise ValueError(
            f"The journal {path} holds the black boxes {list(boxes)}. Name one with black_box=."
        )
    runs = screened([run for run in contents.runs if run.call.black_box == black_box])
    return Runs.from_runs(runs, boxes[black_box]["inputs"], boxes[black_box]["outputs"])


def read_contents(path: Path) -> Contents:
    """Parse a journal. Only its last line may be torn; other damage is an error."""
    contents = Contents()
    *whole, last = _text(path).split("\n")
    for number, line in enumerate([*whole, last], start=1):
        if not line.strip():
            continue
        record = _parsed(line)
        if record is None and number > len(whole) and _could_be_torn(line, contents):
            break
        if contents.header is None:
            contents.header = _checked_header(record, path)
        else:
            try:
                _add(record, contents, contents.header["black_boxes"])
            except ValueError as error:
                raise ValueError(
                    f"Line {number} of the journal {path} is damaged: {error}. Mend or delete that "
                    "line; the other runs will be kept."
                ) from None
        contents.lines.append(line.strip())
    return contents


def _text(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise ValueError(f"The journal {path} is not a file. Give a name such as runs.jsonl.")
    with path.open("rb") as file:
        content = file.read(min(path.stat().st_size, MAX_BYTES) + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(
            f"The journal {path} is larger than the limit of {MAX_BYTES // 2**20} MB. Check the "
            "path, or split the file and give each part the first line."
        )
    # An editor may have saved it as UTF-16. A power cut leaves zero bytes at the end.
    encoding = json.detect_encoding(content) if content.strip(b"\0") else "utf-8"
    text = content.decode(encoding, errors="replace").rstrip("\0\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _parsed(line: str) -> dict[str, Any] | None:
    try:
        record = json.loads(line) if len(line) <= MAX_LINE_LENGTH else None
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None


def _could_be_torn(line: str, contents: Contents) -> bool:
    # Somebody's one-line file must not pass for a torn header, and be overwritten.
    opening = json.dumps({"format": FORMAT})[:-1]
    return contents.header is not None or line.startswith(opening) or opening.startswith(line)


def _checked_header(record: dict[str, Any] | None, path: Path) -> dict[str, Any]:
    if record is None or record.get("format") != FORMAT or type(record.get("version")) is not int:
        raise ValueError(
            f"{path} is not a journal: its first line is not a journal's header. Give a new path "
            "or that of a journal. To start from a table of runs, pass a Dataset as data=."
        )
    if record["version"] != VERSION:
        raise ValueError(
            f"The journal {path} has version {record['version']}, but this pyomo_mlfp reads "
            f"version {VERSION}. Upgrade pyomo_mlfp."
        )
    boxes = record.get("black_boxes")
    if not (isinstance(boxes, dict) and boxes and all(map(_describes_a_box, boxes.values()))):
        raise ValueError(
            f"The first line of the journal {path} is damaged: it does not name the inputs and "
            "outputs of each black box. Copy that line from a new journal of the same model."
        )
    return record


def _describes_a_box(box: Any) -> bool:
    return isinstance(box, dict) and all(
        isinstance(names := box.get(role), list) and names and all(type(n) is str for n in names)
        for role in ("inputs", "outputs")
    )


def _add(record: dict[str, Any] | None, contents: Contents, boxes: dict[str, Any]) -> None:
    if record is None:
        raise ValueError(f"it is not a JSON object of at most {MAX_LINE_LENGTH // 2**20} MB")
    if "search" in record:
        _add_search(record["search"], contents)
        return
    name, step, lookahead = record.get("black_box"), record.get("step"), record.get("lookahead", 0)
    if not isinstance(name, str) or name not in boxes:
        raise ValueError(f"it names none of the black boxes {list(boxes)}")
    if not all(type(count) is int and count >= 0 for count in (step or 0, lookahead)):
        raise ValueError("its step or its lookahead is not a whole number")
    design = _named_numbers(record.get("design"), "design")
    call = Call(name, _numbers(record.get("inputs"), len(boxes[name]["inputs"]), "inputs"), design)
    if "outputs" not in record and isinstance(record.get("error"), str):
        contents.runs.append(Run(call, None, record["error"], step, lookahead))
    else:
        outputs = _numbers(record.get("outputs"), len(boxes[name]["outputs"]), "outputs")
        contents.runs.append(Run(call, outputs, None, step, lookahead))


def _add_search(search: Any, contents: Contents) -> None:
    seed = search.get("seed") if isinstance(search, dict) else None
    if type(seed) is not int or seed < 0:
        raise ValueError("its search has no whole number as a seed")
    contents.seed, contents.n_prior_runs = seed, len(contents.runs)
    contents.asynchronous = search.get("asynchronous") is True
    contents.start = _named_numbers(search.get("start"), "start")
    contents.records_start = "start" in search


def _named_numbers(named: Any, role: str) -> dict[str, float] | None:
    if named is None:
        return None
    if not isinstance(named, dict):
        raise ValueError(f"its {role} is not an object")
    values = _numbers(list(named.values()), len(named), f"{role} values")
    return dict(zip(named, values.tolist(), strict=True))


def _numbers(values: Any, count: int, role: str) -> Array:
    if isinstance(values, list) and len(values) == count and all(map(_is_finite, values)):
        return np.array(values, dtype=np.float64)
    raise ValueError(f"its {role} are not {count} finite numbers")


def _is_finite(value: Any) -> bool:
    return (
        math.isfinite(value) if type(value) is float else type(value) is int and abs(value) < 1e308
    )
