"""One surrogate in one safetensors file. See docs/formats.md."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pyomo_mlfp._atomic import replacing
from pyomo_mlfp.surrogates.storage.structure import Arrays, decode, encode

VERSION = 1
MAX_BYTES = 8 * 2**30
MAX_HEADER_BYTES = 64 * 2**20
MAX_WIDTH = 1_000_000

_Stored = TypeVar("_Stored")
_KEY = "pyomo_mlfp.surrogate"
# What reading a file can raise where its parts do not fit together.
_FAULTS = (
    *(ValueError, TypeError, LookupError, AttributeError),
    *(ArithmeticError, RecursionError, MemoryError),
)


def write_file(surrogate: Any, path: str | os.PathLike[str]) -> None:
    """Write the file whole, or not at all."""
    import safetensors.numpy

    arrays: Arrays = {}
    structure = encode(surrogate, arrays)
    record = {"version": VERSION, "sha256": _digest(structure, arrays), "surrogate": structure}
    content = safetensors.numpy.save(arrays, {_KEY: json.dumps(record, separators=(",", ":"))})
    _check_size(Path(path), len(content), int.from_bytes(content[:8], "little"))
    with replacing(path) as file:
        file.write(content)


def read_file(path: str | os.PathLike[str], cls: type[_Stored]) -> _Stored:
    """The surrogate in a file, which must be of the class `cls`."""
    _check_start(Path(path))
    from safetensors import SafetensorError

    try:
        record, arrays = _read(Path(path))
        surrogate = None if record is None else _rebuilt(record, arrays, cls)
    except NotImplementedError as error:
        raise ValueError(
            f"{path} comes from a newer pyomo_mlfp: it holds {error}. "
            "Upgrade with: pip install --upgrade pyomo_mlfp"
        ) from None
    except (SafetensorError, *_FAULTS) as error:
        raise _damaged(path, str(error)) from error
    if surrogate is None:
        raise _foreign(path)
    return surrogate


def is_stored(path: Path) -> bool:
    """Whether a file starts as safetensors does: with an 8-byte length, then JSON."""
    with path.open("rb") as file:
        return file.read(9)[5:] == b"\0\0\0{"


def _check_start(path: Path) -> None:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Give the path that was given to save.")
    with path.open("rb") as file:
        start = file.read(9)
    if len(start) < 9:
        raise _damaged(path, f"it has only {len(start)} bytes")
    if not is_stored(path):
        raise _foreign(path)
    size, header = path.stat().st_size, int.from_bytes(start[:8], "little")
    if 8 + header > size:
        raise _damaged(path, f"its header claims {header:,} bytes, but the file has {size:,}")
    _check_size(path, size, header)


def _check_size(path: Path, size: int, header: int) -> None:
    if size > MAX_BYTES or header > MAX_HEADER_BYTES:
        raise ValueError(
            f"{path} is too large for a stored surrogate: {size:,} bytes with a header of "
            f"{header:,}, where the limits are {MAX_BYTES:,} and {MAX_HEADER_BYTES:,}."
        )


def _read(path: Path) -> tuple[Any, Arrays]:
    from safetensors import safe_open

    with safe_open(path, framework="np") as file:
        text = (file.metadata() or {}).get(_KEY)
        if text is None:
            return None, {}
        record = json.loads(text)
        if record["version"] > VERSION:
            raise NotImplementedError(f"format version {record['version']}, not {VERSION}")
        # Copied, so that the surrogate outlives the file.
        return record, {name: np.array(file.get_tensor(name)) for name in file.offset_keys()}


def _rebuilt(record: Any, arrays: Arrays, cls: type) -> Any:
    if record["version"] != VERSION or record["sha256"] != _digest(record["surrogate"], arrays):
        raise ValueError("its contents do not match their checksum")
    surrogate = decode(record["surrogate"], arrays)
    if not issubclass(type(surrogate), cls):
        raise ValueError("it holds no surrogate")
    widths = surrogate.n_inputs, surrogate.n_outputs
    if not all(0 < width <= MAX_WIDTH for width in widths):
        raise ValueError(f"it claims {widths} inputs and outputs; the limit is {MAX_WIDTH:,} each")
    with np.errstate(all="ignore"):
        if surrogate.predictor.predict(np.ones((2, widths[0]))).shape != (2, widths[1]):
            raise ValueError("its parts do not fit together")
    return surrogate


def _digest(structure: Any, arrays: Arrays) -> str:
    digest = hashlib.sha256(json.dumps(structure, separators=(",", ":")).encode("ascii"))
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.dtype.kind}{list(array.shape)}".encode())
        digest.update(array.reshape(-1).data)
    return digest.hexdigest()


def _damaged(path: str | os.PathLike[str], reason: str) -> ValueError:
    return ValueError(
        f"{path} is truncated or damaged: {reason}. Copy it again, or save the surrogate anew."
    )


def _foreign(path: str | os.PathLike[str]) -> ValueError:
    return ValueError(
        f"{path} is not a file that Surrogate.save wrote. Give an ONNX file to as_surrogate; "
        "load any other model with its own library, and give as_surrogate the result."
    )
