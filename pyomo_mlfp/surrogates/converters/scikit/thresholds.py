"""Moving the thresholds of trees to halfway between the values that an encoded category can take.

LightGBM splits a one-hot column at 1e-35, and XGBoost just below 1. Bounds that allow for rounding
cannot tell on which side the column lies. On the categories, the function stays the same.
"""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.surrogates.categories import CategoricalInputs, categories_of, levels
from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.composites.pipeline import Pipeline
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Selection
from pyomo_mlfp.surrogates.trees.forest import Forest

# For each column, all the values that it can take; or None if they are not known.
_Values = list[Array | None]


def with_centered_thresholds(predictor: Predictor) -> Predictor:
    if not categories_of(predictor):
        return predictor
    return _followed(predictor, [None] * predictor.n_inputs)[0]


def _followed(predictor: Predictor, inputs: _Values) -> tuple[Predictor, _Values]:
    """The predictor with its thresholds moved, and the values of its outputs."""
    outputs: _Values = [None] * predictor.n_outputs
    match predictor:
        case Forest():
            return _centered(predictor, inputs), outputs
        case CategoricalInputs():
            return predictor, [levels(labels) if labels else None for labels in predictor.labels]
        case Selection():
            return predictor, [inputs[column] for column in predictor.columns]
        case Pipeline():
            stages = []
            for stage in predictor.stages:
                moved, inputs = _followed(stage, inputs)
                stages.append(moved)
            return predictor.with_parts(tuple(stages)), inputs
        case Composite():
            parts, values = zip(*(_followed(part, inputs) for part in predictor.parts), strict=True)
            joined = [column for part in values for column in part]
            return predictor.with_parts(parts), joined if isinstance(predictor, Stack) else outputs
    if len(inputs) == 1 and inputs[0] is not None:
        return predictor, list(predictor.predict(inputs[0][:, None]).T)
    return predictor, outputs


def _centered(forest: Forest, inputs: _Values) -> Forest:
    thresholds = forest.thresholds.copy()
    for feature, values in enumerate(inputs):
        if values is not None:
            precision = np.float32 if forest.single_precision else np.float64
            seen = np.unique(values.astype(precision)).astype(np.float64)
            beyond = 1.0 + np.abs(seen).max()
            middles = np.hstack([-beyond, (seen[1:] + seen[:-1]) / 2, beyond])
            own = (forest.left >= 0) & (forest.features == feature)
            thresholds[own] = middles[np.searchsorted(seen, thresholds[own], side="right")]
    return replace(forest, thresholds=thresholds)
