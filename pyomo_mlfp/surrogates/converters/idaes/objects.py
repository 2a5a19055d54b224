"""IDAES's surrogate objects."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.converters.conversion import Conversion, Request, probe_points
from pyomo_mlfp.surrogates.converters.idaes.labels import Info, from_alamo, from_network, labelled
from pyomo_mlfp.surrogates.converters.idaes.pysmo import from_pysmo
from pyomo_mlfp.surrogates.domain import Domain

# PySMO's kernel models multiply by an ill-conditioned inverse, and so carry much rounding error.
_PYSMO_TOLERANCE = 1e-5


def convert_alamo(model: Any, request: Request) -> Conversion:
    """It is not compared with `evaluate_surrogate`, which would run the text as Python."""
    return Conversion(from_alamo(model._surrogate_expressions, _info(model)))


def convert_pysmo(model: Any, request: Request) -> Conversion:
    parts = [vars(model._trained.get_result(label).model) for label in model.output_labels()]
    surrogate = labelled(from_pysmo(parts, model.n_inputs()), _info(model))
    domain = surrogate.domain
    if "x_data_min" in parts[0]:
        domain = Domain(np.ravel(parts[0]["x_data_min"]), np.ravel(parts[0]["x_data_max"]))
    probes = probe_points(surrogate.n_inputs, domain)
    # A term that the user added may be a logarithm, which PySMO refuses to take of x <= 0.
    probes = probes[np.isfinite(surrogate.predictor.predict(probes)).all(axis=1)]
    return Conversion(surrogate, _evaluation(model), probes, _PYSMO_TOLERANCE)


def convert_keras(model: Any, request: Request) -> Conversion:
    """The network is compared with Keras's prediction. `evaluate_surrogate` adds the scalers."""
    return Conversion(from_network(model._keras_model, _info(model)))


def convert_onnx(model: Any, request: Request) -> Conversion:
    """The network is compared with ONNX's evaluator. IDAES has no prediction of its own for it."""
    return Conversion(from_network(model._onnx_model, _info(model)))


def _info(model: Any) -> Info:
    scalers = {key: getattr(model, f"_{key}", None) for key in ("input_scaler", "output_scaler")}
    return {
        "input_labels": model.input_labels(),
        "output_labels": model.output_labels(),
        "input_bounds": model.input_bounds(),
        **{key: scaler.to_dict() for key, scaler in scalers.items() if scaler is not None},
    }


def _evaluation(model: Any) -> Callable[[Array], Any]:
    columns = model.input_labels()
    return lambda points: model.evaluate_surrogate(pandas.DataFrame(points, columns=columns))
