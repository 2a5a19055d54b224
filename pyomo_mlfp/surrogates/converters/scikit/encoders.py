"""Encoders of categorical features: one-hot, ordinal, and by the mean of the target."""

import warnings
from typing import Any

import numpy as np

from pyomo_mlfp.surrogates.categories import Labels, as_labels, encoding, is_missing
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.converters.scikit.registry import TRANSFORMERS, floats
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Selection


@TRANSFORMERS.add("OneHotEncoder", "OrdinalEncoder", "TargetEncoder")
def _encoder(step: Any, width: int) -> Predictor:
    """Each category's features come from `transform`, whatever the encoder drops or merges."""
    known = [present(categories) for categories in step.categories_]
    parts, start = [], 0
    for column, categories in enumerate(known):
        rows = np.array([[others[0] for others in known]] * len(categories), dtype=object)
        rows[:, column] = categories
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            features = floats(step.transform(rows))
        counts = getattr(step, "_n_features_outs", [features.shape[1] // width] * width)
        own, start = features[:, start : start + counts[column]], start + counts[column]
        if own.size:
            selection = Selection(np.array([column]), width)
            parts.append(compose(selection, encoding(as_labels(categories), own)))
    return side_by_side(parts)


def present(categories: Any) -> list[Any]:
    """The categories without that of missing values, which no variable can take."""
    return [label for label in categories.tolist() if not is_missing(label)]


def labels_of(encoder: Any) -> list[Labels]:
    return [as_labels(present(categories)) for categories in encoder.categories_]
