"""What all of IDAES's surrogates have beside the model: labels, bounds, and perhaps scalers.

These come as one dict, in the form in which IDAES saves them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.converters.conversion import Request
from pyomo_mlfp.surrogates.converters.idaes.formulas import from_formulas
from pyomo_mlfp.surrogates.converters.registry import convert
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.transforms.affine import Scaling

Info = Mapping[str, Any]


def labelled(predictor: Predictor, info: Info) -> Surrogate:
    """The surrogate with IDAES's labels as its names, and the input bounds as its domain."""
    inputs, outputs = (tuple(map(str, info[key])) for key in ("input_labels", "output_labels"))
    domain = None
    if bounds := info.get("input_bounds"):
        box = np.array([bounds[label] for label in info["input_labels"]], dtype=np.float64)
        domain = Domain(*box.T.copy()) if np.isfinite(box).all() else None
    return Surrogate(predictor, inputs, outputs, domain)


def from_alamo(equations: Mapping[str, str], info: Info) -> Surrogate:
    """Each of ALAMO's `equations` reads "output == formula"."""
    names = {str(label): position for position, label in enumerate(info["input_labels"])}
    formulas = [equations[label].partition("==")[2] for label in info["output_labels"]]
    return labelled(from_formulas(formulas, names, len(names)), info)


def from_network(network: Any, info: Info) -> Surrogate:
    """A Keras or ONNX model, or its path, between the scalers `(x - offset) / factor`."""
    stages = [convert(network, Request(len(info["input_labels"]))).predictor]
    if scaler := info.get("input_scaler"):
        stages.insert(0, Scaling.standardizing(*_offset_and_factor(scaler, info["input_labels"])))
    if scaler := info.get("output_scaler"):
        stages.append(Scaling.restoring(*_offset_and_factor(scaler, info["output_labels"])))
    return labelled(compose(*stages), info)


def _offset_and_factor(scaler: Info, labels: list[str]) -> list[np.ndarray]:
    return [
        np.array([scaler[key][label] for label in labels], float) for key in ("offset", "factor")
    ]
