"""Reading what IPOPT prints."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pyomo_mlfp.solvers.backend import Log


@contextmanager
def forwarded_output(
    solver: Any, log: Log | None, own_file: str | None = None
) -> Iterator[Callable[[], None]]:
    """Yield a function that passes new lines on to `log`; close the solver at the end.

    The output goes through a file. A captured pipe can fill up and hang, since IPOPT keeps the
    interpreter's lock while it prints.
    """
    if log is None:
        try:
            yield lambda: None
        finally:
            solver.close()
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(own_file or Path(folder, "ipopt.log"))
        solver.add_option("output_file", str(path))
        position = 0

        def forward() -> None:
            nonlocal position
            if path.exists():
                with path.open("rb") as file:
                    file.seek(position)
                    lines, end, _ = file.read().rpartition(b"\n")
                position += len(lines + end)
                for line in (lines + end).decode(errors="replace").splitlines():
                    log(line)

        try:
            yield forward
        finally:
            solver.close()
            forward()
