"""SMT's kriging on the catalogue's data."""

import warnings
from functools import cache

import numpy as np
import pytest

from tests.surrogates.catalogue import X, Y

with warnings.catch_warnings(action="ignore"):
    smt = pytest.importorskip("smt.surrogate_models")


@cache
def trained(kind="KRG", n_outputs=1, **options):
    model = getattr(smt, kind)(print_global=False, hyper_opt="NoOp", theta0=[0.3], **options)
    with warnings.catch_warnings(action="ignore"):
        model.set_training_values(X[:15], Y[:15, :n_outputs])
        model.train()
    return model


def own_prediction(model, points):
    return np.hstack([model.predict_values(points), model.predict_variances(points) ** 0.5])
