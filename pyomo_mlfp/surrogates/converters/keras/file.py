"""Read a `.keras` file as data: without Keras, and without running or importing anything in it."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp._extras import require
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.keras.graph import input_shapes, translate
from pyomo_mlfp.surrogates.surrogate import Surrogate

h5py = require("h5py", extra="keras", purpose="Reading a .keras file")

MAX_BYTES = 2**30
MAX_CONFIG_BYTES = 16 * 2**20

# What reading can raise where the file's parts do not fit together.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(json.JSONDecodeError, UnicodeError, LookupError, TypeError, AttributeError, OverflowError),
)


def convert_file(path: Path, request: Request) -> Conversion:
    """The model in the file. There is no prediction to compare with, so nothing is guessed."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit for Keras files, {MAX_BYTES:,} bytes.")
    content = io.BytesIO(path.read_bytes())
    try:
        with zipfile.ZipFile(content) as archive:
            description = json.loads(_member(archive, "config.json", MAX_CONFIG_BYTES))
            stored = _member(archive, "model.weights.h5", MAX_BYTES)
        with h5py.File(io.BytesIO(stored), "r") as file:
            weights = _StoredWeights(_arrays(file, len(stored)), "")
        predictor = translate(description, weights, input_shapes(description, request))
    except NotImplementedError as error:
        raise ValueError(
            f"Cannot convert {path}: {error}. If you trust the file, set KERAS_BACKEND=torch and "
            "pass keras.saving.load_model(path) instead of the path."
        ) from error
    except _DAMAGE as error:
        raise ValueError(
            f"{path} is not a .keras file with its weights, or is damaged ({error!r}). Write it "
            'again with model.save("name.keras"), or pass the model itself.'
        ) from error
    except ValueError as error:
        raise ValueError(f"Cannot convert {path}: {error}.") from error
    return Conversion(Surrogate(predictor))


def _member(archive: zipfile.ZipFile, name: str, limit: int) -> bytes:
    with archive.open(name) as member:
        size = archive.getinfo(name).file_size
        if size > limit:
            raise ValueError(f"its {name} has {size:,} bytes, and the limit is {limit:,}")
        return member.read(size)


def _arrays(file: Any, n_bytes: int) -> dict[str, Array]:
    """The layers' arrays by their paths. `visititems` follows no link to another file."""
    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({name.replace("\\", "/"): item}))
    tables = {
        name: item
        for name, item in found.items()
        if isinstance(item, h5py.Dataset) and name.startswith("layers/") and "seed_" not in name
    }
    for name, table in tables.items():
        if table.is_virtual or table.external or table.id.get_create_plist().get_nfilters():
            raise ValueError(f"its weights {name!r} are compressed, or lie in another file")
        if table.dtype.kind not in "fi":
            raise NotImplementedError(f"its weights {name!r} are of the type {table.dtype}")
    if sum(table.nbytes for table in tables.values()) > n_bytes:
        raise ValueError("its weights claim more numbers than it holds")
    return {name: np.array(table[()], dtype=np.float64) for name, table in tables.items()}


class _StoredWeights:
    def __init__(self, arrays: dict[str, Array], path: str) -> None:
        self._arrays, self._path = arrays, path

    def of_layer(self, name: str, stored_name: str) -> "_StoredWeights":
        return _StoredWeights(self._arrays, f"{self._path}layers/{stored_name}/")

    def arrays(self) -> list[Array]:
        # A recurrent layer's weights belong to its cell.
        own: list[Array] = []
        for folder in (f"{self._path}vars", f"{self._path}cell/vars"):
            while f"{folder}/{len(own)}" in self._arrays:
                own.append(self._arrays[f"{folder}/{len(own)}"])
        return own
