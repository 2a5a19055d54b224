"""Progress bars for long work."""

import sys
from typing import Any


def on_terminal() -> bool:
    """Whether a person sees the standard error, which is None in a program without a console."""
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False


def progress_bar(total: int, description: str, unit: str) -> Any:
    """A tqdm bar that shows only on a terminal, and only once the work has taken a second."""
    from tqdm import tqdm

    hidden = not on_terminal()
    return tqdm(total=total, desc=description, unit=unit, disable=hidden, delay=1.0, leave=False)
