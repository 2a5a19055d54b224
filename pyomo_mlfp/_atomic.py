"""Files that are written whole or not at all."""

import os
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file beside `path`, which takes its place if the block ends without an error.

    It has the permissions of the file that it replaces, and its owner and group where allowed.
    """
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path}: there is no folder {target.parent}.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot save as {path}, which is not a file. Give the name of a file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        old = target.stat() if target.exists() else None
        # The draft of a private file is private from the start.
        opener = partial(os.open, mode=0o666 if old is None else 0o600)
        with open(draft, "xb", opener=opener) as file:
            yield file
            flush_to_disk(file)
        if old is not None:
            _copy_access(old, draft)
        os.replace(draft, target)
        sync_folder(target.parent)
    finally:
        draft.unlink(missing_ok=True)


def flush_to_disk(file: BinaryIO) -> None:
    """Return once what was written to `file` would survive a power cut."""
    file.flush()
    if sys.platform != "win32":
        import fcntl

        # macOS's fsync leaves the data in the drive's cache. Some file systems refuse this too.
        if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
            with suppress(OSError):
                fcntl.fcntl(file.fileno(), full_sync)
                return
    os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Put a folder's new entries on the disk, where the system can open a folder for that."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _copy_access(old: os.stat_result, path: Path) -> None:
    if sys.platform != "win32":
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    # File systems such as FAT have no permissions to set.
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))
