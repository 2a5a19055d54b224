"""The original of a smoothed model."""

from pyomo_mlfp.surrogates.composites.composite import Composite
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.trees.soft_forest import SoftForest
from pyomo_mlfp.surrogates.trees.soft_tree import SoftSplit
from pyomo_mlfp.surrogates.trees.tree import Split


def unsmoothed(predictor: Predictor) -> Predictor:
    """The predictor with its trees' sharp splits again; the same object if it has no soft one."""
    if isinstance(predictor, SoftForest):
        return predictor.forest
    if not isinstance(predictor, Composite):
        return predictor
    parts = tuple(map(unsmoothed, predictor.parts))
    if isinstance(predictor, SoftSplit):
        return Split(predictor.normal, predictor.threshold, parts[0], parts[1])
    is_same = all(new is old for new, old in zip(parts, predictor.parts, strict=True))
    return predictor if is_same else predictor.with_parts(parts)
