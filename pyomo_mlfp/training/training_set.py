"""What `fit` hands to the trainer of each kind of model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.predictor import Predictor


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Rows to fit. Each column has about mean 0 and variance 1, or is all zero if constant.

    Attributes:
        X: Shape `(k, n_inputs)`, with `k >= 1`.
        Y: Shape `(k, n_outputs)`.
        weights: The factor on each squared error, of `Y`'s shape: positive, with mean about 1.
        rng: The only source of randomness.
        previous: This trainer's fit to most of these rows, to start from if that helps.
    """

    X: Array
    Y: Array
    weights: Array
    rng: np.random.Generator
    previous: Predictor | None = None


# `train(data, *, option=default, ...)`. Its keyword-only arguments are the kind's options.
Trainer = Callable[..., Predictor]
