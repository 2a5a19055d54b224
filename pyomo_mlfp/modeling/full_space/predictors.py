"""Which algebra each kind of predictor has."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_mlfp.modeling.full_space import kernels, networks, stages
from pyomo_mlfp.modeling.full_space.functions import normal_distribution
from pyomo_mlfp.modeling.full_space.sheet import Sheet
from pyomo_mlfp.modeling.full_space.values import Values
from pyomo_mlfp.surrogates.composites.ensemble import Ensemble
from pyomo_mlfp.surrogates.composites.pipeline import Pipeline
from pyomo_mlfp.surrogates.composites.stack import Stack
from pyomo_mlfp.surrogates.kernels.expansion import KernelExpansion
from pyomo_mlfp.surrogates.kernels.gaussian_process import GaussianProcess
from pyomo_mlfp.surrogates.networks.graph import Graph
from pyomo_mlfp.surrogates.networks.network import Network
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.surrogates.transforms.normalization import Normalization
from pyomo_mlfp.surrogates.transforms.polynomial import Monomials
from pyomo_mlfp.surrogates.trees.soft_forest import SoftForest
from pyomo_mlfp.surrogates.trees.soft_tree import SoftSplit


def write(predictor: Predictor, x: Values, sheet: Sheet) -> Values:
    """The outputs at `x`, with whatever they need written on `sheet`.

    Raises NotImplementedError, naming the part, where there is no smooth algebraic form.
    """
    if type(predictor) not in _WRITERS:
        raise NotImplementedError(f"a {predictor.description}, which has no smooth algebraic form")
    return _WRITERS[type(predictor)](predictor, x, sheet)


def _pipeline(pipeline: Pipeline, x: Values, sheet: Sheet) -> Values:
    for stage in pipeline.stages:
        x = write(stage, x, sheet)
    return x


def _each(members: tuple[Predictor, ...], x: Values, sheet: Sheet) -> list[Values]:
    x = sheet.define(x)
    return [write(member, x, sheet) for member in members]


def _ensemble(ensemble: Ensemble, x: Values, sheet: Sheet) -> Values:
    members = [sheet.define(values) for values in _each(ensemble.members, x, sheet)]
    averaging = np.kron(ensemble.weights, np.eye(len(members[0])))
    mean = Values.joined(members).affine(averaging)
    if not ensemble.with_std:
        return mean
    mean = sheet.define(mean)
    squares = Values.joined([(member - mean) ** 2 for member in members])
    return Values.joined([mean, sheet.root(squares.affine(averaging))])


def _soft_split(split: SoftSplit, x: Values, sheet: Sheet) -> Values:
    x = sheet.define(x)
    below, above = map(sheet.define, _each(split.parts, x, sheet))
    distance = x.affine(-split.normal[None] / split.blur, split.threshold / split.blur)
    share = sheet.define(normal_distribution(sheet.define(distance), sheet))
    blend = share * below + (1.0 - share) * above
    return blend.within(np.minimum(below.lower, above.lower), np.maximum(below.upper, above.upper))


def _soft_forest(soft: SoftForest, x: Values, sheet: Sheet) -> Values:
    cells = soft.cells
    # The first and the last plane lie at infinity.
    features, thresholds = cells.plane_features[1:-1], cells.plane_thresholds[1:-1]
    shares = Values.constant(1.0, len(cells.values))
    if len(features):
        distances = (thresholds - sheet.define(x)[features]) * (1.0 / soft.widths[features])
        inner = sheet.define(normal_distribution(distances, sheet))
        below = Values.joined([Values.constant(0.0, 1), inner, Values.constant(1.0, 1)])
        for lower, upper in zip(cells.lower, cells.upper, strict=True):
            shares = shares * (below[upper] - below[lower]).within(0.0, 1.0)
    return shares.affine(cells.values.T, soft.forest.offset)


_WRITERS: dict[type, Callable[[Any, Values, Sheet], Values]] = {
    Network: networks.write_network,
    Graph: networks.write_graph,
    KernelExpansion: kernels.write_expansion,
    GaussianProcess: kernels.write_process,
    Scaling: lambda scaling, x, _: (x - scaling.center) * scaling.factor + scaling.offset,
    Affine: lambda affine, x, sheet: sheet.define(x).affine(affine.weights, affine.bias),
    Selection: lambda selection, x, _: x[selection.columns],
    Monomials: stages.write_monomials,
    Normalization: stages.write_normalization,
    Elementwise: stages.write_elementwise,
    Pipeline: _pipeline,
    Stack: lambda stack, x, sheet: Values.joined(_each(stack.members, x, sheet)),
    Ensemble: _ensemble,
    SoftSplit: _soft_split,
    SoftForest: _soft_forest,
}
