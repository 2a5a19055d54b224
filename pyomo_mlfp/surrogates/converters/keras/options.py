"""A layer's options and weights, read strictly: a file has no prediction to check them by."""

from typing import Any

import numpy as np

from pyomo_mlfp._arrays import Array

# Options that act only in training, or that the shapes of the weights show.
_IGNORED = {
    *("name", "trainable", "dtype", "batch_input_shape", "input_shape", "input_dim", "seed"),
    *("units", "filters", "kernel_size", "momentum", "synchronized", "rate", "stddev"),
    *("noise_shape", "dropout", "recurrent_dropout", "unit_forget_bias", "unroll"),
    *("implementation", "renorm_momentum", "shared_axes", "zero_output_for_mask"),
}
_IGNORED_ENDINGS = ("_initializer", "_regularizer", "_constraint")
_FLOAT_POLICIES = ("DTypePolicy", "FloatDTypePolicy", "Policy")


class Options:
    """A layer's settings. One that is set and never read would be a silent difference."""

    def __init__(self, config: dict[str, Any]) -> None:
        self._config, self._read = config, set(_IGNORED)
        policy = config.get("dtype")
        if isinstance(policy, dict) and policy.get("class_name") not in _FLOAT_POLICIES:
            raise NotImplementedError("its weights are quantised")

    def __call__(self, key: str, default: Any = None) -> Any:
        self._read.add(key)
        return self._config.get(key, default)

    def check_all_read(self) -> None:
        for key, value in self._config.items():
            if key not in self._read and not key.endswith(_IGNORED_ENDINGS) and np.any(value):
                raise NotImplementedError(f"the option {key}={value!r} is not supported")


def in_places(weights: list[Array], *present: bool) -> list[Any]:
    """The weights in their places, with None for each that the options leave out."""
    if len(weights) != sum(present):
        raise NotImplementedError(f"there are {len(weights)} arrays of weights, not {sum(present)}")
    remaining = iter(weights)
    return [next(remaining) if is_present else None for is_present in present]
