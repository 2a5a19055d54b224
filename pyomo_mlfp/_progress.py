"""Progress bars for long work."""

from typing import Any


def progress_bar(total: int, description: str, unit: str) -> Any:
    """A tqdm bar that shows only on a terminal, and only once the work has taken a second."""
    from tqdm import tqdm

    return tqdm(total=total, desc=description, unit=unit, disable=None, delay=1.0, leave=False)
