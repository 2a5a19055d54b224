"""What an example reports, and how that becomes Markdown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Finding:
    """A row of the table that all examples share."""

    method: str
    # The true function's value at our answer, and its calls; with several seeds, the medians.
    objective: float
    calls: float
    # The true problem's optimum.
    optimum: float
    # The paper's figure, in words: "-3.86 from 200 calls".
    paper: str
    # The seeds, the constraints, and wherever we fall short.
    remark: str = ""


@dataclass(frozen=True)
class Report:
    findings: list[Finding]
    # Tables of the example's own, by title. Each row maps the column's heading to its cell.
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)


def render(reports: Mapping[int, Report]) -> str:
    numbers = sorted(reports)
    shared = [
        {
            "example": number,
            "method": finding.method,
            "true objective": finding.objective,
            "calls": finding.calls,
            "optimum": finding.optimum,
            "paper": finding.paper,
            "remark": finding.remark,
        }
        for number in numbers
        for finding in reports[number].findings
    ]
    sections = ["# The paper's examples", _table(shared)]
    for number in numbers:
        for title, rows in reports[number].tables.items():
            sections += [f"## Example {number}: {title}", _table(rows)]
    return "\n\n".join(sections) + "\n"


def _table(rows: Sequence[Mapping[str, Any]]) -> str:
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    lines = [headings, ["---"] * len(headings)]
    lines += [[_cell(row.get(heading)) for heading in headings] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else str(value).replace("|", r"\|")
