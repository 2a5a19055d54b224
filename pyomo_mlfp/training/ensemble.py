"""Several networks from different random starts, whose spread shows where data are scarce."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.training.kind_options import require_count
from pyomo_mlfp.training.network.train import train_network
from pyomo_mlfp.training.training_set import TrainingSet


def train_ensemble(
    data: TrainingSet,
    *,
    members: int = 5,
    hidden: int | Sequence[int] | None = None,
    activation: str = "swish",
    max_iter: int | None = None,
) -> Predictor:
    """The mean of `members` networks. Each sees every row: simulator runs are too dear to omit."""
    require_count("members", members, 2)
    starts = data.previous.members if isinstance(data.previous, Ensemble) else [None] * members
    networks = tuple(
        train_network(
            replace(data, previous=start), hidden=hidden, activation=activation, max_iter=max_iter
        )
        for start in starts
    )
    return Ensemble(networks, np.full(members, 1 / members))
