"""The files and folders that IDAES's surrogates save. No text in them is run."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request
from pyomo_mlfp.surrogates.converters.idaes.labels import from_alamo, from_network, labelled
from pyomo_mlfp.surrogates.converters.idaes.pysmo import from_pysmo

MAX_BYTES = 2**30
_KERAS_INFO, _ONNX_INFO = "idaes_info.json", "_idaes_info.json"


def convert_json(path: Path, request: Request) -> Conversion:
    """An ALAMO or PySMO surrogate, or the description that lies beside a Keras or ONNX model."""
    saved = _read(path)
    if not isinstance(saved, dict) or "input_labels" not in saved:
        raise ValueError(
            f"{path} is not a surrogate that IDAES saved, which is the only JSON that is read. "
            "Load any other model with its own library, and give as_surrogate the result."
        )
    is_network = not {"surrogate", "model_encoding"} & set(saved)
    network = _network_beside(path) if is_network else None
    with _refusing_damage(path):
        if network:
            surrogate = from_network(network, saved)
        elif "surrogate" in saved:
            surrogate = from_alamo(saved["surrogate"], saved)
        else:
            models = [saved["model_encoding"][label]["attr"] for label in saved["output_labels"]]
            surrogate = labelled(from_pysmo(models, len(saved["input_labels"])), saved)
        with np.errstate(all="ignore"):
            surrogate.predictor.predict(np.ones((1, surrogate.n_inputs)))
    return Conversion(surrogate)


def convert_folder(folder: Path, request: Request) -> Conversion | None:
    """The folder that `save_to_folder` wrote."""
    found = sorted(folder.glob(f"*{_KERAS_INFO}"))
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise ValueError(f"{folder} holds several surrogates. Give the path of one of {names}.")
    return convert_json(found[0], request) if found else None


def _network_beside(info: Path) -> Path:
    if info.name.endswith(_ONNX_INFO):
        wanted = info.name.removesuffix(_ONNX_INFO) + ".onnx"
        found = [path for path in [info.with_name(wanted)] if path.is_file()]
    else:
        wanted, found = ".keras", sorted(info.parent.glob("*.keras"))
    if len(found) != 1:
        raise ValueError(
            f"{info} holds only the labels and scalers of a network, and {len(found)} {wanted} "
            "files lie beside it. Keep exactly that one model in its folder."
        )
    return found[0]


def _read(path: Path) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of {MAX_BYTES // 2**30} GiB.")
    with _refusing_damage(path):
        # From bytes, json finds a byte-order mark and UTF-16 by itself.
        return json.loads(path.read_bytes())


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} cannot be read as one of IDAES's surrogates: {cause}. If the file is damaged, "
            "save the surrogate again."
        ) from error
