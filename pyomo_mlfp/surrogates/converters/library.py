"""How a folder of `converters` declares what it converts, and the search for its converter."""

import pkgutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Library:
    """What a folder converts. Its `__init__.py` sets `LIBRARY` to one, and imports nothing else.

    Converters are named as "module.function" within the folder, and imported on first use. Each
    takes the model or the path and a `Request`, and returns a `Conversion`.

    Attributes:
        models: What the folder takes, in words, for error messages.
        classes: The converter for each "package.Class", where "package" is the top-level one.
            A model goes to the converter of its nearest base class, also inside a pipeline.
        files: The converter for each lower-case suffix; "/" is a folder and "*" any other file.
            It returns None for a file that is another library's.
    """

    models: str
    classes: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)


@cache
def libraries() -> dict[str, Library]:
    """Each folder's declaration, by the folder's name."""
    names = [
        found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]) if found.ispkg
    ]
    folders = {name: import_module(f"{__package__}.{name}") for name in names}
    return {name: folder.LIBRARY for name, folder in folders.items() if hasattr(folder, "LIBRARY")}


def converter_name(model: Any) -> str | None:
    """The "folder.module.function" that converts `model`, or None."""
    for cls in type(model).__mro__:
        key = f"{cls.__module__.partition('.')[0]}.{cls.__name__}"
        for folder, library in libraries().items():
            if key in library.classes:
                return f"{folder}.{library.classes[key]}"
    return None


def file_converter_names(path: Path) -> Iterator[str]:
    """The converters to try on a file or a folder, in order."""
    for key in ["/"] if path.is_dir() else [path.suffix.lower(), "*"]:
        for folder, library in libraries().items():
            if key in library.files:
                yield f"{folder}.{library.files[key]}"


def imported(name: str) -> Callable[..., Any]:
    """The function "folder.module.function"."""
    module, _, function = name.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), function)
