"""Where the studies keep their results, so that an interrupted run goes on where it stopped."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from examples.paper.tables import Finding, Report

_VERSION = 1


class Notebook:
    """A folder of figures, and `results.jsonl` with a line for each finished study."""

    def __init__(self, folder: Path, *, small: bool) -> None:
        self.small = small
        self.folder = folder / "small" if small else folder
        self.folder.mkdir(parents=True, exist_ok=True)
        self._path = self.folder / "results.jsonl"
        self._entries = dict(self._read())

    def once(self, name: str, study: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """What `study` returns, as JSON gives it back, with the `cpu_seconds` that it took.

        It runs only if no result of this name is on file. So the name should hold all that
        tells it from other studies: "12/refine/budget 200/seed 3".
        """
        if name not in self._entries:
            print(f"  {name}", flush=True)
            started = time.process_time()
            result = study()
            self._write(name, {"cpu_seconds": time.process_time() - started} | result)
        return self._entries[name]

    @contextmanager
    def figure(self, name: str, rows: int = 1, columns: int = 1) -> Iterator[Any]:
        """Axes to draw on, as `subplots` returns them; afterwards they are saved as name.png."""
        figure = Figure(figsize=(4.2 * columns, 3.4 * rows), layout="constrained")
        yield figure.subplots(rows, columns)
        figure.savefig(self.folder / f"{name}.png", dpi=90)

    def file_report(self, number: int, report: Report) -> None:
        self._write(f"report/{number}", asdict(report))

    def reports(self) -> dict[int, Report]:
        """The latest report of every example, those of earlier runs included."""
        return {
            int(name.removeprefix("report/")): Report(
                [Finding(**finding) for finding in entry["findings"]], entry["tables"]
            )
            for name, entry in self._entries.items()
            if name.startswith("report/")
        }

    def _read(self) -> Iterator[tuple[str, dict[str, Any]]]:
        if not self._path.exists():
            return
        for line in self._path.read_text(encoding="utf-8").splitlines():
            try:
                entry = json.loads(line)
            except json.JSONDecodeError:  # cut short by an interruption; that study runs again
                continue
            if not isinstance(entry, dict) or entry.get("version") != _VERSION:
                raise ValueError(f"{self._path} is in another format. Choose another --output.")
            yield entry["name"], entry["result"]

    def _write(self, name: str, result: dict[str, Any]) -> None:
        entry = {"version": _VERSION, "name": name, "result": result}
        line = json.dumps(entry, default=lambda array: array.tolist())
        with self._path.open("a", encoding="utf-8") as file:
            # The line break comes first, so that it also ends a line that was cut short.
            file.write(f"\n{line}")
        self._entries[name] = json.loads(line)["result"]
